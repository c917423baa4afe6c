"""What a date does to the value."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from weakform.finance.problems.dates import Date
from weakform.finance.problems.legs import Leg

_SECANT_STEPS = 3
_FLAT = 1e-7
"""Where the payoff and the value cross with so small a slope, over their size, nothing bends."""


class Value(NamedTuple):
    """At one time, as a function of the log-spot."""

    function: Callable[[np.ndarray], np.ndarray]
    """It gives a row to a log-spot, and for Heston a column to a variance."""
    seams: np.ndarray
    """Log-spots between which it is smooth, but for its `bends`."""
    bends: np.ndarray
    """Where it has a kink or a jump."""


def just_before(leg: Leg, date: Date, value: Value, samples: np.ndarray) -> Value:
    """From the value just after the date. `samples` are log-spots that resolve it."""
    if date.exercise:
        value = _with_exercise(leg, value, samples)
    if date.watched or leg.equation.barriers:
        value = _with_barrier(leg, value)
    if date.drops:
        after, wiped = value.function, [-np.inf] if date.cash else []
        bends = date.before(np.append(value.bends, wiped))
        value = Value(lambda logs: after(date.after(logs)), date.before(value.seams), bends)
        if leg.equation.american:
            value = _with_exercise(leg, value, samples)
    return value


def _with_barrier(leg: Leg, value: Value) -> Value:
    (low, high), rebate = leg.barriers, leg.values["rebate"]

    def function(logs: np.ndarray) -> np.ndarray:
        return np.where(((low < logs) & (logs < high))[:, None], value.function(logs), rebate)

    inner = value.bends[(low < value.bends) & (value.bends < high)]
    return Value(function, value.seams, np.append(inner, leg.levels))


def _with_exercise(leg: Leg, value: Value, samples: np.ndarray) -> Value:
    def gains(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What exercise adds, and to what. A value below a payoff of nothing is so by its error."""
        payoff, waiting = leg.payoff(logs[:, None])[:, None], value.function(logs)
        worthless = (payoff == 0) & (leg.kind is not None)
        return np.where(worthless, -np.abs(waiting), payoff - waiting), waiting

    def function(logs: np.ndarray) -> np.ndarray:
        gain, waiting = gains(logs)
        return waiting + np.maximum(gain, 0)

    samples = np.union1d(samples, leg.kinks)
    gain = gains(samples)[0]
    rows, lines = np.nonzero((gain[1:] > 0) != (gain[:-1] > 0))
    low, high, at_low, at_high = *samples[[rows, rows + 1]], *gain[[rows, rows + 1], lines]
    steep = np.abs(at_high - at_low) > _FLAT * leg.size * (high - low) * np.maximum(np.exp(low), 1)
    for step in range(_SECANT_STEPS + 1):
        found = low + (high - low) * at_low / (at_low - at_high)
        if step < _SECANT_STEPS and len(found):
            there = gains(found)[0][np.arange(len(found)), lines]
            left = (there > 0) == (at_low > 0)
            low, at_low = np.where(left, found, low), np.where(left, there, at_low)
            high, at_high = np.where(left, high, found), np.where(left, at_high, there)
    seams = np.concatenate([value.seams, leg.kinks, found[~steep]])
    return Value(function, seams, np.append(value.bends, found[steep]))
