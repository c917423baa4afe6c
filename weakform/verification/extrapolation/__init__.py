"""Estimates of the error in a real problem, from solutions on finer and finer meshes."""
