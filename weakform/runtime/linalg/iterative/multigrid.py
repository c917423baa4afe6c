"""Multigrid: high degree is coarsened to degree one, and that by smoothed aggregation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from weakform.errors import ConvergenceError, SingularSystemError
from weakform.native.algebra.matrices import (
    Part,
    diagonal_of,
    in_c,
    magnitudes_times,
    multiply,
    row_numbers,
    scaled,
    strong_part,
    times,
)
from weakform.native.algebra.smoothing import Level, LevelInC, LevelInNumPy, for_pyamg
from weakform.runtime.linalg import supernodal
from weakform.runtime.linalg.solver import Solve

COARSEST = 400
_STRONG = 0.25
"""The share of the largest coupling in its row from which one joins two unknowns."""
_DAMPING = {True: 1.85, False: 1.6}
"""Of the Jacobi step that smooths a transfer, by whether the unknown is a scalar."""
_DOMINANT = 0.1
"""Where mass or reaction is this share of each diagonal entry, smoothing alone is enough."""
STALLED = 0.9
VISITED_TWICE, _LINEAR_TWICE = 0.3, 0.1
"""A level with at most this share of the entries of the one above is cheap to visit twice. That of
degree one gains less by it."""


class Cycle:
    """One cycle over some levels, as a function of the right-hand side.

    Vectors hold `lanes` unknowns in turn, which share the matrix.
    """

    def __init__(self, part: Part, lanes: int = 1) -> None:
        self._kind, self._lanes = LevelInC if in_c(part.whole) else LevelInNumPy, lanes
        self.levels: list[Level] = []
        self._twice: list[sparse.csr_array | None] = []
        """For each level, the matrix below it, if that is visited twice."""

    def _add_level(
        self,
        part: Part,
        up: sparse.csr_array,
        down: sparse.csr_array,
        coarse: sparse.csr_array,
        share: float,
    ) -> None:
        self.levels.append(self._kind(part, up, down, self._lanes))
        self._twice.append(coarse if coarse.nnz < share * part.entries else None)

    def _finish(self, lowest: Solve, size: int) -> None:
        self._lowest = lowest
        if self.levels:
            self._twice[-1] = None
        self.right = self.levels[0].right if self.levels else np.empty(size * self._lanes)
        """Where a right-hand side may be put."""

    def __call__(self, right: np.ndarray) -> np.ndarray:
        """The result lasts until the next call."""
        return self._from(0, right)

    def _from(self, depth: int, right: np.ndarray) -> np.ndarray:
        if depth == len(self.levels):
            return self._in_lanes(self._lowest, right)
        level, coarse = self.levels[depth], self._twice[depth]
        if right is not level.right:
            level.right[:] = right
        level.descend()
        level.coarse_x[:] = self._from(depth + 1, level.coarse_right)
        if coarse is not None:
            reached = self._in_lanes(lambda x: times(coarse, x), level.coarse_x)
            level.coarse_x += self._from(depth + 1, level.coarse_right - reached)
        level.ascend()
        return level.x

    def _in_lanes(self, apply: Solve, x: np.ndarray) -> np.ndarray:
        if self._lanes == 1:
            return apply(x)
        return np.column_stack([apply(lane) for lane in x.reshape(-1, self._lanes).T]).ravel()


class Multigrid(Cycle):
    """`transfer` leads up from degree one, or is None. `modes` cost little energy on that level;
    None stands for a constant. A level is factorised once that is `cheap`. `inspect` is shown the
    matrix of degree one.
    """

    def __init__(
        self,
        part: Part,
        transfer: sparse.csr_array | None = None,
        modes: np.ndarray | None = None,
        cheap: Callable[[sparse.csr_array], bool] | None = None,
        inspect: Callable[[sparse.csr_array], None] = lambda matrix: None,
        lanes: int = 1,
    ) -> None:
        super().__init__(part, lanes)
        matrix = part.copied() if transfer is None else self._add(part, transfer, _LINEAR_TWICE)
        inspect(matrix)
        while (size := matrix.shape[0]) > COARSEST:
            if self.levels and cheap and cheap(matrix):
                break
            up = sparse.csr_array((size, 0))
            if modes is not None or not _dominant(matrix):
                found, modes = aggregated(matrix, modes)
                up = found if found.nnz and found.shape[1] < STALLED * size else up
            matrix = self._add(Part(matrix), up, VISITED_TWICE)
        self._finish(factorised(matrix) if size else np.copy, part.shape[0])

    def _add(self, part: Part, up: sparse.csr_array, share: float) -> sparse.csr_array:
        """Add a level, and return the matrix of the next."""
        down = sparse.csr_array(up.T)
        coarse = multiply(down, part, up) if up.nnz else sparse.csr_array((0, 0))
        self._add_level(part, up, down, coarse, share)
        return coarse


def _dominant(matrix: sparse.csr_array) -> bool:
    diagonal = diagonal_of(matrix)
    sums = times(matrix, np.ones(len(diagonal)))
    return bool((sums * np.sign(diagonal) >= _DOMINANT * np.abs(diagonal)).all())


def aggregated(
    matrix: sparse.csr_array, modes: np.ndarray | None
) -> tuple[sparse.csr_array, np.ndarray | None]:
    """The transfer from the next level, and the modes there."""
    from pyamg.aggregation.aggregate import standard_aggregation
    from pyamg.aggregation.tentative import fit_candidates

    graph = strong_part(matrix, _STRONG) if modes is None else matrix
    tentative = standard_aggregation(for_pyamg(graph))[0]
    if modes is not None:
        tentative, modes = fit_candidates(tentative, np.ascontiguousarray(modes))
    tentative = sparse.csr_array(tentative, dtype=float)
    tentative.eliminate_zeros()
    sums = magnitudes_times(graph, np.ones(graph.shape[0]))
    weights = np.sign(diagonal_of(graph)) / np.where(sums > 0, sums, np.inf)
    jacobi = scaled(graph, -_DAMPING[modes is None] * weights)
    jacobi.data[jacobi.indices == row_numbers(jacobi)] += 1
    return multiply(jacobi, Part(tentative)), modes


def factorised(matrix: sparse.csr_array) -> Solve:
    # Aggregates that are too small for all the modes leave rows of zeros.
    filled = sparse.csr_array(matrix + sparse.diags((matrix.diagonal() == 0) * 1.0))
    try:
        return supernodal.factorised(filled)
    except SingularSystemError:
        raise ConvergenceError(
            'The coarsest level of multigrid is singular. Try linear_solver="direct".'
        ) from None
