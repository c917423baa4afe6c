"""Meshes: built in, given as arrays, or read from files."""

from weakform.mesh.builders import box, disk, interval, lshape, rectangle
from weakform.mesh.files.reading import read
from weakform.mesh.mesh import Mesh

__all__ = ["Mesh", "box", "disk", "interval", "lshape", "read", "rectangle"]
