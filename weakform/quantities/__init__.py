"""Numbers and fields that are taken from a solution, and their derivatives (internal)."""
