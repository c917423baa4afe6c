"""The two cells at each inner facet, relabelled so that they see it alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from weakform.elements.symmetry import by_first_facet, relabellings
from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, cell_of, comm_of, per_mesh, sweep_of, topology_of
from weakform.mesh.parts import Name
from weakform.mesh.topology import match_rows, number_entities
from weakform.native.indexing import last_places

_ALONG_THE_FACET = 1e-9
"""A smaller entry of a unit normal is zero."""


class Facing(NamedTuple):
    """Arrays (2, facets): the first cells, and the second. Facets follow the sweep."""

    rows: np.ndarray
    """Those of the sweep."""
    turns: np.ndarray
    """The numbers of their relabellings."""


def facing(mesh: Mesh, rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> Facing:
    """From vertices of the facets, which are listed alike for the two cells in `rows`."""
    corners, table = sweep_of(mesh).corners, by_first_facet(cell_of(mesh))
    turns = [
        table[tuple((corners[own][:, None] == vertices[..., None]).argmax(axis=2).T)]
        for own, vertices in zip(rows, (first, second))
    ]
    return Facing(rows.astype(np.int32), np.array(turns))


def facet_vertices(mesh: Mesh, pairs: Facing) -> np.ndarray:
    cell = cell_of(mesh)
    local = relabellings(cell)[:, list(cell.facets[0])][pairs.turns[0]]
    return sweep_of(mesh).corners[pairs.rows[0][:, None], local]


@per_mesh
def inner_facets(mesh: Mesh) -> Facing:
    comm_of(mesh).refuse("An integral over inner facets, as with dS, DG or fourth order,")
    cell, corners = cell_of(mesh), sweep_of(mesh).corners
    numbers, count = number_entities(corners, cell.facets)
    second = last_places(numbers, count)[numbers.ravel()]
    first = np.flatnonzero(second != np.arange(numbers.size))
    rows, local = np.divmod([first, second[first]], len(cell.facets))
    vertices = corners[rows[0][:, None], np.array(cell.facets)[local[0]]]
    pairs = facing(mesh, rows, vertices, vertices)
    if (named := _among(mesh, vertices, tuple(mesh.boundaries.pieces))).size:
        wrong = named[_face_backward(mesh, rows[:, named], vertices[named])]
        for array in pairs:
            array[:, wrong] = array[::-1, wrong]
    return pairs


def _among(mesh: Mesh, vertices: np.ndarray, names: tuple[Name, ...]) -> np.ndarray:
    """Which of the facets belong to any of the boundaries."""
    pieces = (mesh.boundaries.piece(name) for name in names)
    listed = [piece[mesh.dim - 1] for piece in pieces if mesh.dim - 1 in piece]
    marked = np.zeros(len(mesh.points), dtype=bool)
    for rows in listed:
        marked[rows] = True
    near = np.flatnonzero(marked[vertices].all(axis=1))
    if not near.size:
        return near
    return near[match_rows(np.vstack(listed), vertices[near])[0] >= 0]


def _face_backward(mesh: Mesh, rows: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """A named facet faces out of the earlier region; within one, along the first axis it can."""
    cells, points = sweep_of(mesh).cells[rows], mesh.points
    edges = points[vertices[:, 1:3]] - points[vertices[:, :1]]
    minors = [np.linalg.det(np.delete(edges, k, axis=2)) for k in range(mesh.dim)]
    normals = np.transpose(minors) * (-1) ** np.arange(mesh.dim)
    centres = points[topology_of(mesh).corners[cells[0]]].mean(axis=1)
    outward = (normals * (points[vertices].mean(axis=1) - centres)).sum(axis=1, keepdims=True)
    normals *= np.sign(outward) / np.linalg.norm(normals, axis=1, keepdims=True)
    leading = (np.abs(normals) > _ALONG_THE_FACET).argmax(axis=1)
    backward = normals[np.arange(len(normals)), leading] < 0
    for name in reversed(mesh.regions.pieces):
        first, second = np.isin(cells, mesh.regions[name])
        backward = np.where(first != second, second, backward)
    return backward


@per_mesh
def named_inner_facets(mesh: Mesh, names: tuple[Name, ...]) -> np.ndarray:
    """Their places among all. Those that a part has on the outer boundary are left out."""
    vertices = facet_vertices(mesh, inner_facets(mesh))
    for name in (name for name in names if not _among(mesh, vertices, (name,)).size):
        raise WeakformError(
            f"dS({name!r}) is over facets inside the domain, and {name!r} has none. For a part of "
            "the outer boundary, use ds."
        )
    return _among(mesh, vertices, names)
