"""One level of multigrid: Gauss-Seidel sweeps, and the transfers to the level below."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import Part, rows_of
from weakform.native.algebra.tasks import Task, parts_for

MOST_LANES = 3
_QUARTET = 9
"""The words in that struct of smoothing.c."""


class Level(ABC):
    """Works on its own vectors, from `right`, which is lost, to `x`, which may be the same.

    Those hold `lanes` unknowns in turn, which share the matrix.
    """

    def __init__(self, up: sparse.csr_array, lanes: int) -> None:
        self.right, self.x = (np.zeros(up.shape[0] * lanes) for _ in range(2))
        self.coarse_right, self.coarse_x = np.zeros((2, up.shape[1] * lanes))

    @abstractmethod
    def descend(self) -> None:
        """Sweep forward from zero, and restrict the residual to `coarse_right`."""

    @abstractmethod
    def ascend(self) -> None:
        """Add the correction `coarse_x`, and sweep backward."""


class LevelInC(Level):
    def __init__(
        self, matrix: Part, up: sparse.csr_array, down: sparse.csr_array, lanes: int = 1
    ) -> None:
        super().__init__(up, lanes)
        size, parts = up.shape[0], parts_for(matrix.entries)
        lengths = np.diff(matrix.whole.indptr)[matrix.rows] + 1
        split = size, lanes, np.empty(size), *(_piece(lengths, parts) for _ in range(3))
        room = int(lengths.max()) + 16
        lists = np.zeros((parts, 3, room), np.int32), np.empty((parts, 3, room))
        Task("divide", parts, matrix.view, matrix.diagonal, split, room, *lists)()
        swept, self.x, between = self.x, self.right, np.empty(size * lanes)
        self._descent = [Task("sweep_from_zero", parts, split, self.right, swept, between)]
        self._ascent = [
            Task("take_old", parts, split, swept, self.right),
            Task("sweep_back", parts, split, self.right),
        ]
        if coarse := up.shape[1]:
            rise, fall = _negated(up, parts), _negated(down, parts)
            self._descent += [
                Task("residual_of_sweep", parts, split, swept, between),
                Task("transfer", parts, fall, lanes, between, self.coarse_right, coarse),
            ]
            self._ascent.insert(0, Task("transfer", parts, rise, lanes, self.coarse_x, swept, 0))

    def descend(self) -> None:
        for task in self._descent:
            task()

    def ascend(self) -> None:
        for task in self._ascent:
            task()


def _piece(lengths: np.ndarray, parts: int) -> tuple:
    """With room for rows of these lengths. Only what is written takes memory."""
    shares = np.split(lengths, np.arange(1, parts) * len(lengths) // parts)
    beginnings = np.cumsum([0, *((share.sum() + 3 * len(share)) // 4 for share in shares)])
    return beginnings, np.empty(parts, np.int64), np.empty((beginnings[-1], _QUARTET), np.int32)


def _negated(transfer: sparse.csr_array, parts: int) -> tuple:
    Task("negate", parts, rows_of(transfer), piece := _piece(np.diff(transfer.indptr), parts))()
    return piece


class LevelInNumPy(Level):
    def __init__(
        self, matrix: Part, up: sparse.csr_array, down: sparse.csr_array, lanes: int = 1
    ) -> None:
        from pyamg.relaxation.relaxation import gauss_seidel

        super().__init__(up, lanes)
        whole, self.up, self.down = (
            each if lanes == 1 else sparse.csr_array(sparse.kron(each, sparse.eye(lanes)))
            for each in (matrix.copied(), up, down)
        )
        self.matrix, self._sweep = for_pyamg(whole), gauss_seidel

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
