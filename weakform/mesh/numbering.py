"""Global numbers for the unknowns of one element on a mesh."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.elements.families.vectors import Trace, VectorElement
from weakform.errors import WeakformError
from weakform.memo import per_object
from weakform.mesh.topology import Topology, number_entities
from weakform.native import support
from weakform.native.indexing import last_places
from weakform.native.support import INDEX_LIMIT
from weakform.native.threads import shares, side_by_side


class Turns(NamedTuple):
    """A cell's own moment i is signs[i] times its unknown i, plus shears[i] times `partners[i]`."""

    signs: np.ndarray
    shears: np.ndarray
    partners: np.ndarray

    def applied(
        self, local: np.ndarray, rows: np.ndarray | slice, transposed: bool = False
    ) -> np.ndarray:
        """To arrays (..., unknowns, cells) of these rows of the sweep."""
        signs, shears = self.signs[rows].T, self.shears[rows].T
        if not shears.any():
            return signs * local
        shears = shears[self.partners] if transposed else shears
        return signs * local + shears * local[..., self.partners, :]

    def undone(self, local: np.ndarray, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        signs, shears, other = self.signs[rows].T, self.shears[rows].T, self.partners
        shears = shears[other] if transposed else shears
        determinants = signs * signs[other] - shears * shears[other]
        return (signs[other] * local - shears * local[..., other, :]) / determinants


@dataclass(frozen=True, eq=False)
class Numbering:
    """Vertices come first, in the mesh's own order; the other nodes follow the mesh's sweep."""

    element: Element
    size: int
    dofs: np.ndarray
    """The nodes of each cell. The rows are those of the sweep."""
    turns: Turns | None = None

    @cached_property
    def places(self) -> np.ndarray:
        """For each node, one place where it stands among those of all cells."""
        return last_places(self.dofs, self.size)


@cache
def _orientations(element: Element, dim: int) -> np.ndarray:
    """Where each node inside an edge or face stands, for each order of that part's vertices.

    A node is known by its weights on the part's vertices. Listing those weights by global vertex
    number gives a description on which all cells that share the part agree.
    """
    shape = element.cell.shape(dim)
    weights = lagrange(shape, 1).tabulate(np.array(element.inside(dim), dtype=float)).round(9)
    count = len(shape.corners)
    table = np.zeros((count,) * count + (len(weights),), dtype=np.int32)
    for order in itertools.permutations(range(count)):
        table[order] = np.argsort(np.lexsort(weights[:, order].T))
        turned = {frozenset(order[k] for k in edge) for edge in shape.edges}
        if turned == set(map(frozenset, shape.edges)) and _rows(weights[:, order]) != _rows(
            weights
        ):
            raise WeakformError(
                f"The nodes of {element} must lie on each {shape.name} as they do on its mirror "
                "images, or neighbours cannot share them."
            )
    return table


@cache
def _turnings(element: VectorElement, dim: int) -> np.ndarray:
    """The same for moments: by the order of the vertices, their places, signs and shears."""
    count, own = len(element.cell.shape(dim).corners), np.arange(element.per_entity[dim])
    paired = dim == 2 and (element.partners != np.arange(element.size)).any()
    table = np.zeros((count,) * count + (3, len(own)), dtype=np.int8)
    for order in itertools.permutations(range(count)):
        matrix = element.turned(dim, order)
        places = np.abs(matrix).argmax(axis=1)
        places = places & ~1 | own & 1 if paired else places
        table[order] = places, matrix[own, places], paired * matrix[own, places ^ paired]
    return table


def _rows(weights: np.ndarray) -> set[tuple[float, ...]]:
    return set(map(tuple, weights.tolist()))


@per_object
def number_nodes(topology: Topology, element: Element) -> Numbering:
    cell, corners = topology.cell, topology.sweep.corners
    if isinstance(element, Trace):
        first = number_nodes(topology, element.whole).dofs[:, : element.size].copy()
        return Numbering(element, int(first.max()) + 1, first)
    if len(corners) * element.size > INDEX_LIMIT:
        raise WeakformError(
            f"Degree {element.degree} on {len(corners):,} cells needs more than {INDEX_LIMIT:,} "
            "indices. Use a coarser mesh or a lower degree, or divide the mesh among MPI ranks."
        )
    dofs, size, column = np.empty((0, 0), dtype=np.int32), 0, 0
    if element.per_entity[0]:
        used = topology.is_vertex
        size, column = int(np.count_nonzero(used)), corners.shape[1]
        dofs = corners if size == len(used) else (np.cumsum(used, dtype=np.int32) - 1)[corners]
    if column == element.size:
        return Numbering(element, size, dofs)
    vertices, dofs = dofs, np.empty((len(corners), element.size), dtype=np.int32)
    if column:
        dofs[:, :column] = vertices
    turns = None
    if isinstance(element, VectorElement):
        signs = np.ones(dofs.shape, dtype=np.int8)
        turns = Turns(signs, np.zeros_like(signs), element.partners)
    for dim, inside in enumerate(element.per_entity[1:], start=1):
        if inside == 0:
            continue
        if dim == cell.dim:
            numbers, count = np.arange(len(corners), dtype=np.int32)[:, None], len(corners)
        else:
            numbers, count = number_entities(corners, cell.entities(dim))
            orientations = _turnings(element, dim) if turns else _orientations(element, dim)
        for index, entity in enumerate(cell.entities(dim)):
            position = np.arange(inside, dtype=np.int32)
            own = slice(column, column + inside)
            if (inside > 1 or turns) and dim < cell.dim:
                order = np.argsort(corners[:, list(entity)], axis=1)
                position = orientations[tuple(order.T)]
                if turns:
                    position, turns.signs[:, own], turns.shears[:, own] = position.swapaxes(0, 1)
            dofs[:, own] = inside * numbers[:, index, None] + size + position
            column += inside
        size += inside * count
    return Numbering(element, size, dofs, turns)


def node_points(topology: Topology, numbering: Numbering) -> np.ndarray:
    """The coordinates of the nodes, one row each."""
    points = np.empty((numbering.size, topology.dim))
    corners = len(topology.cell.corners) * numbering.element.per_entity[0]
    first = np.count_nonzero(topology.is_vertex) if corners else 0
    if corners:
        np.compress(topology.is_vertex, topology.points, axis=0, out=points[:first])
    if numbering.element.size == corners:
        return points
    weights, cells = topology.geometry.tabulate(numbering.element.nodes), topology.sweep.nodes
    places, rest = numbering.places[first:], points[first:]

    def in_c(part: slice) -> None:
        mesh = cells, cells.shape[1], np.ascontiguousarray(weights), topology.points, topology.dim
        support.call("node_points", places[part], len(rest[part]), len(weights), *mesh, rest[part])

    if support.available(len(rest)):
        side_by_side(in_c, shares(len(rest), 20_000))
        return points
    rows, local = np.divmod(places, len(weights))
    for axis in range(topology.dim):
        nodes = topology.points[:, axis][cells[rows]]
        # Offsets from a vertex keep a coordinate exact where a side has it constant.
        rest[:, axis] = nodes[:, 0] + np.einsum("nk,nk->n", nodes - nodes[:, :1], weights[local])
    return points
