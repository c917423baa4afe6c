"""The reference cells. Vertices, edges and faces are numbered as in VTK."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakform.errors import require_choice

Entity = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Cell:
    """A unit simplex or a unit cube."""

    name: str
    simplex: bool
    max_degree: int
    corners: tuple[tuple[int, ...], ...]
    edges: tuple[Entity, ...] = ()
    faces: tuple[Entity, ...] = ()

    def __reduce__(self) -> str:
        return self.name.upper()

    @property
    def dim(self) -> int:
        return len(self.corners[0])

    @cached_property
    def vertices(self) -> np.ndarray:
        return np.array(self.corners, dtype=int).reshape(len(self.corners), self.dim)

    @property
    def spanning(self) -> tuple[int, ...]:
        """The vertices at the ends of the unit vectors."""
        return ((1, 2, 3) if self.simplex else (1, 3, 4))[: self.dim]

    @property
    def facets(self) -> tuple[Entity, ...]:
        return self.entities(self.dim - 1)

    def entities(self, dim: int) -> tuple[Entity, ...]:
        """The vertices of each part of the cell that has the given dimension."""
        everything = tuple(range(len(self.corners)))
        if dim == self.dim:
            return (everything,)
        return (tuple((vertex,) for vertex in everything), self.edges, self.faces)[dim]

    def shape(self, dim: int) -> Cell:
        """The reference cell of this cell's parts of the given dimension."""
        if dim == self.dim:
            return self
        return (POINT, INTERVAL, TRIANGLE if self.simplex else QUADRILATERAL)[dim]

    def embedding(self, dim: int, index: int) -> tuple[np.ndarray, np.ndarray]:
        """`origin, axes` such that `origin + s @ axes` runs over one part of the cell."""
        corners = self.vertices[list(self.entities(dim)[index])]
        return corners[0], corners[list(self.shape(dim).spanning)] - corners[0]

    def on_facets(self, points: np.ndarray) -> np.ndarray:
        """Points of the reference facet, placed on every facet: (facets, points, dim)."""
        embeddings = (self.embedding(self.dim - 1, f) for f in range(len(self.facets)))
        return np.array([origin + points @ axes for origin, axes in embeddings])

    @cached_property
    def normals(self) -> np.ndarray:
        """Outward facet normals, as long as the facet is large against the reference facet."""
        normals = []
        for facet in range(len(self.facets)):
            origin, axes = self.embedding(self.dim - 1, facet)
            minors = [np.linalg.det(np.delete(axes, k, axis=1)) for k in range(self.dim)]
            normal = np.rint(minors).astype(int) * (-1) ** np.arange(self.dim)
            normals.append(normal * int(np.sign(normal @ (origin - self.centre))))
        return np.array(normals)

    @cached_property
    def centre(self) -> np.ndarray:
        return self.vertices.mean(axis=0)

    def distance_outside(self, points: np.ndarray) -> np.ndarray:
        """How far reference points lie beyond the nearest facet; negative inside."""
        beyond = points.sum(axis=-1) if self.simplex else points.max(axis=-1)
        return np.maximum(-points.min(axis=-1), beyond - 1)


POINT = Cell("point", True, 0, ((),))
INTERVAL = Cell("interval", True, 8, ((0,), (1,)))
TRIANGLE = Cell("triangle", True, 6, ((0, 0), (1, 0), (0, 1)), ((0, 1), (1, 2), (2, 0)))
TETRAHEDRON = Cell(
    "tetrahedron",
    True,
    4,
    ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
    ((0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)),
    ((0, 1, 3), (1, 2, 3), (0, 2, 3), (0, 1, 2)),
)
QUADRILATERAL = Cell(
    "quadrilateral", False, 4, ((0, 0), (1, 0), (1, 1), (0, 1)), ((0, 1), (1, 2), (2, 3), (3, 0))
)
HEXAHEDRON = Cell(
    "hexahedron",
    False,
    4,
    tuple((*corner, z) for z in (0, 1) for corner in QUADRILATERAL.corners),
    (*QUADRILATERAL.edges, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)),
    ((0, 3, 7, 4), (1, 2, 6, 5), (0, 1, 5, 4), (3, 2, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)),
)

CELLS = {cell.name: cell for cell in (INTERVAL, TRIANGLE, TETRAHEDRON, QUADRILATERAL, HEXAHEDRON)}
SIMPLICES = {1: INTERVAL, 2: TRIANGLE, 3: TETRAHEDRON}


def named(name: str) -> Cell:
    require_choice("cell", name, CELLS)
    return CELLS[name]
