"""The times of the steps, from maturity to today."""

from __future__ import annotations

import math

import numpy as np

from weakform.finance.levels.domain import drifts, speeds
from weakform.finance.problems.legs import Leg

_MOST_STEPS = 20_000
_MOST_CROSSINGS = 40
"""A kink that travels more of its own widths than this leaves further steps to later levels."""
_LAST_STEPS = np.array([0.45, 0.18, 0.06, 0])
_GROUPS = 5
"""With early exercise in two dimensions steps have so many lengths, each factorised once."""


def step_times(leg: Leg, steps: float, level: int) -> np.ndarray:
    """A step leaves a layer at the exercise boundary, so the last ones are shorter and shorter."""
    times = _times(leg, steps, level)
    return np.append(times[:-1], times[-2] * _LAST_STEPS) if leg.halves else times


def _times(leg: Leg, steps: float, level: int) -> np.ndarray:
    """There are more steps if a kink travels many of its own widths."""
    market, maturity = leg.market, leg.maturity
    spread = market.spread
    crossings = abs(drifts(leg)[0] - speeds(leg)[0]) * maturity / spread
    each = 0.1 if leg.equation.american else 0.3
    parts = 2 ** max(level - 1, 0) if leg.halves else 1
    if len(market.edges) == 2:
        return even_times(leg, parts * round(steps * (1 + each * min(crossings, _MOST_CROSSINGS))))
    # From maturity, a clock runs with the time, with the variance and with the travel.
    grid, (variances, carries) = market.grid[::-1], (series[::-1] for series in market.profile)
    lengths = -np.diff(grid)
    variances, travel = variances * lengths, np.abs(carries) * lengths
    crossings = min(max(crossings, travel.sum() / spread), _MOST_CROSSINGS)
    ticks = (lengths / maturity + variances / variances.sum()) / 2
    ticks += each * crossings * travel / (travel.sum() or 1)
    clock = np.append(0, np.cumsum(ticks))
    power = _grading(leg)
    reached = np.interp(-market.edges[::-1], -grid, clock / clock[-1]) ** (1 / power)
    # Every piece gets more steps at every level, or the levels would share its error.
    fewest = 1 if leg.halves else math.ceil(1.5**level)
    counts = parts * np.maximum(np.round(np.diff(reached) * steps * clock[-1]), fewest)
    places = np.append(0, np.cumsum(counts)).astype(int)
    shares = np.interp(np.arange(places[-1] + 1), places, reached) ** power
    times = np.interp(shares * clock[-1], clock, grid)
    # A step reads the data at its end, but not at its start, so it ends just before each switch.
    times[places] = market.edges[::-1]
    return np.unique(times)[::-1]


def _grading(leg: Leg) -> float:
    """The exercise boundary starts like a square root, and so do its steps."""
    return 2 if leg.equation.american else 1


def even_times(leg: Leg, steps: float) -> np.ndarray:
    """From maturity to today."""
    count = min(round(steps), _MOST_STEPS)
    shares = np.arange(count + 1) / count
    if leg.equation.american and len(leg.equation.axes) == 2:
        ends = np.unique(np.ceil(count * np.append(0, 0.5 ** np.arange(_GROUPS)))) / count
        return leg.maturity * (1 - np.interp(shares, ends, ends ** _grading(leg)))
    return leg.maturity * (1 - shares ** _grading(leg))
