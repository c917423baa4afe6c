"""The order in which kernels visit the cells, so that they reuse what is in the cache."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from weakform.native.indexing import grouped, last_places, least_in_rows, stable_order


class Sweep:
    """Cells along a space-filling curve. A *row* is a place in that order."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, corners: int) -> None:
        self._cells, self._corners = cells, corners
        lowest = least_in_rows(_inverse(curve_order(points)), cells, corners)
        self.cells = grouped(lowest, len(points))[1]
        """The cell in each row."""

    @cached_property
    def rows(self) -> np.ndarray:
        """The row of each cell."""
        return _inverse(self.cells)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The points of the cell in each row."""
        return np.take(self._cells, self.cells, axis=0)

    @cached_property
    def corners(self) -> np.ndarray:
        """Those of them that are vertices."""
        return np.ascontiguousarray(self.nodes[:, : self._corners])


def _inverse(order: np.ndarray) -> np.ndarray:
    return last_places(order, len(order))


def curve_order(points: np.ndarray) -> np.ndarray:
    """The points in the order of a Morton curve, on which neighbours tend to stay close."""
    dim = points.shape[1]
    if dim == 1:
        return np.argsort(points[:, 0], kind="stable").astype(np.int32)
    bits = min(30 // dim, int(len(points)).bit_length() // dim + 3)
    levels = np.arange(2**bits, dtype=np.int32)
    spread = sum((levels >> bit & 1) << (dim * bit) for bit in range(bits))
    keys = np.zeros(len(points), dtype=np.int32)
    for axis, values in enumerate(points.T):
        low, high = values.min(), values.max()
        steps = ((values - low) * ((2**bits - 1) / (high - low))).astype(np.int32)
        keys |= np.take(spread, steps) << axis
    return stable_order(keys)
