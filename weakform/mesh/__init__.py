"""Meshes: built in, given as arrays, or read from files."""

from weakform.mesh.builders import box, disk, interval, lshape, rectangle
from weakform.mesh.files.reading import read

__all__ = ["box", "disk", "interval", "lshape", "read", "rectangle"]
