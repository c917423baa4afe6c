"""Edges, faces and orderings that follow from a list of cells."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from weakform.elements.cells import Entity
from weakform.elements.families.lagrange import Lagrange
from weakform.errors import WeakformError
from weakform.mesh.sweep import Sweep
from weakform.native import support
from weakform.native.indexing import last_places, marked_in_rows
from weakform.native.threads import shares, side_by_side


class Incidence(NamedTuple):
    """Vertices, edges or facets, each as a cell that has it and its local number there."""

    cells: np.ndarray
    local: np.ndarray

    @property
    def codes(self) -> np.ndarray:
        """One integer to each entry, for sorting and comparing. No cell has more than 12 edges."""
        return self.cells.astype(np.int64) * 12 + self.local


class Topology:
    """The points and cells of a mesh, without names, and what follows from them alone."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, geometry: Lagrange) -> None:
        self.points = np.ascontiguousarray(points, dtype=float)
        self.cells = np.ascontiguousarray(cells, dtype=np.int32)
        self.points.flags.writeable = self.cells.flags.writeable = False
        self.geometry = geometry
        """The element that maps the reference cell to each cell."""
        self.cell, self.dim, self.curved = geometry.cell, geometry.cell.dim, geometry.degree > 1

    @property
    def corners(self) -> np.ndarray:
        """The vertices of each cell."""
        return self.cells[:, : len(self.cell.corners)]

    @cached_property
    def is_vertex(self) -> np.ndarray:
        return last_places(self.corners, len(self.points)) >= 0

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self.points, self.cells, len(self.cell.corners))

    @cached_property
    def exterior(self) -> Incidence:
        """The facets of the outer boundary. Whoever knows better than `unshared` sets it."""
        return self.unshared()

    def unshared(self) -> Incidence:
        """The facets that only one cell has."""
        corners, facets = self.sweep.corners, self.cell.facets
        rows, local = entities_within(corners, facets, _maybe_outside(corners, facets, self.points))
        vertices = self.vertices_of(self.dim - 1, found := Incidence(self.sweep.cells[rows], local))
        numbers = number_entities(vertices, (tuple(range(vertices.shape[1])),))[0][:, 0]
        sharing = np.bincount(numbers)
        if sharing.max(initial=0) > 2:
            owners = found.cells[numbers == sharing.argmax()]
            raise WeakformError(f"The cells {sorted(owners.tolist())} overlap: they share a facet.")
        alone = sharing[numbers] == 1
        return Incidence(found.cells[alone], local[alone])

    def vertices_of(self, dim: int, found: Incidence) -> np.ndarray:
        return self.cells[found.cells[:, None], np.array(self.cell.entities(dim))[found.local]]

    def find(self, dim: int, rows: np.ndarray) -> tuple[Incidence, np.ndarray]:
        """A cell that has each entity in `rows`, and the number of cells that do."""
        marked = np.zeros(len(self.points), dtype=bool)
        marked[rows] = True
        near = entities_within(self.corners, self.cell.entities(dim), marked)
        first, count = match_rows(self.vertices_of(dim, near), rows)
        first = first[first >= 0]
        return Incidence(near.cells[first], near.local[first]), count


def _maybe_outside(cells: np.ndarray, facets: tuple[Entity, ...], points: np.ndarray) -> np.ndarray:
    """A mask with the vertices of all facets that have not just two cells. In C it has no more."""
    table, size = np.array(facets, dtype=np.int32), len(points)

    def toggled(part: slice) -> np.ndarray | None:
        some, sums = cells[part], np.zeros(size, np.uint64)
        chain = np.zeros(size, np.int32), np.empty(len(some), np.int32), np.empty(len(some), "u8")
        arguments = some, *some.shape, table, *table.shape, sums, *chain
        return None if support.call("toggle_facets", *arguments) else sums

    if support.available(cells.size):
        parts = side_by_side(toggled, shares(len(cells), 50_000))
        if all(sums is not None for sums in parts):
            return np.bitwise_xor.reduce(np.array(parts)) != 0
    return np.ones(size, dtype=bool)


def number_entities(cells: np.ndarray, local: tuple[Entity, ...]) -> tuple[np.ndarray, int]:
    """Number the entities `local` of all cells by first appearance: (numbers, count)."""
    table = np.array(local, dtype=np.int32)
    if table.shape[1] <= 4 and support.available(cells.size):
        numbers = np.empty((len(cells), len(table)), dtype=np.int32)
        cells = np.ascontiguousarray(cells, dtype=np.int32)
        vertices = int(cells.max(initial=0)) + 1
        arguments = (cells, *cells.shape, table, *table.shape, vertices, numbers)
        return numbers, support.call("number_entities", *arguments)
    rows = np.sort(cells[:, table].reshape(-1, table.shape[1]), axis=1)
    order = np.lexsort(rows.T)
    fresh = np.ones(len(rows), dtype=bool)
    fresh[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    rank = np.argsort(np.argsort(order[fresh]))
    flat = np.empty(len(rows), dtype=np.int32)
    flat[order] = rank[np.cumsum(fresh) - 1]
    return flat.reshape(len(cells), len(table)), len(rank)


def match_rows(table: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted set of vertices: the first row of `table` with it (or -1), and how many."""
    numbers, count = number_entities(np.vstack([table, wanted]), (tuple(range(table.shape[1])),))
    known, asked = numbers[: len(table), 0], numbers[len(table) :, 0]
    first = np.full(count, -1)
    first[known[::-1]] = np.arange(len(table))[::-1]
    return first[asked], np.bincount(known, minlength=count)[asked]


def entities_within(cells: np.ndarray, local: tuple[Entity, ...], marked: np.ndarray) -> Incidence:
    """The entities whose vertices are all `marked`, once for each cell that has them."""
    near = np.flatnonzero(marked_in_rows(marked, cells) >= len(local[0]))
    rows, which = np.nonzero(marked[cells[near]][:, np.array(local)].all(axis=2))
    return Incidence(near[rows], which)
