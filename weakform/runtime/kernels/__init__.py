"""Running a module's kernels over a mesh (internal)."""
