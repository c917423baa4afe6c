"""Pieces of cells or of facets, as a tiling in reference coordinates."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.domains import IntegrationDomain
from weakform.elements.families.lagrange import lagrange
from weakform.mesh.mesh import (
    Mesh,
    cell_of,
    dofs_of,
    geometry_of,
    lagrange_on,
    per_mesh,
)
from weakform.runtime.dofs.members import members_of
from weakform.runtime.dofs.points import Points


@dataclass(frozen=True)
class Pieces:
    """Piece k lies in the cell `cells[k]`, on its facet `facets[k]` if it is part of a facet."""

    mesh: Mesh
    shape: Cell
    cells: np.ndarray
    facets: np.ndarray
    corners: np.ndarray
    """(pieces, corners, dim), in the reference coordinates of the cell."""
    shares: np.ndarray
    """The share that each has of its cell or facet."""

    @staticmethod
    def whole(mesh: Mesh, cells: np.ndarray, facets: np.ndarray | None = None) -> Pieces:
        cell, ones = cell_of(mesh), np.broadcast_to(1.0, len(cells))
        if facets is None:
            corners = np.broadcast_to(1.0 * cell.vertices, (len(cells), *cell.vertices.shape))
            return Pieces(mesh, cell, cells, np.broadcast_to(0, len(cells)), corners, ones)
        corners = 1.0 * cell.vertices[np.array(cell.facets)[facets]]
        return Pieces(mesh, cell.shape(cell.dim - 1), cells, facets, corners, ones)

    @staticmethod
    def joined(parts: Sequence[Pieces]) -> Pieces:
        arrays = zip(*(part.arrays for part in parts))
        return Pieces(parts[0].mesh, parts[0].shape, *map(np.concatenate, arrays))

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.cells, self.facets, self.corners, self.shares

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: np.ndarray | slice) -> Pieces:
        return Pieces(self.mesh, self.shape, *(array[chosen] for array in self.arrays))

    @property
    def owners(self) -> np.ndarray:
        """A number for the cell or facet that each is a piece of."""
        return self.cells.astype(np.int64) * len(cell_of(self.mesh).facets) + self.facets

    @cached_property
    def _are_cells(self) -> bool:
        return self.shape is cell_of(self.mesh) and bool((self.shares == 1).all())

    def split(self, parts: int) -> Pieces:
        """Each edge in so many parts. The children of a piece follow one another."""
        children = _children(self.shape, parts)
        corners = (children @ self.corners[:, None]).reshape(-1, *self.corners.shape[1:])
        cells, facets, shares = (
            np.repeat(a, len(children)) for a in (self.cells, self.facets, self.shares)
        )
        return Pieces(self.mesh, self.shape, cells, facets, corners, shares / len(children))

    def points(self, reference: np.ndarray) -> Points:
        """Points of the pieces' own reference shape, placed in each."""
        if self._are_cells:
            return Points(self.mesh, self.cells, reference[:, None])
        weights = lagrange(self.shape, 1).tabulate(reference)
        return Points(self.mesh, self.cells, (weights @ self.corners).swapaxes(0, 1))

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest coordinates, each of shape (dim, pieces)."""
        points = self.points(lagrange(self.shape, geometry_of(self.mesh).degree).nodes)
        x = points.nodes if self._are_cells else np.array(points.x)
        return x.min(axis=1), x.max(axis=1)

    @property
    def sizes(self) -> np.ndarray:
        """Their measures, up to a factor that depends on their shape."""
        low, high = self.box
        return np.sort(high - low, axis=0)[-self.shape.dim :].prod(axis=0)

    @property
    def vertices(self) -> np.ndarray:
        """Those of the cell or facet that each is a piece of, as unknowns of degree one."""
        cell = cell_of(self.mesh)
        vertices = dofs_of(self.mesh, lagrange_on(self.mesh, 1), self.cells)
        if self.shape is cell:
            return vertices
        return np.take_along_axis(vertices, np.array(cell.facets)[self.facets], axis=1)

    def as_cells(self) -> Pieces:
        """Cells that have these pieces of facets as their own facets, with the same numbers."""
        cell = cell_of(self.mesh)
        if self.shape is cell:
            return self
        corners = np.tile(1.0 * cell.vertices, (len(self), 1, 1))
        rows, facet_vertices = np.arange(len(self))[:, None], np.array(cell.facets)[self.facets]
        if not cell.simplex:
            inward = -cell.normals[self.facets][:, None]
            opposite = lagrange(cell, 1).index(cell.vertices[facet_vertices] + inward)
            corners[rows, opposite] = self.corners + inward
        corners[rows, facet_vertices] = self.corners
        return Pieces(self.mesh, cell, self.cells, self.facets, corners, self.shares)


@per_mesh
def undivided(mesh: Mesh, domain: IntegrationDomain) -> Pieces:
    """The cells or facets of an integral."""
    return Pieces.whole(weakref.proxy(mesh), *members_of(domain, mesh))


@cache
def _children(shape: Cell, parts: int) -> np.ndarray:
    """(children, their corners, the parent's corners): the weights that place them."""
    if shape.dim == 1:
        ends = (np.arange(parts)[:, None] + np.arange(2)) / parts
        return np.stack([1 - ends, ends], axis=-1)
    finer = lagrange(shape, parts)
    return lagrange(shape, 1).tabulate(finer.nodes)[finer.subcells]
