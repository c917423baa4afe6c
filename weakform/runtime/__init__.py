"""Running generated modules on meshes. Nothing here needs SymPy or Jinja (internal)."""
