"""Meshes that are cut between groups of cells, so that continuous elements can jump there."""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from weakform.elements.families.lagrange import lagrange
from weakform.memo import per_object
from weakform.mesh.communicator import scrambled
from weakform.mesh.mesh import (
    Mesh,
    amended,
    comm_of,
    entities_of,
    per_mesh,
    same_cells,
    topology_of,
    trusted_mesh,
)
from weakform.mesh.numbering import number_nodes
from weakform.mesh.topology import Topology


def cut_between(mesh: Mesh, groups: Sequence[np.ndarray]) -> Mesh:
    """Each group is a mask of cells. Cells stay joined only if they are in the same groups."""
    keys = np.zeros(len(mesh.cells), dtype=np.uint64)
    for group in groups:
        keys = scrambled(keys + np.uint64(1) + group.astype(np.uint64))
    if len(set(comm_of(mesh).gathered(np.unique(keys)[:2].tolist()))) == 1:
        return mesh
    return _cut(mesh, keys[:, None])


@per_mesh
def in_single_cells(mesh: Mesh) -> Mesh:
    """No cell stays joined to any other."""
    return _cut(mesh, np.arange(len(mesh.cells), dtype=np.uint64)[:, None])


def with_all_cuts(meshes: Sequence[Mesh]) -> Mesh:
    """Of meshes with `same_shapes`, one that is cut wherever any of them is."""
    first, *others = dict.fromkeys(meshes)
    others = [other for other in others if not same_cells(first, other)]
    keys = np.zeros(topology_of(first).corners.shape, dtype=np.uint64)
    for other in others:
        keys = scrambled(keys + comm_of(other).keys(topology_of(other).corners))
    return _cut(first, keys) if others else first


def same_shapes(mesh: Mesh, other: Mesh) -> bool:
    """Whether this process has the same cells of both, in one order, however they are joined."""
    if same_cells(mesh, other):
        return True
    alike = comm_of(mesh).distributed == comm_of(other).distributed
    if not alike or mesh.cells.shape != other.cells.shape:
        return False
    known = _compared(topology_of(mesh))
    if (theirs := topology_of(other)) not in known:
        known[theirs] = np.array_equal(mesh.points[mesh.cells], other.points[other.cells])
    return known[theirs]


@per_object
def _compared(topology: Topology) -> WeakKeyDictionary[Topology, bool]:
    return WeakKeyDictionary()


def _cut(mesh: Mesh, keys: np.ndarray) -> Mesh:
    """A vertex gets one copy for each key that the corners at it have. Cells keep their order."""
    whole = topology_of(mesh)
    corners = whole.corners.ravel()
    keys = np.broadcast_to(keys, whole.corners.shape).ravel()
    order = np.lexsort((keys, corners))
    fresh = np.ones(len(order), dtype=bool)
    fresh[1:] = (np.diff(corners[order]) != 0) | (np.diff(keys[order]) != 0)
    cells: np.ndarray = np.empty(len(order), dtype=np.int32)
    cells[order] = np.cumsum(fresh) - 1
    vertices = corners[order[fresh]]
    points, cells = mesh.points[vertices], cells.reshape(whole.corners.shape)
    if mesh.curved:
        straight = Topology(points, cells, lagrange(whole.cell, 1))
        numbering = number_nodes(straight, whole.geometry)
        points, cells = np.empty((numbering.size, mesh.dim)), numbering.dofs[straight.sweep.rows]
        points[cells] = mesh.points[mesh.cells]
    parted = trusted_mesh(points, cells, whole.geometry)
    topology = topology_of(parted)
    boundaries = {
        name: {dim: topology.vertices_of(dim, entities_of(mesh, [name], dim)[0]) for dim in piece}
        for name, piece in mesh.boundaries.pieces.items()
    }
    return amended(
        parted,
        boundaries=mesh.boundaries.holding(boundaries),
        regions=mesh.regions,
        comm=comm_of(mesh).cut(topology, vertices, keys[order[fresh]]),
    )
