"""First guesses from earlier solves with the same matrix, as in Fischer's projection method."""

from __future__ import annotations

import numpy as np

from weakform.native.algebra.vectors import combine, dots, norm
from weakform.runtime.linalg.iterative.krylov import Operator

_KEPT = 24
_NEW = 1e-3
"""A correction whose image lies within those kept, but for this share, adds nothing."""


class Recycled:
    """Vectors whose images under the matrix are orthonormal."""

    def __init__(self, matrix: Operator) -> None:
        self.matrix, self.count = matrix, 0
        self.vectors, self.images = np.empty(
            (2, _KEPT, matrix.matrix.shape[0]), matrix.matrix.dtype
        )
        self._weights: list[np.ndarray] = []
        """Those of each solution so far."""

    def guess(self, right: np.ndarray) -> np.ndarray:
        """The combination that leaves the least residual."""
        weights = np.zeros(_KEPT, right.dtype)
        weights[: self.count] = dots(self.images[: self.count], right)
        self._weights.append(weights)
        return combine(np.zeros_like(right), weights[: self.count], self.vectors[: self.count])

    def add(self, correction: np.ndarray) -> None:
        """What the latest guess lacked."""
        if self.count == _KEPT:
            self._thin()
        count, image, vector = self.count, self.matrix.times(correction), correction.copy()
        before, weights = norm(image), dots(self.images[:count], image)
        length = norm(combine(image, -weights, self.images[:count]))
        if length > _NEW * before:
            self.images[count] = image / length
            self.vectors[count] = combine(vector, -weights, self.vectors[:count]) / length
            self._weights[-1][: count + 1] += np.append(weights, length)
            self.count += 1

    def _thin(self) -> None:
        """Keep half: the span of the latest solutions."""
        latest = np.array(self._weights[: -_KEPT // 2 - 1 : -1]).T
        rotation, triangle = np.linalg.qr(latest)
        self.count = rotation.shape[1]
        for basis in (self.vectors, self.images):
            basis[: self.count] = [combine(np.zeros_like(basis[0]), w, basis) for w in rotation.T]
        self._weights = list(np.pad(triangle.T[::-1], ((0, 0), (0, _KEPT - self.count))))
