"""The parameters and coefficient functions that a user supplies (internal)."""
