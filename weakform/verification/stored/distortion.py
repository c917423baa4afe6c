"""Meshes on which no entry of a kernel is multiplied by zero, as many are on a regular grid."""

from __future__ import annotations

import numpy as np

from weakform.mesh.mesh import Mesh, cell_of, successor, topology_of

_JITTER, _SHEAR = 0.08, 0.06


def distorted(mesh: Mesh, sheared: bool) -> Mesh:
    """Inner vertices are moved, and cells begin at other corners. If it is `sheared`, the boundary
    moves too, and stays within the box.
    """
    topology, chance = topology_of(mesh), np.random.default_rng(5)
    points, cells = mesh.points.copy(), mesh.cells
    if not mesh.curved:
        corners, reach = points[cells], np.full(len(points), np.inf)
        spans = corners[:, list(cell_of(mesh).spanning)] - corners[:, :1]
        np.minimum.at(reach, cells, np.linalg.svd(spans, compute_uv=False)[:, -1:])
        named = [rows for name in mesh.boundaries for rows in mesh.boundaries.piece(name).values()]
        for rows in (*named, topology.vertices_of(mesh.dim - 1, topology.exterior)):
            reach[rows] = 0
        points += (
            _JITTER * np.nan_to_num(reach, posinf=0)[:, None] * chance.uniform(-1, 1, points.shape)
        )
        ring = cells.shape[1] if cell_of(mesh).simplex else 4
        places = np.arange(cells.shape[1])
        turns = chance.integers(0, ring, (len(cells), 1))
        cells = np.take_along_axis(cells, places // ring * ring + (places + turns) % ring, axis=1)
    if sheared:
        middle, lengths = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)
        turn = 0.8 * np.eye(mesh.dim) + _SHEAR * chance.uniform(0.3, 1, (mesh.dim, mesh.dim))
        points = middle + lengths * ((points - middle) / lengths @ turn)
    return successor(mesh, points, cells, mesh.boundaries.pieces, mesh.regions.pieces)
