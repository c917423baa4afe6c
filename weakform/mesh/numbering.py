"""Global numbers for the Lagrange nodes of a mesh."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from weakform.elements.families.lagrange import Element, lagrange
from weakform.errors import WeakformError
from weakform.memo import per_object
from weakform.mesh.topology import Topology, number_entities
from weakform.native.support import INDEX_LIMIT


@dataclass(frozen=True, eq=False)
class Numbering:
    """Vertices come first, in the mesh's own order; the other nodes follow the mesh's sweep."""

    element: Element
    size: int
    dofs: np.ndarray
    """The nodes of each cell. The rows are those of the sweep."""


@cache
def _orientations(element: Element, dim: int) -> np.ndarray:
    """Where each node inside an edge or face stands, for each order of that part's vertices.

    A node is known by its weights on the part's vertices. Listing those weights by global vertex
    number gives a description on which all cells that share the part agree.
    """
    shape = element.cell.shape(dim)
    weights = lagrange(shape, 1).tabulate(element.interior(dim) / element.degree).round(9)
    count = len(shape.corners)
    table = np.zeros((count,) * count + (len(weights),), dtype=np.int32)
    for order in itertools.permutations(range(count)):
        table[order] = np.argsort(np.lexsort(weights[:, order].T))
    return table


@per_object
def number_nodes(topology: Topology, degree: int) -> Numbering:
    cell, corners = topology.cell, topology.sweep.corners
    element = lagrange(cell, degree)
    if len(corners) * element.size > INDEX_LIMIT:
        raise WeakformError(
            f"Degree {degree} on {len(corners):,} cells needs more than {INDEX_LIMIT:,} indices. "
            "Use a coarser mesh or a lower degree, or divide the mesh among MPI ranks."
        )
    used = topology.is_vertex
    size = int(np.count_nonzero(used))
    vertices = corners if size == len(used) else (np.cumsum(used, dtype=np.int32) - 1)[corners]
    if degree == 1:
        return Numbering(element, size, vertices)
    dofs = np.empty((len(corners), element.size), dtype=np.int32)
    column = corners.shape[1]
    dofs[:, :column] = vertices
    for dim in range(1, cell.dim + 1):
        inside = len(element.interior(dim))
        if inside == 0:
            continue
        if dim == cell.dim:
            numbers, count = np.arange(len(corners), dtype=np.int32)[:, None], len(corners)
        else:
            numbers, count = number_entities(corners, cell.entities(dim))
        for index, entity in enumerate(cell.entities(dim)):
            position = np.arange(inside, dtype=np.int32)
            if inside > 1 and dim < cell.dim:
                order = np.argsort(corners[:, list(entity)], axis=1)
                position = _orientations(element, dim)[tuple(order.T)]
            dofs[:, column : column + inside] = inside * numbers[:, index, None] + (size + position)
            column += inside
        size += inside * count
    return Numbering(element, size, dofs)


def node_points(topology: Topology, numbering: Numbering) -> np.ndarray:
    """The coordinates of the nodes, one row each."""
    points = np.empty((numbering.size, topology.dim))
    vertices = topology.points[topology.is_vertex]
    points[: len(vertices)] = vertices
    corners = len(topology.cell.corners)
    if numbering.element.degree > 1:
        weights = topology.geometry.tabulate(numbering.element.nodes[corners:]).T
        for axis in range(topology.dim):
            nodes = topology.points[:, axis][topology.sweep.nodes]
            # Offsets from a vertex keep a coordinate exact where a side has it constant.
            origin = nodes[:, :1]
            points[numbering.dofs[:, corners:], axis] = origin + (nodes - origin) @ weights
    return points
