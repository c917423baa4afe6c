"""Nonlocal integrals, from what the user wrote to convolutions."""
