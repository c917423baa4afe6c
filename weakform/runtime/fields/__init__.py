"""Spaces, fields and solutions (internal)."""
