"""Data with features narrower than a cell, and integration over pieces of cells (internal)."""
