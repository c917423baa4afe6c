"""The groups of unknowns that a matrix joins, across all ranks."""

from __future__ import annotations

import numpy as np
from scipy import sparse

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
