"""First guesses from earlier solves with the same matrix, as in Fischer's projection method."""

from __future__ import annotations

import numpy as np

from weakform.native.algebra.vectors import combine, dots

_KEPT = 24
_NEW = 1e-4
"""A correction of whose square no more than this share lies outside those kept adds nothing."""


class Recycled:
    """The corrections that earlier guesses needed, each nearly orthogonal to those before.

    A guess has the least error in energy if the matrix is `definite`, and else the least residual.
    """

    def __init__(self, size: int, dtype: np.dtype, definite: bool) -> None:
        self.count, self._bases = 0, np.empty((2 - definite, _KEPT, size), dtype)
        self.vectors, self.tests = self._bases[0], self._bases[-1]
        self._gram = np.zeros((_KEPT, _KEPT), dtype)
        """The products of the tests with the images of the vectors."""
        self._weights: list[np.ndarray] = []
        """Those of each solution so far."""

    def guess(self, right: np.ndarray) -> np.ndarray:
        count, weights = self.count, np.zeros(_KEPT, right.dtype)
        weights[:count] = self._solve(dots(self.tests[:count], right))
        self._weights.append(weights)
        return combine(np.zeros_like(right), weights[:count], self.vectors[:count])

    def _solve(self, products: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._gram[: self.count, : self.count], products)

    def add(self, correction: np.ndarray, image: np.ndarray) -> None:
        """What the latest guess lacked, and the matrix times that."""
        if self.count == _KEPT:
            self._thin()
        count, pair = self.count, (correction, image)[: len(self._bases)]
        length = abs(dots(pair[-1][None], image)[0]) ** 0.5
        if not 0 < length < np.inf:
            return
        for basis, vector in zip(self._bases, pair):
            np.divide(vector, length, out=basis[count])
        column = dots(self.tests[: count + 1], image) / length
        if abs(column[-1] - column[:-1].conj() @ self._solve(column[:-1])) > _NEW:
            self._gram[count, : count + 1], self._gram[: count + 1, count] = column.conj(), column
            self._weights[-1][count] = length
            self.count += 1

    def _thin(self) -> None:
        """Keep half: the span of the latest solutions."""
        latest = np.array(self._weights[: -_KEPT // 2 - 1 : -1]).T
        rotation, triangle = np.linalg.qr(latest)
        count = self.count = rotation.shape[1]
        for basis in self._bases:
            basis[:count] = rotation.T @ basis
        self._gram[:count, :count] = rotation.conj().T @ self._gram @ rotation
        self._weights = list(np.pad(triangle.T[::-1], ((0, 0), (0, _KEPT - count))))
