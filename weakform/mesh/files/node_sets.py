"""The facets, edges and vertices that a set of points stands for."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from weakform.mesh import topology
from weakform.mesh.mesh import Mesh, cell_of, geometry_of, topology_of
from weakform.mesh.parts import Piece
from weakform.mesh.topology import Incidence


class NodeSets:
    """The mesh's first `listed` points are the file's. The others were added to complete cells."""

    def __init__(self, mesh: Mesh, listed: int) -> None:
        self._mesh, self._listed = mesh, listed

    @cached_property
    def _outer(self) -> np.ndarray:
        return self._points(self._mesh.dim - 1, topology_of(self._mesh).exterior)

    def _points(self, dim: int, found: Incidence) -> np.ndarray:
        """The vertices of each side, then at second order the midpoints of its edges."""
        shape = cell_of(self._mesh).shape(dim)
        width = len(shape.corners) + (len(shape.entities(1)) if dim else 0)
        closures = geometry_of(self._mesh).closures[dim][:, :width]
        return self._mesh.cells[found.cells[:, None], closures[found.local]]

    def piece(self, nodes: np.ndarray) -> Piece:
        """The outer facets that the points cover, and then whatever sides reach the remaining ones.

        A side inside the domain whose ends both lie on the boundary is a chord, not part of the
        set. Nor is one whose midpoint is missing from a set that has midpoints.
        """
        mesh, piece = self._mesh, dict[int, np.ndarray]()
        marked, covered = np.zeros((2, len(mesh.points)), dtype=bool)
        marked[nodes] = marked[self._listed :] = True
        if topology_of(mesh).is_vertex[nodes].all():
            marked |= ~topology_of(mesh).is_vertex

        def take(dim: int, points: np.ndarray) -> None:
            rows = points[marked[points].all(axis=1), : len(cell_of(mesh).shape(dim).corners)]
            if len(rows := rows[~covered[rows].all(axis=1)]):
                piece[dim] = np.concatenate([piece.get(dim, rows[:0]), rows])
                covered[rows] = True

        take(mesh.dim - 1, self._outer)
        for dim in range(mesh.dim - 1, -1, -1):
            if (topology_of(mesh).is_vertex[nodes] & ~covered[nodes]).any():
                sides = cell_of(mesh).entities(dim)
                take(
                    dim,
                    self._points(
                        dim, topology.entities_within(topology_of(mesh).corners, sides, marked)
                    ),
                )
        return piece
