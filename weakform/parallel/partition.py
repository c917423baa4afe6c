"""Dividing a mesh among MPI ranks."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from weakform.errors import WeakformError
from weakform.mesh import topology
from weakform.mesh.communicator import scrambled
from weakform.mesh.mesh import (
    Mesh,
    amended,
    cell_of,
    comm_of,
    geometry_of,
    notes_of,
    projection_of,
    require_mesh,
    sweep_of,
    topology_of,
    trusted_mesh,
)
from weakform.mesh.parts import Name, Piece
from weakform.native.cache import digest
from weakform.parallel.mpi import Channels, MpiCommunicator


def distribute(mesh: Mesh, comm: object) -> Mesh:
    """This rank's share of a mesh that all ranks of the MPI communicator hold.

    The share can be refined and solved on, and all that is done with it is collective. It knows
    all names of parts, even of those that it has nothing of.
    """
    channels = Channels.of(comm)
    if comm_of(require_mesh(mesh)).distributed:
        return mesh
    work = channels.work
    with channels.together():
        if len(set(work.allgather(digest(mesh.points.tobytes(), mesh.cells.tobytes())))) > 1:
            raise WeakformError(
                "The ranks hold different meshes. Each must build or read the same one."
            )
        if len(mesh.cells) < work.size:
            raise WeakformError(
                f"{len(mesh.cells)} cells cannot be divided among {work.size} ranks. Refine first."
            )
        owners = work.bcast(_owners(mesh, work.size) if work.rank == 0 else None)
        cells = np.flatnonzero(owners == work.rank)
        points, local = np.unique(mesh.cells[cells], return_inverse=True)
        share = trusted_mesh(mesh.points[points], local.reshape(len(cells), -1), geometry_of(mesh))
        number = np.full(len(mesh.points), -1)
        number[points] = np.arange(len(points))

        def rows_here(dim: int, rows: np.ndarray) -> np.ndarray:
            rows = number[rows][(number[rows] >= 0).all(axis=1)]
            return rows[topology_of(share).find(dim, rows)[1] > 0]

        boundaries: dict[Name, Piece] = {
            name: {dim: rows_here(dim, rows) for dim, rows in piece.items()}
            for name, piece in mesh.boundaries.pieces.items()
        }
        regions = {
            n: {mesh.dim: np.flatnonzero(np.isin(cells, members))}
            for n, members in mesh.regions.everything().items()
        }
        touching = np.unique(owners[(number[topology_of(mesh).corners] >= 0).any(axis=1)])
        labels = scrambled(
            (2 * points[:, None] + [1, 2]).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        )
        neighbours = [int(k) for k in touching if k != work.rank]
        return amended(
            share,
            boundaries=mesh.boundaries.holding(boundaries),
            regions=mesh.regions.holding(regions),
            projection=projection_of(mesh),
            notes=notes_of(mesh),
            comm=MpiCommunicator(channels, topology_of(share), labels, neighbours),
        )


def _owners(mesh: Mesh, ranks: int) -> np.ndarray:
    """By METIS where pymetis is installed; else equal stretches of a space-filling curve."""
    along_curve = sweep_of(mesh).rows.astype(np.int64) * ranks // len(mesh.cells)
    try:
        import pymetis
    except ImportError:
        return along_curve
    if ranks == 1 or len(mesh.cells) < 20 * ranks:
        return along_curve
    numbers, count = topology.number_entities(topology_of(mesh).corners, cell_of(mesh).facets)
    arrays = np.ones(numbers.size), numbers.ravel(), np.arange(len(numbers) + 1) * numbers.shape[1]
    incidence = sparse.csr_matrix(arrays, shape=(len(numbers), count))
    graph = incidence @ incidence.T
    graph.setdiag(0)
    graph.eliminate_zeros()
    owners = np.array(
        pymetis.part_graph(ranks, pymetis.CSRAdjacency(graph.indptr, graph.indices))[1]
    )
    return owners if len(np.unique(owners)) == ranks else along_curve
