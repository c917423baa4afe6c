"""The MPI ranks that share a mesh, and the unknowns that neighbours have in common.

Every vertex carries a 128-bit label that is the same on all ranks. A node's label is a hash of
those of the vertices around it, so ranks find their common nodes with no global numbering.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.errors import NotFiniteError, WeakformError, optional_import
from weakform.mesh.communicator import Communicator, Summed, scrambled
from weakform.mesh.numbering import number_nodes
from weakform.mesh.topology import Incidence, Topology

_PATIENCE = 5.0


def mpi4py() -> ModuleType:
    return optional_import("mpi4py.MPI", "mpi", "Running on several ranks")


class Channels:
    """Private copies of a communicator: one for work, and one on which to meet after an error."""

    _known: list[tuple[Any, Channels]] = []

    def __init__(self, comm: Any) -> None:
        self.work, self._failures = comm.Dup(), comm.Dup()

    @classmethod
    def of(cls, comm: Any) -> Channels:
        if not isinstance(comm, mpi4py().Intracomm):
            raise WeakformError(f"comm takes a communicator of mpi4py, not {comm!r}.")
        if not any(known is comm for known, _ in cls._known):
            cls._known.append((comm, cls(comm)))
        return next(channels for known, channels in cls._known if known is comm)

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error that all ranks meet is raised on all.

        Another aborts the job, with its message.
        """
        try:
            yield
        except Exception as error:
            meeting, deadline = self._failures.Ibarrier(), time.monotonic() + _PATIENCE
            while not meeting.Test():
                if time.monotonic() > deadline:
                    print(f"Error on rank {self.work.rank}: {error}", file=sys.stderr, flush=True)
                    self.work.Abort(2)
                time.sleep(0.001)
            raise


