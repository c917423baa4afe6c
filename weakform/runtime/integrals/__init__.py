"""Integrals of a shifted function against a density, on a line."""
