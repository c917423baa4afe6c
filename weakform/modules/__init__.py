"""The format of generated modules, and loading them. Nothing here needs SymPy (internal)."""
