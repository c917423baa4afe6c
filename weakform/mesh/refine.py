"""Uniform refinement."""

from __future__ import annotations

import numpy as np

from weakform.elements.cells import TETRAHEDRON
from weakform.elements.families.lagrange import lagrange
from weakform.elements.geometry import combine
from weakform.mesh.numbering import node_points, number_nodes
from weakform.mesh.parts import Name, Parts, Piece
from weakform.mesh.topology import Topology

_TIE = 1e-6
"""Diagonals that differ by less than this share are equal, so rounding does not choose one."""


def _children(topology: Topology, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """For each cell, the local second-order nodes that are the vertices of its children."""
    element = lagrange(topology.cell, 2)
    if topology.cell is not TETRAHEDRON:
        return np.broadcast_to(element.subcells, (len(nodes), *element.subcells.shape))
    # The inner octahedron is cut along its shortest diagonal, which keeps shapes from degrading.
    weights = np.column_stack([2 - element.lattice.sum(axis=1), element.lattice])
    orders = ([0, 1, 2, 3], [0, 2, 1, 3], [1, 0, 2, 3])
    renamed = np.array([element.index(weights[:, order][:, 1:]) for order in orders])
    ends = points[nodes[:, renamed[:, [6, 8]]]]
    lengths = ((ends[:, :, 0] - ends[:, :, 1]) ** 2).sum(axis=2) * [1 - _TIE, 1, 1]
    return renamed[:, element.subcells].astype(np.int8)[lengths.argmin(axis=1)]


def corners_of_children(topology: Topology) -> np.ndarray:
    """Those of the cells of `refine_uniformly`, in the reference coordinates of their parents."""
    numbering = number_nodes(topology, lagrange(topology.cell, 2))
    points, nodes = node_points(topology, numbering), numbering.dofs[topology.sweep.rows]
    corners = numbering.element.nodes[_children(topology, points, nodes)]
    return corners.reshape(-1, len(topology.cell.corners), topology.dim)


def refine_uniformly(
    topology: Topology, named: Parts, marked: Parts
) -> tuple[np.ndarray, np.ndarray, dict[Name, Piece], dict[Name, Piece]]:
    """The new points, cells, boundaries and regions, from those `named` and `marked`.

    Child k of cell c is cell c * 2**dim + k. Vertices keep their order and come first.
    """
    numbering = number_nodes(topology, lagrange(topology.cell, 2))
    points, nodes = node_points(topology, numbering), numbering.dofs[topology.sweep.rows]
    children = _children(topology, points, nodes)
    cells = np.take_along_axis(nodes[:, None], children, axis=2).reshape(-1, children.shape[2])

    def halved(name: str | int, dim: int) -> np.ndarray:
        found, _ = named.locate(topology, (name,), dim)
        on_part = nodes[found.cells[:, None], numbering.element.closures[dim][found.local]]
        subcells = lagrange(topology.cell.shape(dim), 2).subcells if dim else np.zeros((1, 1), int)
        return on_part[:, subcells].reshape(-1, subcells.shape[1])

    boundaries = {
        name: {dim: halved(name, dim) for dim in piece} for name, piece in named.pieces.items()
    }
    count = children.shape[1]
    regions: dict[str | int, Piece] = {
        name: {topology.dim: (count * members[:, None] + np.arange(count)).ravel()}
        for name, members in marked.everything().items()
    }
    if topology.curved:
        corners = numbering.element.nodes[children].reshape(len(cells), -1, topology.dim)
        parents = np.arange(len(cells)) // count
        points, cells = curve_children(topology, points, cells, parents, corners)
    return points, cells, boundaries, regions


def curve_children(
    topology: Topology,
    points: np.ndarray,
    cells: np.ndarray,
    parents: np.ndarray,
    corners: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Give straight children the second-order nodes that their curved parents prescribe.

    `corners` (children, vertices, dim) are reference coordinates in the parent.
    """
    linear = lagrange(topology.cell, 1)
    straight = Topology(points, cells, linear)
    numbering = number_nodes(straight, lagrange(topology.cell, 2))
    reference = np.einsum("qv,cvd->qcd", linear.tabulate(numbering.element.nodes), corners)
    nodes = numbering.dofs[straight.sweep.rows]
    curved = np.empty((numbering.size, topology.dim))
    curved[nodes.T] = np.moveaxis(
        combine(topology.geometry, topology.points.T[:, topology.cells[parents].T], reference, ()),
        0,
        -1,
    )
    kept = np.count_nonzero(topology.is_vertex)
    curved[:kept] = points[:kept]
    return curved, nodes
