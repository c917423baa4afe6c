"""The cells of a mesh as VTK needs them: of first or second order, and of positive volume."""

from __future__ import annotations

import numpy as np

from weakform.elements.families.lagrange import Lagrange, lagrange
from weakform.elements.geometry import blocks, invert, jacobian
from weakform.mesh.mesh import Mesh, dofs_of, geometry_of, lagrange_on
from weakform.mesh.numbering import Numbering


def vtk_cells(mesh: Mesh, numbering: Numbering) -> tuple[np.ndarray, np.ndarray]:
    """The node that each point of the file is, and the points of each cell.

    Cells keep the mesh's order, and so do the points that the mesh itself has. Above degree 2, each
    cell is divided along its nodes. So are quadratic intervals, which VTK's integration skips.
    """
    element, cells = lagrange_on(mesh, numbering.element.degree), dofs_of(mesh, numbering.element)
    nodes = np.arange(numbering.size)
    if mesh.curved and element is geometry_of(mesh):
        nodes = np.full(len(mesh.points), -1)
        nodes[mesh.cells] = cells
        nodes, cells = nodes[nodes >= 0], (np.cumsum(nodes >= 0, dtype=np.int32) - 1)[mesh.cells]
    cells = _upright(cells, element, geometry_of(mesh), mesh.points, mesh.cells)
    if element.degree > min(mesh.dim, 2):
        linear, parts = lagrange(element.cell, 1), element.subcells
        parts = _upright(parts, linear, linear, element.nodes, parts)
        cells = cells[:, parts].reshape(-1, linear.size)
    return nodes, cells


def _upright(
    rows: np.ndarray, element: Lagrange, geometry: Lagrange, points: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """`rows` of the nodes of `element`, mirrored where the map of a cell reverses orientation."""
    cell, lattice = element.cell, element.lattice
    mirrored = element.degree - lattice if cell.dim == 1 else lattice[:, [1, 0, 2][: cell.dim]]
    rows, mirror = rows.copy(), element.index(mirrored)
    for block in blocks(len(cells), 30_000):
        matrix = jacobian(geometry, points.T[:, cells[block].T], cell.centre[None, None])
        inverted = block.start + np.flatnonzero(invert(matrix)[1][0] < 0)
        rows[inverted] = rows[inverted][:, mirror]
    return rows
