"""Block triangular preconditioners, with multigrid for each group of components."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from weakform.errors import SingularSystemError
from weakform.mesh.communicator import Communicator
from weakform.mesh.mesh import lagrange_on
from weakform.native.algebra.matrices import Part, diagonal_of, times
from weakform.native.algebra.vectors import Mover
from weakform.native.indexing import connected
from weakform.runtime.dofs.dofmap import vertex_dofmap
from weakform.runtime.dofs.points import prolongation
from weakform.runtime.dofs.ties import Ties
from weakform.runtime.linalg.conditioning import refuse_free_modes
from weakform.runtime.linalg.costs import Fill, Sweeps, dissected
from weakform.runtime.linalg.discretisation import FREE_MOTION, MOVES_FREELY, Discretisation
from weakform.runtime.linalg.iterative.auxiliary import Auxiliary
from weakform.runtime.linalg.iterative.collective import Collective, collective_places
from weakform.runtime.linalg.iterative.multigrid import Cycle, Multigrid
from weakform.runtime.linalg.solver import MatrixHints, Solve

_SWEEPS_TO_A_FACTORISATION = 25
"""A coarse level of a system is factorised if that costs no more than so many fine iterations.
Aggregation does far worse than that on slender or nearly incompressible bodies."""
_NEIGHBOURS = {1: 3, 2: 7, 3: 15}
"""Of a vertex among simplices, with itself, by dimension."""


Block = tuple[np.ndarray, Solve]
"""Some unknowns, and what stands for the inverse of their matrix."""


class Triangular:
    """Solves block after block, each with what the earlier ones leave of its right-hand side.

    Without a matrix, each takes its own alone. Unknowns that are in no block stay zero. The result
    lasts until the next call.
    """

    def __init__(
        self, size: int, blocks: Sequence[Block], matrix: sparse.csr_array | None = None
    ) -> None:
        self._x = np.zeros(size)
        self.steps: list[tuple[Mover, sparse.csr_array | None, Solve, np.ndarray]] = []
        for members, solve in blocks:
            coupling = None
            if matrix is not None and self.steps:
                earlier = np.concatenate([step[0].places for step in self.steps])
                some = Part(matrix, members, earlier).copied()
                arrays = some.data, earlier[some.indices], some.indptr
                shape = len(members), matrix.shape[1]
                coupling = sparse.csr_array(arrays, shape=shape) if some.nnz else None
            room = solve.right if isinstance(solve, Cycle) else np.empty(len(members))
            self.steps.append((Mover(members), coupling, solve, room))

    def __call__(self, right: np.ndarray) -> np.ndarray:
        x, right = self._x, np.ascontiguousarray(right)
        for members, coupling, solve, room in self.steps:
            members.gather(right, room)
            if coupling is not None:
                room -= times(coupling, x)
            members.scatter(solve(room), x)
        return x


def group_multigrid(
    space: Discretisation, part: Part, group: Sequence[int], hints: MatrixHints, lanes: int
) -> Solve:
    """For the part of a matrix that joins the free unknowns of some components."""
    mesh, dofmap, unknowns = space.mesh, space.dofmap, part.rows
    if space.edge_element:
        return Auxiliary(space, part, space.edge_element)
    modes = None if len(group) == 1 else space.modes(hints.units, group, unknowns)
    unproven = not hints.regular
    if unproven and modes is not None and mesh.curved:
        _refuse_free_modes(part, modes)  # Here, degree one does not hold the rotations.
        unproven = False
    transfer, elements = None, [dofmap.elements[k] for k in group]
    if set(elements) != {lagrange_on(mesh, 1)} and all(e.per_entity[0] for e in elements):
        count = vertex_dofmap(mesh).size
        number, rows = np.full((2, dofmap.size), -1, dtype=np.int32)
        start = 0
        for place, block in enumerate(dofmap.blocks[k] for k in group):
            number[block.start :][:count] = place * count + np.arange(count)
            rows[block] = start + np.arange(block.stop - block.start)
            start += block.stop - block.start
        parts = [prolongation(mesh, element) for element in elements]
        whole = parts[0] if len(parts) == 1 else sparse.csr_array(sparse.block_diag(parts, "csr"))
        whole = _across(whole, space.folded, number, hints.units) if space.folded else whole
        vertices = number[unknowns] >= 0
        if vertices.any():
            transfer = Part(whole, rows[unknowns], number[unknowns[vertices]]).copied()
            modes = None if modes is None else modes[vertices]
    sweep = Sweeps(part.entries, True).iteration

    def cheap(matrix: sparse.csr_array) -> bool:
        # A wide stencil fills like so many more unknowns to a node.
        size = matrix.shape[0]
        nodes = min(size // len(group), size**2 * _NEIGHBOURS[mesh.dim] // matrix.nnz)
        fill = Fill(matrix.nnz, *dissected(mesh, max(nodes, 1), size))
        setting_up = fill.ordering + fill.factorising
        return setting_up < _SWEEPS_TO_A_FACTORISATION * sweep and fill.solving < sweep

    def inspect(matrix: sparse.csr_array) -> None:
        if not unproven:
            return
        if modes is None:
            _refuse_free_pieces(matrix)
        else:
            _refuse_free_modes(Part(matrix), modes)

    if lanes == 1 and (places := collective_places(space, part, group)):
        return Collective(part, places, None if transfer is None else (transfer, vertices), inspect)
    return Multigrid(part, transfer, modes, None if modes is None else cheap, inspect, lanes)


def _across(
    transfer: sparse.csr_array, ties: Ties, number: np.ndarray, units: np.ndarray | None
) -> sparse.csr_array:
    """A vertex that follows others hands its column to them. `number` is that of each column."""
    links = ties.test.tocoo()
    own, other = ties.followers[links.row], links.col
    factors = links.data if units is None else links.data * units[other] / units[own]
    kept, shape = (number[own] >= 0) & (number[other] >= 0), (transfer.shape[1],) * 2
    handed = sparse.csr_array((factors[kept], (number[own[kept]], number[other[kept]])), shape)
    return sparse.csr_array(transfer + transfer @ handed)


def _refuse_free_pieces(matrix: sparse.csr_array) -> None:
    """A Krylov method would return one of many solutions in silence."""
    scale = np.abs(diagonal_of(matrix))
    anchored = np.abs(times(matrix, np.ones(len(scale)))) > FREE_MOTION * scale
    _, piece = connected(matrix)
    if not np.bincount(piece, anchored).all():
        raise SingularSystemError(MOVES_FREELY)


def _refuse_free_modes(part: Part, modes: np.ndarray) -> None:
    scale = np.where(part.diagonal, np.abs(part.diagonal), 1)
    images = np.array([part.times(mode) / scale for mode in modes.T]).T
    refuse_free_modes(modes, images, connected(part.whole)[1][part.rows], Communicator())
