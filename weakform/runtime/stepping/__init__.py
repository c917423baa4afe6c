"""Time schemes, and the choice of steps (internal)."""
