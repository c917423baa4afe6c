"""The calls that join the symbolic half to the run-time half (internal)."""
