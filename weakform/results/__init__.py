"""Writing results, and reading saved ones (internal)."""
