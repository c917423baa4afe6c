"""The normals of a wall at its nodes: one where it is smooth, and more at a corner or an edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.elements.gauss import gauss_rule
from weakform.mesh.mesh import Mesh, cell_of, dofs_of, topology_of
from weakform.mesh.topology import Incidence
from weakform.runtime.dofs.points import Points

CORNER = {False: np.radians(40), True: np.radians(18)}
"""By whether cells are curved: facets whose normals differ by more meet in a corner. Straight ones
turn by less where nine of them or more stand for a circle.
"""


class Normals(NamedTuple):
    nodes: np.ndarray
    directions: np.ndarray
    """(dim, nodes)"""
    of_facets: np.ndarray
    """(facets, their nodes): the place of each in the arrays above."""


def nodal_normals(mesh: Mesh, element: Element, facets: Incidence) -> Normals:
    """Those of the smooth wall that the facets stand for.

    The normals of single facets would hold a polygon's vertices still, and the solution would
    tend to that with no slip (Babuška's paradox). Those of ∫ φ n ds lock in part, unless the nodes
    lie evenly, and at the centres of their shape functions.
    """
    local = element.closures[mesh.dim - 1][facets.local]
    reference = element.nodes[local].swapaxes(0, 1)
    nodes = np.take_along_axis(dofs_of(mesh, element, facets.cells), local, axis=1)
    own = smooth = _of_facets(mesh, facets, reference)
    if not mesh.curved and mesh.dim > 1:
        linear = lagrange(cell_of(mesh), 1)
        corners = linear.closures[mesh.dim - 1][facets.local]
        shapes = np.take_along_axis(linear.tabulate(reference), corners[None], axis=2)
        smooth = np.einsum("ncv,icv->icn", shapes, _at_vertices(mesh, facets, corners))
    return _merged(mesh, nodes, own, smooth)


def _of_facets(mesh: Mesh, facets: Incidence, reference: np.ndarray) -> np.ndarray:
    """(dim, facets, points)"""
    points = Points(mesh, facets.cells, reference, facets.local)
    return np.broadcast_to(points.normal, (mesh.dim, *points.shape)).swapaxes(1, 2)


def _at_vertices(mesh: Mesh, facets: Incidence, corners: np.ndarray) -> np.ndarray:
    """With weights that are exact on a circle or a sphere (Max, 1999)."""
    cell = cell_of(mesh)
    vertices = np.take_along_axis(topology_of(mesh).corners[facets.cells], corners, axis=1)
    own = _of_facets(mesh, facets, np.asarray(cell.vertices, float)[corners].swapaxes(0, 1))
    joined = np.zeros((len(cell.vertices),) * 2, dtype=bool)
    joined[tuple(np.transpose(cell.edges))] = True
    beside = np.nonzero((joined | joined.T)[corners[:, :, None], corners[:, None]])
    ends = vertices[beside[0], beside[2]].reshape(*vertices.shape, mesh.dim - 1)
    edges = mesh.points[ends] - mesh.points[vertices][:, :, None]
    edges /= (edges**2).sum(axis=3, keepdims=True)
    weights = np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(2, 3))))
    found = _merged(mesh, vertices, own, own * weights)
    return found.directions[:, found.of_facets]


def _merged(mesh: Mesh, nodes: np.ndarray, own: np.ndarray, terms: np.ndarray) -> Normals:
    """At each node, the `terms` of the facets whose `own` normals are alike are added up."""
    alike = _seeds(nodes.ravel(), own.reshape(mesh.dim, -1), np.cos(CORNER[mesh.curved]))
    seeds, groups = np.unique(alike, return_inverse=True)
    sums = np.array([np.bincount(groups, row.ravel()) for row in terms])
    directions = sums / np.linalg.norm(sums, axis=0)
    return Normals(nodes.ravel()[seeds], directions, groups.reshape(nodes.shape))


def _seeds(nodes: np.ndarray, normals: np.ndarray, alike: float) -> np.ndarray:
    """For each entry, the first of those at its node whose normal is like its own."""
    seeds = np.full(len(nodes), -1)
    while (left := np.flatnonzero(seeds < 0)).size:
        _, firsts, places = np.unique(nodes[left], return_index=True, return_inverse=True)
        first = left[firsts][places]
        near = (normals[:, left] * normals[:, first]).sum(axis=0) > alike
        seeds[left[near]] = first[near]
    return seeds


def normal_moments(mesh: Mesh, element: Element, facets: Incidence) -> np.ndarray:
    """∫ φ n ds, as (dim, facets, their nodes)."""
    cell, local = cell_of(mesh), element.closures[mesh.dim - 1][facets.local]
    rule = gauss_rule(cell.shape(mesh.dim - 1), element.polynomial_degree + 2 * mesh.dim)
    reference = cell.on_facets(rule.points).astype(float)[facets.local].swapaxes(0, 1)
    points = Points(mesh, facets.cells, reference, facets.local)
    shapes = np.take_along_axis(element.tabulate(reference), local[None], axis=2)
    normal = np.broadcast_to(points.normal, (mesh.dim, *points.shape))
    return np.einsum("iqc,qc,qcn->icn", normal, rule.weights[:, None] * points.scale, shapes)
