"""Expressions as straight-line programs, and those as text (internal)."""
