"""Nodes along one axis: fine where the solution bends, and growing away from there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_CELLS = 20_000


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
    edges = np.array([sorted(zone[:2]) for zone in zones])
    sizes = np.array([zone.size for zone in zones])
    offsets = (
        sizes[:, None]
        / 8
        * (1.3 ** np.arange(np.log(8 * (high - low) / sizes.min() + 2) / np.log(1.3) + 1) - 1)
    )
    samples = np.concatenate(
        [
            (edges[:, :1] - offsets).ravel(),
            (edges[:, 1:] + offsets).ravel(),
            np.linspace(low, high, 65),
        ]
    )
    samples = np.unique(samples.clip(low, high))
    distances = np.maximum(np.maximum(edges[:, :1] - samples, samples - edges[:, 1:]), 0)
    rate = density / np.minimum((sizes[:, None] + growth * distances).min(axis=0), largest)
    count = np.append(0, np.cumsum(np.diff(samples) * np.sqrt(rate[1:] * rate[:-1])))
    count *= min(1, _MOST_CELLS / count[-1])
    stops = [low]
    for point in sorted(pinned):
        # A sliver of a cell would only cost accuracy; projection copes with a kink inside a cell.
        if stops[-1] + 1e-3 * sizes.min() < point < high - 1e-3 * sizes.min():
            stops.append(point)
    reached = np.interp([*stops, high], samples, count)
    places = np.append(0, np.cumsum(np.maximum(np.ceil(np.diff(reached) - 0.2), 1))).astype(int)
    nodes = np.interp(np.interp(np.arange(places[-1] + 1), places, reached), count, samples)
    nodes[places] = [*stops, high]
    return nodes
