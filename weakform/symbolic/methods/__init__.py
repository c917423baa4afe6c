"""Methods beyond Lagrange's: terms on inner facets, vector elements, fourth order (internal)."""
