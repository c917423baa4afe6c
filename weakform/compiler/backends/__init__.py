"""The text of a NumPy module and of its C file (internal)."""
