"""One level of multigrid: Gauss-Seidel sweeps, and the transfers to the level below."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import Part, rows_of
from weakform.native.algebra.tasks import Rows, Task, parts_for
from weakform.native.support import INDEX_LIMIT


class Level(ABC):
    """Works on its own vectors, from `right`, which is lost, to `x`."""

    def __init__(self, up: sparse.csr_array) -> None:
        self.right, self.x = np.zeros((2, up.shape[0]))
        self.coarse_right, self.coarse_x = np.zeros((2, up.shape[1]))

    @abstractmethod
    def descend(self) -> None:
        """Sweep forward from zero, and restrict the residual to `coarse_right`."""

    @abstractmethod
    def ascend(self) -> None:
        """Add the correction `coarse_x`, and sweep backward."""


class LevelInC(Level):
    def __init__(self, matrix: Part, up: sparse.csr_array, down: sparse.csr_array) -> None:
        super().__init__(up)
        size, parts = len(self.x), parts_for(matrix.entries)
        # Each piece has room for all entries, but only what is written takes memory.
        lengths = np.diff(matrix.whole.indptr)[matrix.rows] + 1
        ends = np.cumsum(
            [part.sum() for part in np.split(lengths, np.arange(1, parts) * size // parts)]
        )
        if ends[-1] > INDEX_LIMIT:
            raise MemoryError(f"A matrix would have {ends[-1]:,} entries")
        lower, upper, rest = (
            (
                np.empty(count, np.int32),
                np.empty(ends[-1], np.int32),
                np.empty(ends[-1], np.float32),
            )
            for count in (size + parts, size + parts, ends[-1])
        )
        pieces = Rows(size, *lower), Rows(size, *upper), (np.empty(parts, np.int64), *rest)
        split = size, np.append(0, ends), np.empty(size), *pieces
        Task("divide", parts, matrix.view, matrix.diagonal, split)()
        between, rise, fall = np.empty(size), _single(up), _single(down)
        coarse = slice(None if up.shape[1] else 0)
        self._descent = [Task("sweep_from_zero", parts, split, self.right, self.x)] + [
            Task("residual_of_sweep", parts, split, self.x, between),
            Task("transfer", parts, fall, between, self.coarse_right, 0),
        ][coarse]
        self._ascent = [Task("transfer", parts, rise, self.coarse_x, self.x, 1)][coarse] + [
            Task("take_rest", parts, split, self.x, self.right),
            Task("sweep_back", parts, split, self.right, self.x),
        ]

    def descend(self) -> None:
        for task in self._descent:
            task()

    def ascend(self) -> None:
        for task in self._ascent:
            task()


def _single(transfer: sparse.csr_array) -> Rows:
    return rows_of(transfer, np.float32)


class LevelInNumPy(Level):
    def __init__(self, matrix: Part, up: sparse.csr_array, down: sparse.csr_array) -> None:
        from pyamg.relaxation.relaxation import gauss_seidel

        super().__init__(up)
        self.matrix, self.up, self.down = for_pyamg(matrix.copied()), up, down
        self._sweep = gauss_seidel

    def descend(self) -> None:
        self.x[:] = 0
        self._sweep(self.matrix, self.x, self.right, sweep="forward")
        self.coarse_right[:] = self.down @ (self.right - self.matrix @ self.x)

    def ascend(self) -> None:
        self.x += self.up @ self.coarse_x
        self._sweep(self.matrix, self.x, self.right, sweep="backward")


def for_pyamg(matrix: sparse.csr_array) -> sparse.csr_matrix:
    rows = rows_of(matrix)
    return sparse.csr_matrix((rows.data, rows.indices, rows.indptr), shape=matrix.shape)
