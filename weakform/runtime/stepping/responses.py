"""Narrow features in a function of an unknown, such as latent heat, which a step can pass over."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace

import numpy as np

from weakform.intervals import Interval, enclose
from weakform.modules.manifest import Formula
from weakform.runtime.equations.system import System

_SEEN = 0.25
"""A step must see this share of what a function does between the old value and the new."""
_HEIGHT = 0.1
"""What it misses counts from this share of the largest value that it saw."""


class Responses:
    def __init__(self) -> None:
        self._smooth: dict[int, tuple[float, float]] = {}
        """For each function, a range of the unknown on which it has no feature at all."""

    def passed_over(self, system: System, old: np.ndarray, new: np.ndarray) -> str | None:
        """A function whose peak some node skips between two states; the same on all ranks."""
        for number, record in enumerate(system.manifest.responses):
            block = system.dofmap.blocks[record.component]
            free = ~system.constraints.fixed[block]
            ends = old[block][free], new[block][free]
            function = partial(_value, record.function, system.inputs.values)
            if system.comm.max(self._skips(number, function, np.minimum(*ends), np.maximum(*ends))):
                return str(record.text)
        return None

    def _skips(
        self, number: int, function: Callable[..., np.ndarray], low: np.ndarray, high: np.ndarray
    ) -> bool:
        least, most = low.min(initial=np.inf), high.max(initial=-np.inf)
        start, end = self._smooth.get(number, (np.inf, -np.inf))
        if start <= least and most <= end:
            return False
        margin = (most - least) / 4
        if not enclose(function, Interval(least - margin, most + margin)).rough > 0:
            self._smooth[number] = least - margin, most + margin
            return False
        bounds = enclose(function, Interval(low, high))
        rough = (bounds.rough > 0) & np.isfinite(bounds.largest)
        low, high = low[rough], high[rough]
        with np.errstate(all="ignore"):
            seen = function(np.array([low, (low + high) / 2, high]))
            width = bounds.width[rough]
            hidden = np.ptp(seen, axis=0) < _SEEN * width
            hidden &= width > _HEIGHT * np.abs(seen).max(axis=0, initial=0)
            if not hidden.any():
                return False
            # Bounds may be too wide, so finer ones must confirm them.
            edges = low[hidden] + (high - low)[hidden] * np.linspace(0, 1, 65)[:, None]
            finer = enclose(function, Interval(edges[:-1], edges[1:]))
            width = finer.high.max(axis=0) - finer.low.min(axis=0)
            seen = seen[:, hidden]
            least = np.maximum(np.ptp(seen, axis=0) / _SEEN, _HEIGHT * np.abs(seen).max(axis=0))
            return bool((width > least).any())


def _value(formula: Formula, values: np.ndarray, unknown: np.ndarray | Interval) -> np.ndarray:
    return 1.0 * formula(SimpleNamespace(x=[unknown], values=values))[0]
