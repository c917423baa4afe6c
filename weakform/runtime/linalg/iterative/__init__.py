"""Krylov methods, and preconditioners that follow the structure of the equations."""
