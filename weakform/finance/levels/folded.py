"""Coordinates for a payoff on the larger or the smaller of two assets.

It bends along m = 0 and d = 0, where m is that extreme of the log-spots and d is their gap. The
`side` is 1 for the larger and -1 for the smaller.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from weakform.elements.polynomials import Axes
from weakform.runtime.grids.grid import Grid


def folded(side: int, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    return [side * np.maximum(side * x, side * y), x - y]


def unfolded(side: int, m: np.ndarray, d: np.ndarray) -> list[np.ndarray]:
    return [m + side * np.minimum(side * d, 0), m - side * np.maximum(side * d, 0)]


class FoldedGrid(Grid):
    """Its axes are m and d, with an edge at d = 0. So its cells are parallelograms."""

    def __init__(self, lines: Sequence[np.ndarray], degree: int, side: int) -> None:
        super().__init__(lines, degree)
        self._side = side

    def mapped(self, along: np.ndarray) -> np.ndarray:
        return np.array(unfolded(self._side, *along))

    def derivatives(
        self, state: np.ndarray, points: Sequence[np.ndarray], wanted: Sequence[Axes]
    ) -> list[np.ndarray]:
        m, d = folded(self._side, *points)
        first = 1.0 * ((d >= 0) == (self._side > 0))
        # The derivatives of m and d, by x and by y.
        slopes, found = ((first, 1), (1 - first, -1)), []
        for axes in wanted:
            own = list(itertools.product((0, 1), repeat=len(axes)))
            factors = (math.prod(slopes[a][b] for a, b in zip(axes, each)) for each in own)
            parts = super().derivatives(state, [m, d], own)
            found.append(np.sum([factor * part for factor, part in zip(factors, parts)], axis=0))
        return found
