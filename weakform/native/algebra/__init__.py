"""Linear algebra on all cores, in C where there is a compiler and else in NumPy and SciPy."""
