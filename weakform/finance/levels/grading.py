"""Nodes along one axis: fine where the solution bends, and growing away from there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

_MOST_CELLS, _RATIO = 20_000, 1.3
_OFFSETS, _EVEN = (_RATIO ** np.arange(400) - 1) / 8, np.arange(1, 64) / 64
"""Where the size of cells is sampled: from a zone in its own size, and as shares of the whole."""


class Zone(NamedTuple):
    """A stretch, perhaps a single point, and the size of the cells in it."""

    start: float
    end: float
    size: float


def graded(
    ends: tuple[float, float],
    zones: Sequence[Zone],
    pinned: Sequence[float],
    growth: float,
    largest: float,
    density: float,
) -> np.ndarray:
    """Cells grow by `growth` times their distance from a zone; `density` divides all sizes."""
    low, high = ends
    starts, stops, sizes = np.array([(*sorted(zone[:2]), zone.size) for zone in zones]).T[..., None]
    least = min(zone.size for zone in zones)
    offsets = sizes * _OFFSETS[: math.ceil(math.log(8 * (high - low) / least + 2, _RATIO) + 1)]
    even = low + (high - low) * _EVEN
    samples = np.concatenate([starts - offsets, stops + offsets, even, ends], axis=None)
    samples = np.sort(samples[(low <= samples) & (samples <= high)])
    distances = np.maximum(np.maximum(starts - samples, samples - stops), 0)
    rate = density / np.minimum((sizes + growth * distances).min(axis=0), largest)
    count = np.zeros(len(samples))
    count[1:] = ((samples[1:] - samples[:-1]) * np.sqrt(rate[1:] * rate[:-1])).cumsum()
    count *= min(1, _MOST_CELLS / count[-1])
    fixed = [low]
    for point in sorted(pinned):
        # A sliver of a cell would only cost accuracy; projection copes with a kink inside a cell.
        if fixed[-1] + 1e-3 * least < point < high - 1e-3 * least:
            fixed.append(point)
    reached = np.interp([*fixed, high], samples, count).tolist()
    places = [0, *accumulate(max(math.ceil(b - a - 0.2), 1) for a, b in pairwise(reached))]
    nodes = np.interp(np.interp(np.arange(places[-1] + 1), places, reached), count, samples)
    nodes[places] = [*fixed, high]
    return nodes
