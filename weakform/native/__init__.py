"""The system C compiler, its cache, threads and compiled mesh routines (internal)."""