class MpiCommunicator(Communicator):
    distributed = True

    def __init__(
        self, channels: Channels, topology: Topology, labels: np.ndarray, neighbours: list[int]
    ) -> None:
        self.channels, self.mpi, self.topology = channels, channels.work, topology
        self.labels, self.neighbours = labels, neighbours
        self.size, self.rank = self.mpi.size, self.mpi.rank
        self._shared: dict[tuple[Element, ...], dict[int, np.ndarray]] = {}
        # The facets that only one local cell has: the outer boundary and the cuts between ranks.
        rim = topology.unshared()
        rows = topology.vertices_of(topology.dim - 1, rim)
        self.rim, self.across = rim, np.full(len(rows), -1)
        for other, places in self._common(labels[rows].sum(axis=1)).items():
            self.across[places] = other
        topology.exterior = Incidence(rim.cells[self.across < 0], rim.local[self.across < 0])

    def _common(self, labels: np.ndarray) -> dict[int, np.ndarray]:
        """For each neighbour, which labels it has too, in an order that both agree on."""
        requests = [self.mpi.isend(labels, other) for other in self.neighbours]
        theirs = {other: self.mpi.recv(source=other) for other in self.neighbours}
        for request in requests:
            request.wait()

        def flat(rows: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(rows).view("S16").ravel()

        return {
            k: np.intersect1d(flat(labels), flat(received), return_indices=True)[1]
            for k, received in theirs.items()
        }

    def node_labels(self, element: Element, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of some cells (cells, nodes), and their labels (cells, nodes, 2)."""
        topology = self.topology
        numbering = number_nodes(topology, element)
        weights = lagrange(topology.cell, 1).tabulate(element.nodes)
        weights *= element.denominator**topology.dim
        sums = np.einsum(
            "nv,cvk->cnk", np.rint(weights).astype(np.uint64), self.labels[topology.corners[cells]]
        )
        return numbering.dofs[topology.sweep.rows[cells]], scrambled(sums)

    def shared(self, elements: tuple[Element, ...]) -> dict[int, np.ndarray]:
        """For each neighbour, the unknowns that it has too."""
        if elements not in self._shared and len(elements) > 1:
            starts = np.cumsum(
                [0, *(number_nodes(self.topology, element).size for element in elements)]
            )
            each = [self.shared((element,)) for element in elements]
            self._shared[elements] = {
                k: np.concatenate([s + dofs[k] for s, dofs in zip(starts, each)])
                for k in self.neighbours
            }
        elif elements not in self._shared:
            nodes, labels = self.node_labels(elements[0], self.rim.cells)
            on_rim = (
                np.arange(len(nodes))[:, None],
                elements[0].closures[-2][self.rim.local],
            )
            nodes, first = np.unique(nodes[on_rim], return_index=True)
            common = self._common(labels[on_rim].reshape(-1, 2)[first])
            self._shared[elements] = {other: nodes[places] for other, places in common.items()}
        return self._shared[elements]

    def owners(self, elements: tuple[Element, ...]) -> np.ndarray:
        """For each unknown, the lowest rank that has it."""
        owners = np.full(
            sum(number_nodes(self.topology, element).size for element in elements), self.rank
        )
        for other, dofs in self.shared(elements).items():
            owners[dofs] = np.minimum(owners[dofs], other)
        return owners

    def sum(self, value: Summed) -> Summed:
        return self.mpi.allreduce(value)

    def max(self, value: Summed) -> Summed:
        return self.mpi.allreduce(value, op=np.maximum)

    def count(self, elements: tuple[Element, ...], size: int) -> int:
        return self.sum(int(np.count_nonzero(self.owners(elements) == self.rank)))

    def gathered(self, items: list[Summed]) -> list[Summed]:
        return [item for contributed in self.mpi.allgather(items) for item in contributed]

    def total(self, elements: tuple[Element, ...], additive: np.ndarray) -> np.ndarray:
        shared = self.shared(elements)
        sent = {other: np.ascontiguousarray(additive[..., dofs]) for other, dofs in shared.items()}
        received = {other: np.empty_like(values) for other, values in sent.items()}
        requests = [self.mpi.Irecv(values, other) for other, values in received.items()]
        mpi4py().Request.Waitall(
            requests + [self.mpi.Isend(values, other) for other, values in sent.items()]
        )
        # Adding in the order of the ranks gives every rank the same bits.
        result = np.zeros_like(additive)
        for other in sorted([self.rank, *shared]):
            result[..., shared.get(other, slice(None))] += received.get(other, additive)
        return result

    def first(self, elements: tuple[Element, ...], marked: np.ndarray) -> np.ndarray:
        chooser = -self.max(-(self.rank if marked.any() else self.size))
        return (
            self.total(elements, super().first(elements, marked) * float(chooser == self.rank)) > 0
        )

    def together(self) -> AbstractContextManager[None]:
        return self.channels.together()

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        message = None
        try:
            yield
        except NotFiniteError as error:
            message = str(error)
        if messages := [text for text in self.mpi.allgather(message) if text]:
            raise NotFiniteError(messages[0])

    def owned_facets(self, found: Incidence, sharing: np.ndarray) -> tuple[Incidence, np.ndarray]:
        """A facet on a cut between ranks belongs to the lower one."""
        keys, cut = found.codes, self.rim.codes
        kept = ~np.isin(keys, cut[(self.across >= 0) & (self.across < self.rank)])
        sharing = sharing + np.isin(keys, cut[self.across >= 0])
        return Incidence(found.cells[kept], found.local[kept]), sharing[kept]

    def refined(self, finer: Topology) -> Communicator:
        nodes, of_nodes = self.node_labels(
            lagrange(finer.cell, 2), np.arange(len(self.topology.cells))
        )
        labels = np.zeros((len(finer.points), 2), dtype=np.uint64)
        labels[nodes] = of_nodes
        return MpiCommunicator(self.channels, finer, labels, self.neighbours)

    def moved(self, topology: Topology) -> Communicator:
        return MpiCommunicator(self.channels, topology, self.labels, self.neighbours)

    def cut(self, topology: Topology, vertices: np.ndarray, keys: np.ndarray) -> Communicator:
        labels = np.zeros((len(topology.points), 2), dtype=np.uint64)
        labels[: len(keys)] = scrambled(self.labels[vertices] + keys[:, None])
        return MpiCommunicator(self.channels, topology, labels, self.neighbours)

    def keys(self, vertices: np.ndarray) -> np.ndarray:
        return self.labels[vertices, 0]

    def refuse(self, feature: str) -> None:
        raise WeakformError(
            f"{feature} is not supported on a mesh that is distributed over MPI ranks."
        )
