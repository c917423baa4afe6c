"""The unknowns on a mesh, and finite element functions at points (internal)."""
