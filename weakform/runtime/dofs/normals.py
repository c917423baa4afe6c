"""The normals of a wall at its nodes: one where it is smooth, and more at a corner or an edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from weakform.elements.element import Element
from weakform.elements.gauss import gauss_rule
from weakform.mesh.mesh import Mesh, cell_of, dofs_of
from weakform.mesh.topology import Incidence
from weakform.runtime.dofs.points import Points

CORNER = {False: np.radians(40), True: np.radians(18)}
"""By whether cells are curved: facets whose normals differ by more meet in a corner. Straight ones
turn by less where nine of them or more stand for a circle.
"""
_TELLING, _NEAR = 1e-2, np.cos(np.radians(20))
"""The integral of a shape function may vanish, as at the vertices of quadratic triangles. It gives
the normal if it has this share of the facets' size, and points the way that they do.
"""


class Normals(NamedTuple):
    nodes: np.ndarray
    directions: np.ndarray
    """(dim, nodes)"""


def nodal_normals(mesh: Mesh, element: Element, facets: Incidence) -> Normals:
    """Each is that of ∫ φ n ds, so that no flux at all crosses a wall along which nodes slide.

    The normals of single facets would hold a polygon's vertices still, and the solution would
    tend to that with no slip (Babuška's paradox).
    """
    cell, local = cell_of(mesh), element.closures[mesh.dim - 1][facets.local]
    rule = gauss_rule(cell.shape(mesh.dim - 1), element.polynomial_degree + 2 * mesh.dim)
    reference = cell.on_facets(rule.points).astype(float)[facets.local].swapaxes(0, 1)
    points = Points(mesh, facets.cells, reference, facets.local)
    weights = rule.weights[:, None] * points.scale
    shapes = np.take_along_axis(element.tabulate(reference), local[None], axis=2)
    normal = np.broadcast_to(points.normal, (mesh.dim, *points.shape))
    moments = np.einsum("iqc,qc,qcn->icn", normal, weights, shapes).reshape(mesh.dim, -1)
    at_nodes = Points(mesh, facets.cells, element.nodes[local].swapaxes(0, 1), facets.local)
    own = np.broadcast_to(at_nodes.normal, (mesh.dim, *at_nodes.shape)).swapaxes(1, 2)
    own, sizes = own.reshape(mesh.dim, -1), np.repeat(weights.sum(axis=0), local.shape[1])
    nodes = np.take_along_axis(dofs_of(mesh, element, facets.cells), local, axis=1).ravel()
    seeds, groups = np.unique(_seeds(nodes, own, np.cos(CORNER[mesh.curved])), return_inverse=True)
    mean, moment = (
        np.array([np.bincount(groups, row) for row in each]) for each in (own * sizes, moments)
    )
    lengths = np.linalg.norm([mean, moment], axis=1)
    along = (mean * moment).sum(axis=0)
    telling = (lengths[1] > _TELLING * lengths[0]) & (np.abs(along) > _NEAR * lengths.prod(axis=0))
    chosen = np.where(telling, moment * np.sign(along), mean)
    return Normals(nodes[seeds], chosen / np.linalg.norm(chosen, axis=0))


def _seeds(nodes: np.ndarray, normals: np.ndarray, alike: float) -> np.ndarray:
    """For each entry, the first of those at its node whose normal is like its own."""
    seeds = np.full(len(nodes), -1)
    while (left := np.flatnonzero(seeds < 0)).size:
        _, firsts, places = np.unique(nodes[left], return_index=True, return_inverse=True)
        first = left[firsts][places]
        near = (normals[:, left] * normals[:, first]).sum(axis=0) > alike
        seeds[left[near]] = first[near]
    return seeds
