"""Changes of variables, and the way back (internal)."""
