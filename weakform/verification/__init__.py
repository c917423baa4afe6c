"""Manufactured problems, convergence studies and their reports (internal)."""
