"""The switches and narrow features of a function that is integrated against a density."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from weakform.intervals import Interval
from weakform.runtime.integrals.density import Density
from weakform.scanning import scan

_WINDOWS = 1e3, 1e7
"""In lengths of the mesh. Under a heavy tail, each is scanned by itself."""
_PROBED_CLOSELY = 1.5, 5
"""So are these, for a function that takes no intervals."""
_SEEN = 1 / 20
"""The rule on a piece of the density sees a feature that is this share of it wide."""
_MOST = 400


def marks_of(
    function: Callable[[Any], Any],
    span: tuple[float, float],
    near: tuple[float, float],
    density: Density,
) -> np.ndarray:
    """Places in the span at which a quadrature must cut. If they are many, those nearest to the
    stretch `near`. The function takes intervals, or else it is probed.
    """
    middle, length = np.mean(near), max(near[1] - near[0], np.median(np.diff(density.coarse)))
    opaque = _is_opaque(function, span)
    windows = {
        (max(span[0], middle - w * length), min(span[1], middle + w * length))
        for w in (*_WINDOWS, *_PROBED_CLOSELY * opaque)
    }
    found = [np.zeros(0)]
    for low, high in (window for window in windows if window[0] < window[1]):
        with np.errstate(all="ignore"):
            scanned = scan(function, low, high, opaque=opaque)
        cuts = np.setdiff1d(scanned.cuts, scanned.switches[:, 0])
        narrow = np.flatnonzero(np.diff(cuts) < _SEEN * np.diff(density.coarse).max())
        found += [scanned.switches[:, 1], cuts[narrow], cuts[narrow + 1]]
    marks = np.unique(np.concatenate(found))
    return np.sort(marks[np.argsort(np.abs(marks - middle))[:_MOST]])


def _is_opaque(function: Callable[[Any], Any], span: tuple[float, float]) -> bool:
    try:
        with np.errstate(all="ignore"):
            function(Interval(*np.reshape(span, (2, 1, 1))))
    except (TypeError, AttributeError):
        return True
    return False


def marks_by_point(
    function: Callable[[Any, Any], Any], x: np.ndarray, density: Density
) -> np.ndarray:
    """For a function of x and the shift z, a row of shifts to each x.

    One scan serves all if it is a function of x + z or of x - z.
    """
    first, last = float(x.min()), float(x.max())
    low, high = density.coarse[[0, -1]]
    for side in (1, -1):
        reach = sorted([0.0, side * (last - first)])
        span = low + reach[0], high + reach[1]
        marks = marks_of(lambda z: function(first, z), span, (reach[0], reach[1]), density)
        z = np.union1d(density.coarse, marks)
        z, moved = z[:-1] + 0.382 * np.diff(z), 0.618 * (last - first)
        with np.errstate(all="ignore"):
            here, there = function(first, z), function(first + moved, z - side * moved)
            if np.allclose(here, there, 1e-6, 1e-9 * np.nanmax(np.abs(here)), equal_nan=True):
                return marks - side * (x[:, None] - first)

    def at(place: float) -> np.ndarray:
        return marks_of(lambda z: function(place, z), (low, high), (0.0, 0.0), density)

    rough = any(len(at(place)) for place in np.linspace(first, last, 5))
    rows = [at(place) if rough else np.zeros(0) for place in x]
    count = max(map(len, rows))
    return np.array([np.pad(row, (0, count - len(row)), constant_values=low) for row in rows])
