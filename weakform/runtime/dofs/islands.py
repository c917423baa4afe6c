"""The groups of unknowns that a matrix joins, and where bodies barely touch; across all ranks."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from weakform.mesh.mesh import Mesh, cell_of, comm_of, per_mesh, topology_of
from weakform.mesh.topology import number_entities
from weakform.native.indexing import connected
from weakform.runtime.dofs.dofmap import DofMap


def islands(dofmap: DofMap, matrix: sparse.csr_array) -> tuple[int, np.ndarray]:
    """Their count, and the number of each unknown's. Entries that are zero join nothing."""
    comm, (count, labels) = dofmap.comm, connected(matrix)
    if not comm.distributed:
        return count, labels
    counts = comm.gathered([count])
    labels = labels.astype(np.int64) + sum(counts[: comm.rank])
    # A shared unknown joins its island here with that of its owner.
    owners = dofmap.total(labels * (dofmap.owners == comm.rank))
    joined = np.unique(np.array([labels, owners])[:, labels != owners], axis=1)
    pairs = np.hstack(comm.gathered([joined]))
    links = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(sum(counts),) * 2)
    count, merged = connected(links)
    return count, merged[labels]


@per_mesh
def may_be_hinged(mesh: Mesh) -> bool:
    """Whether the outer boundary touches itself in a vertex or an edge."""
    topology, comm = topology_of(mesh), comm_of(mesh)
    facets = topology.vertices_of(mesh.dim - 1, topology.exterior)
    if comm.distributed:
        corners = np.vstack(comm.gathered([mesh.points[facets].reshape(-1, mesh.dim)]))
        facets = np.unique(corners, axis=0, return_inverse=True)[1].reshape(-1, facets.shape[1])
    if mesh.dim < 3:
        return bool(np.bincount(facets.ravel()).max(initial=0) > 2)
    sides = cell_of(mesh).shape(2).edges
    edges, count = number_entities(facets, sides)
    if 2 * count != edges.size:
        return True
    # The corners of the faces around a vertex form one ring, in which each edge joins two.
    ends = (np.arange(len(facets))[:, None, None] * facets.shape[1] + sides).reshape(-1, 2)
    ends = np.take_along_axis(ends, np.argsort(facets.ravel()[ends], axis=1), axis=1)
    pairs = ends[np.argsort(edges.ravel())].reshape(-1, 2, 2).swapaxes(0, 1).reshape(2, -1)
    links = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(facets.size,) * 2)
    return bool(connected(links)[0] > np.count_nonzero(np.bincount(facets.ravel())))
