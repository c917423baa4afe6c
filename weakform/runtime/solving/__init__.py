"""A whole solve, from a module and a mesh to a solution (internal)."""
