"""Linear solvers, and the checks of their results (internal)."""
