"""Readers of mesh files (internal)."""
