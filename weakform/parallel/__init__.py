"""Running on MPI ranks, with PETSc (internal)."""
