"""What a sequence of values, on meshes that are halved each time, says of its limit.

The order p is the observed one, and the limit is Richardson's. The bar is Roache's grid
convergence index with the safety factor 3, taken of the extrapolated values themselves.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

_SAFETY, _SAFETY_OF_THREE = 3.0, 1.25
_NO_ORDER = 0.1
_ABOVE_NOISE = 30
"""A change must be this many times the noise to tell an order."""


class State(IntEnum):
    """From the best to the worst."""

    EXACT = 0
    CONVERGES = 1
    EARLY = 2
    OSCILLATES = 3
    DIVERGES = 4


class Estimate(NamedTuple):
    state: State
    value: float
    error: float
    order: float


def orders(values: Sequence[float]) -> np.ndarray:
    """From each three in a row; NaN where they do not move one way."""
    changes = np.diff(values)
    with np.errstate(all="ignore"):
        return np.log2(changes[:-1] / changes[1:])


def extrapolated(values: Sequence[float]) -> np.ndarray:
    """From each three in a row; NaN where the changes do not shrink."""
    with np.errstate(all="ignore"):
        gains = np.where(orders(values) > 0, 2 ** orders(values) - 1, np.nan)
        return np.asarray(values)[2:] + np.diff(values)[1:] / gains


def estimate(values: Sequence[float], noise: Sequence[float], formal: Sequence[float]) -> Estimate:
    """`noise` is what rounding or the steps in time add to each value. With only three values, the
    order must be one of the `formal` ones.
    """
    changes, last = np.diff(values), float(values[-1])
    quiet = np.abs(changes) <= _ABOVE_NOISE * np.asarray(noise)[1:]
    if not quiet[-1]:
        return _of_changes(values, noise[-1], formal)
    clear = len(values) - int(np.argmin(quiet[::-1])) if not quiet.all() else 0
    bar = float(np.abs(changes[-2:][quiet[-2:]]).max() + _SAFETY * noise[-1])
    if quiet[: max(clear - 1, 0)].any():  # It has stood still before, and moved on.
        return Estimate(State.EARLY, last, _SAFETY * abs(changes[clear - 2]), math.nan)
    if clear == 0 or quiet[-3:].all():
        return Estimate(State.EXACT, last, bar, math.nan)
    # It has run into the noise if the changes before were on their way there.
    ahead = abs(changes[clear - 2]) / 2 ** (max(formal) + 2)
    if ahead <= _ABOVE_NOISE * noise[clear]:
        return Estimate(State.EXACT, last, bar, float([math.nan, *orders(values[:clear])][-1]))
    return Estimate(State.EARLY, last, _SAFETY * float(np.abs(changes[-3:]).max()), math.nan)


def _of_changes(values: Sequence[float], noise: float, formal: Sequence[float]) -> Estimate:
    changes, seen, last = np.diff(values), orders(values), float(values[-1])
    order, turns = float(seen[-1]), changes[1:] * changes[:-1] < 0
    spread = _SAFETY * float(np.abs(changes[-2:]).max())
    if turns[-4:].sum() > 1 and turns[-3:].any() or (len(turns) == 1 and turns[0]):
        return Estimate(
            State.OSCILLATES, last, _SAFETY * float(np.abs(changes[-4:]).max()), math.nan
        )
    gaps = np.abs(np.diff(seen))
    if order < _NO_ORDER and (gaps[-2:] < 0.2 + 0.1 * abs(order)).all():
        return Estimate(State.DIVERGES, last, math.inf, order)
    room = min(0.02 + 0.08 * order, 0.3)
    if len(gaps):
        settled = gaps[-1] <= room and (
            len(gaps) < 2 and order > 0.5 or len(gaps) > 1 and gaps[-2] <= 4 * room
        )
    else:
        settled = any(abs(order - each) <= room for each in formal)
    limits = extrapolated(values)
    if not (settled and order >= _NO_ORDER and np.isfinite(limits[-2:]).all()):
        tail = _SAFETY * abs(limits[-1] - last) if order > 0 else math.inf if order <= 0 else 0
        return Estimate(State.EARLY, last, max(spread, tail), order)
    # The noise of three values enters the limit, and more so the lower the order.
    floor = _SAFETY * noise * (1 + 2 / (2**order - 1)) ** 2
    bar = _bar(limits, order) if len(gaps) else _SAFETY_OF_THREE * abs(limits[-1] - last)
    return Estimate(State.CONVERGES, float(limits[-1]), float(bar + floor), order)


def _bar(limits: np.ndarray, order: float) -> float:
    """The limits converge faster than the values. One order more is assumed, and only if seen."""
    moves = np.diff(limits[-3:])
    if len(moves) < 2 or not np.isfinite(moves[0]):
        return float(_SAFETY * abs(moves[-1]) / (2 ** (order + 0.5 * (order > 1.9)) - 1))
    # A move may be small by chance, as where it changes sign.
    move = max(abs(moves[1]), abs(moves[0]) / 2 ** (order + 2.5))
    seen = math.log2(abs(moves[0]) / move) if move and moves[0] else 0.0
    return float(_SAFETY * move / (2 ** min(max(seen, min(order, 1.0) / 2), order + 1) - 1))
