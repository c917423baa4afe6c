"""A short way from a module's terms to its solution, for one linear equation on a small grid.

There a whole `solve` spends most of its time on numbering and on checks. This way has no checks, so
it is for callers who declare the equation and choose the grid themselves, and compare several.
"""
