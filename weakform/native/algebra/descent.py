"""The steps of conjugate gradients, on a real matrix without its fixed unknowns."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import in_c, rows_of
from weakform.native.algebra.tasks import Task, parts_for
from weakform.native.algebra.vectors import norm

_SQUARE, _PRODUCTS = 2, 8
"""As in vectors.c."""


class Descent:
    """The residual is that of the recurrence, which rounding does not keep from falling."""

    def __init__(self, matrix: sparse.csr_array, fixed: np.ndarray) -> None:
        self.matrix, self.fixed, self._last = matrix, fixed, np.ones(1)
        self.x, self.residual, self._direction = np.empty((3, len(fixed)))

    def start(self, right: np.ndarray) -> None:
        """From x = 0."""
        self.x[:], self.residual[:], self._direction[:], self._last[:] = 0, right, 0, 1

    def step(self, smoothed: np.ndarray) -> float:
        """Takes the preconditioned residual, and returns the norm of the next residual."""
        product = self.residual @ smoothed
        self._direction *= product / self._last[0]
        self._direction += smoothed
        image = (self.matrix @ self._direction) * ~self.fixed
        step, self._last[0] = product / (self._direction @ image), product
        self.x += step * self._direction
        self.residual -= step * image
        return norm(self.residual)


class _DescentInC(Descent):
    def __init__(self, matrix: sparse.csr_array, fixed: np.ndarray) -> None:
        super().__init__(matrix, fixed)
        self._sums = np.zeros((parts_for(len(matrix.data)), _PRODUCTS))
        vectors = self.x, self.residual, self._direction, np.empty(len(fixed))
        self._given = len(self._sums), (len(fixed), *vectors, self._sums, self._last)
        self._smoothed: np.ndarray | None = None
        self._tasks = [
            Task("bend", *self._given, rows_of(matrix), np.ascontiguousarray(fixed)),
            Task("descend", *self._given),
        ]

    def step(self, smoothed: np.ndarray) -> float:
        if smoothed is not self._smoothed:
            self._smoothed = smoothed
            self._tasks[:-2] = (Task(name, *self._given, smoothed) for name in ("weigh", "turn"))
        for task in self._tasks:
            task()
        return float(sum(self._sums[:, _SQUARE].tolist()) ** 0.5)


def descent(matrix: sparse.csr_array, fixed: np.ndarray) -> Descent:
    return (_DescentInC if in_c(matrix) else Descent)(matrix, fixed)
