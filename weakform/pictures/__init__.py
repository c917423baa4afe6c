"""Drawing with matplotlib (internal)."""
