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
"""A step leaves a layer at the exercise boundary, so the last one is cut at these shares."""
_GROUPS = 5
"""With early exercise in two dimensions steps have so many lengths, each factorised once."""


def step_times(leg: Leg, steps: float, level: int) -> np.ndarray:
    """The value is rough after each date, so the steps begin anew there."""
    ends = [leg.maturity, *(date.time for date in leg.dates if 0 < date.time < leg.maturity), 0.0]
    drift = abs(drifts(leg)[0] - speeds(leg)[0])
    stretches = (_stretch(leg, *pair, drift, steps, level) for pair in zip(ends, ends[1:]))
    times = np.concatenate([*(stretch[:-1] for stretch in stretches), [0.0]])
    return np.append(times[:-1], times[-2] * _LAST_STEPS) if leg.halves else times


def _stretch(
    leg: Leg, start: float, end: float, drift: float, steps: float, level: int
) -> np.ndarray:
    """There are more steps if a kink travels many of its own widths, or if jumps are frequent."""
    market, root = leg.market, math.sqrt((start - end) / leg.maturity)
    crossings, each = drift * leg.maturity * root / market.spread, 0.3
    if leg.equation.american:
        steps, each = steps * max(root, 0.3), 0.1
    if market.jumps:
        count = market.jumps.rate(leg.growth) * (start - end)
        steps *= 1 + count / (16 if leg.equation.american else 10)
    parts = 2 ** max(level - 1, 0) if leg.halves else 1
    if len(market.edges) == 2:
        count = parts * round(steps * (1 + each * min(crossings, _MOST_CROSSINGS)))
        times = end + (start - end) * even_shares(leg, count)
        times[0] = start
        return times
    edges = np.concatenate(
        [[start], market.edges[(market.edges > end) & (market.edges < start)][::-1], [end]]
    )
    # From maturity, a clock runs with the time, with the variance and with the travel.
    grid, (variances, carries) = market.grid[::-1], (series[::-1] for series in market.profile)
    lengths = -np.diff(grid)
    variances, travel = variances * lengths, np.abs(carries) * lengths
    crossings = min(max(crossings, travel.sum() * root / market.spread), _MOST_CROSSINGS)
    ticks = (lengths / leg.maturity + variances / variances.sum()) / 2
    ticks += each * crossings * travel / (travel.sum() or 1)
    clock, power = np.append(0, np.cumsum(ticks)), _grading(leg)
    readings = np.interp(-edges, -grid, clock)
    span = max(readings[-1] - readings[0], 1e-300)
    reached = ((readings - readings[0]) / span) ** (1 / power)
    # Every piece gets more steps at every level, or the levels would share its error.
    fewest = 1 if leg.halves else math.ceil(1.5**level)
    counts = parts * np.maximum(np.round(np.diff(reached) * steps * clock[-1]), fewest)
    places = np.append(0, np.cumsum(counts)).astype(int)
    shares = np.interp(np.arange(places[-1] + 1), places, reached) ** power
    times = np.interp(readings[0] + shares * span, clock, grid).clip(end, start)
    # A step reads the data at its end, but not at its start, so it ends just before each switch.
    times[places] = edges
    return np.unique(times)[::-1]


def _grading(leg: Leg) -> float:
    """The exercise boundary starts like a square root, and so does the spread of an average."""
    return 2 if leg.equation.american or leg.equation.averages else 1


def even_shares(leg: Leg, steps: float) -> np.ndarray:
    """From one to zero."""
    count = min(round(steps), _MOST_STEPS)
    shares = np.arange(count + 1) / count
    if leg.equation.american and len(leg.equation.axes) == 2:
        ends = np.unique(np.ceil(count * np.append(0, 0.5 ** np.arange(_GROUPS)))) / count
        return 1 - np.interp(shares, ends, ends ** _grading(leg))
    return 1 - shares ** _grading(leg)
