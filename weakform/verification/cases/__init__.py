"""Manufactured cases for other programs, and their source in other languages."""
