"""Reference cells, shape functions, exact integrals and quadrature rules (internal)."""
