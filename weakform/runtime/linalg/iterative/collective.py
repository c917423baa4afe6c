"""Multigrid for scalars that hold one another more strongly than themselves.

Such are Cahn-Hilliard's pair, a wave and its rate, or a state and its adjoint. Sweeps over single
unknowns diverge on them. Here all of a node are solved for together, and share its aggregate.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import Part, magnitudes_times, multiply, row_numbers, times
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.iterative.multigrid import (
    COARSEST,
    STALLED,
    VISITED_TWICE,
    Cycle,
    aggregated,
    factorised,
)

_STRONG = 0.5
"""The product of two couplings, over that of the two own terms, from which they are collective."""


class Places(NamedTuple):
    """Of each unknown: its node, and which of the `width` components it is."""

    nodes: np.ndarray
    kinds: np.ndarray
    width: int

    def __call__(self, chosen: np.ndarray) -> Places:
        """Those of some of them, with the nodes numbered anew."""
        nodes = np.unique(self.nodes[chosen], return_inverse=True)[1]
        return Places(nodes, self.kinds[chosen], self.width)


def collective_places(space: Discretisation, part: Part, group: Sequence[int]) -> Places | None:
    """None unless they are scalars of one element that are tied so."""
    dofmap, vectors = space.dofmap, {k for vector in space.vectors for k in vector}
    if len(group) == 1 or vectors & {*group} or len({dofmap.elements[k] for k in group}) > 1:
        return None
    blocks = [dofmap.blocks[k] for k in group]
    # On the smoothest vector, and on the roughest.
    sums = np.zeros((2, len(group), len(group)))
    for k, block in enumerate(blocks):
        (one := np.zeros(dofmap.size))[block] = 1
        images = np.abs([times(part.whole, one), magnitudes_times(part.whole, one)])
        sums[:, k] = np.transpose([images[:, rows].sum(axis=1) for rows in blocks])
    if not any(np.triu(s * s.T > _STRONG * np.outer(*[s.diagonal()] * 2), 1).any() for s in sums):
        return None
    starts = np.array([block.start for block in blocks])
    kinds = np.searchsorted(starts, part.rows, side="right") - 1
    return Places(part.rows - starts[kinds], kinds, len(group))


class Collective(Cycle):
    """Each level holds D⁻¹A, where D has the blocks of the nodes.

    `linear` is the transfer from degree one, with the unknowns that it keeps; or None.
    """

    def __init__(
        self,
        part: Part,
        places: Places,
        linear: tuple[sparse.csr_array, np.ndarray] | None,
        inspect: Callable[[sparse.csr_array], None],
    ) -> None:
        super().__init__(part)
        self._matrix, self._places = part.copied(), places(np.arange(part.shape[0]))
        self._blocks, self._first = _nodal(self._matrix, self._places)
        self._scaled = Part(multiply(self._first, Part(self._matrix)))
        if linear is not None:
            self._coarsen(linear[0], self._places(linear[1]))
        inspect(self._matrix)
        graph, count = _most_diffusive(self._matrix, self._places), places.width
        while self._matrix.shape[0] > COARSEST:
            up = aggregated(graph, None)[0]
            if not up.nnz or up.shape[1] > STALLED * up.shape[0]:
                break
            graph = multiply(sparse.csr_array(up.T), Part(graph), up)
            nodes, kinds, _ = self._places
            whole = sparse.csr_array(sparse.kron(up, sparse.eye(count), "csr"))
            coarse = Places(*np.divmod(np.arange(whole.shape[1]), count), count)
            self._coarsen(Part(whole, nodes * count + kinds).copied(), coarse)
        self._finish(factorised(self._scaled.whole), part.shape[0])
        del self._matrix, self._blocks, self._scaled

    def _coarsen(self, up: sparse.csr_array, places: Places) -> None:
        down = sparse.csr_array(up.T)
        matrix = multiply(down, Part(self._matrix), up)
        blocks, inverse = _nodal(matrix, places)
        scaled = multiply(inverse, Part(matrix))
        self._add_level(
            self._scaled, up, multiply(inverse, Part(down), self._blocks), scaled, VISITED_TWICE
        )
        self._matrix, self._places = matrix, places
        self._blocks, self._scaled = blocks, Part(scaled)

    def __call__(self, right: np.ndarray) -> np.ndarray:
        return super().__call__(times(self._first, right))


def _nodal(matrix: sparse.csr_array, places: Places) -> tuple[sparse.csr_array, sparse.csr_array]:
    """D and its inverse."""
    (nodes, kinds, count), rows = places, row_numbers(matrix)
    own = nodes[rows] == nodes[matrix.indices]
    rows, columns = rows[own], matrix.indices[own]
    blocks = np.zeros((nodes.max() + 1, count, count))
    blocks[nodes[rows], kinds[rows], kinds[columns]] = matrix.data[own]
    # A component that is fixed at a node, or in all of an aggregate, leaves a row of zeros.
    blocks += np.eye(count) * ~blocks.any(axis=2, keepdims=True)
    blocks[np.linalg.slogdet(blocks)[0] == 0] = np.eye(count)
    pairs = np.arange(len(blocks)), np.arange(len(blocks) + 1)
    listed = nodes * count + kinds
    whole = (sparse.bsr_matrix((each, *pairs)) for each in (blocks, np.linalg.inv(blocks)))
    forward, inverse = (Part(sparse.csr_array(each), listed, listed).copied() for each in whole)
    return forward, inverse


def _most_diffusive(matrix: sparse.csr_array, places: Places) -> sparse.csr_array:
    """On the nodes: the block of a component whose rows add up to the least."""
    nodes, kinds, count = places
    members = [np.flatnonzero(kinds == k) for k in range(count)]
    blocks = [(a, b, Part(matrix, a, b).copied().tocoo()) for a in members for b in members]
    a, b, block = min(
        (each for each in blocks if each[2].nnz),
        key=lambda each: np.abs(each[2].sum(axis=1)).sum() / np.abs(each[2].data).sum(),
    )
    where = (nodes[a][block.row].astype(np.int32), nodes[b][block.col].astype(np.int32))
    return sparse.csr_array((block.data, where), shape=(nodes.max() + 1,) * 2)
