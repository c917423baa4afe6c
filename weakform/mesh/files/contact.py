"""Cells that touch or overlap without being connected, which a solution would take for a wall."""

from __future__ import annotations

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files.contents import Contents
from weakform.mesh.files.joining import components, first_of_each, positions
from weakform.mesh.locate import Locator
from weakform.mesh.mesh import Mesh, cell_of, geometry_of, topology_of

_BEYOND = 1e-3
"""How far outside a facet to look for another cell, relative to the cell's own centre."""
_GRID = 1e-11
"""The share of the mesh's extent within which two vertices coincide."""


def report_contact(mesh: Mesh, contents: Contents) -> None:
    """A crack inside one body is taken to be meant, and so is contact in a mechanical model."""
    bodies, vertices = _bodies(mesh), np.flatnonzero(topology_of(mesh).is_vertex)
    several, twins = np.ptp(bodies[vertices]) > 0, _first_at_each_place(mesh, vertices)
    if count := np.count_nonzero(twins != vertices):
        contents.notes.append(
            f"{count} vertices lie on others, and the cells there are not connected."
        )
    try:
        if (bodies[twins] != bodies[vertices]).any() or (several and _covered(mesh, True)):
            (contents.notes if contents.structural else contents.warnings).append(
                "It consists of separate bodies that touch or overlap. If they are meant as one, "
                "mesh them together (in Gmsh, use fragment or Coherence)."
            )
        # Refinement leaves hanging nodes in quadrilaterals and hexahedra only.
        elif not (count or several or cell_of(mesh).simplex) and (hits := _covered(mesh, False)):
            contents.warnings.append(
                f"{hits} facets lie against other cells without matching them, as at hanging "
                "nodes, and count as boundary. Use a conforming mesh."
            )
    except WeakformError as error:
        contents.warnings.append(str(error))


def _bodies(mesh: Mesh) -> np.ndarray:
    """A number to each point, which connected ones share. A few links settle nearly all."""
    corners, size = topology_of(mesh).corners, len(mesh.points)
    bodies = components(size, np.vstack([corners[::3, :2], corners[1::3, -2:]]))
    found = np.take(bodies, corners)
    links = [found[found[:, 0] != found[:, k]][:, [0, k]] for k in range(1, corners.shape[1])]
    return components(size, np.vstack(links))[bodies]


def _first_at_each_place(mesh: Mesh, vertices: np.ndarray) -> np.ndarray:
    points = mesh.points[vertices] - mesh.points[vertices[0]]
    points = np.rint(points / (_GRID * np.abs(points).max()))
    # One sort shows for most meshes that no two coincide.
    if np.diff(np.sort((points * np.sqrt([1, 2, 3][: mesh.dim])).sum(axis=1))).all():
        return vertices
    places = positions(points)
    return vertices[first_of_each(places)[places]]


def _covered(mesh: Mesh, deep: bool) -> int:
    """How many outer facets have a cell just beyond their centre: any, or one on the rim."""
    cell, geometry, (cells, local) = cell_of(mesh), geometry_of(mesh), topology_of(mesh).exterior
    centres = cell.vertices[np.array(cell.facets)].mean(axis=1)
    weights = geometry.tabulate(centres + _BEYOND * (centres - cell.centre))
    probes = np.einsum("fn,fni->fi", weights[local], mesh.points[mesh.cells[cells]])
    others = mesh.cells if deep else mesh.cells[np.unique(cells)]
    return int((Locator(mesh.points, others, geometry).find(probes)[0] >= 0).sum())
