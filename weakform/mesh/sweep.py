"""The order in which kernels visit the cells, so that they reuse what is in the cache."""

from __future__ import annotations

from functools import cached_property

import numpy as np


class Sweep:
    """Cells along a space-filling curve. A *row* is a place in that order."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, corners: int) -> None:
        self._cells, self._corners = cells, corners
        rank = _inverse(curve_order(points))
        lowest = rank[cells[:, 0]]
        for column in cells.T[1:corners]:
            np.minimum(lowest, rank[column], out=lowest)
        self.cells = stable_order(lowest)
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
    inverse = np.empty(len(order), dtype=np.int32)
    inverse[order] = np.arange(len(order), dtype=np.int32)
    return inverse


def stable_order(keys: np.ndarray) -> np.ndarray:
    """The stable argsort of keys below 2**31, by one fast sort of key and position together."""
    packed = keys.astype(np.int64)
    packed <<= 32
    packed |= np.arange(len(keys), dtype=np.int32)
    packed.sort()
    return packed.astype(np.int32)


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
