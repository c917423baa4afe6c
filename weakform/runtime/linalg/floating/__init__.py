"""Unknowns that their equations leave free to shift or to turn (internal)."""
