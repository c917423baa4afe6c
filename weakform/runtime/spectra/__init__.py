"""Eigenproblems: their matrices, the search for eigenvalues, and the modes."""
