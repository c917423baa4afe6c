"""The discrete equations, and solving them at one time (internal)."""
