"""Slopes and jumps of a function that gives only values, in whichever units it is written."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakform.errors import NotFiniteError, WeakformError
from weakform.intervals import Reals
from weakform.pointwise import Function

_EPSILON = float(np.finfo(float).eps)
_OF_THE_EXTENT = 1e-4
"""A step, relative to a length over which the function is resolved. The error is its square."""
LONGER_FOR_EACH_ORDER = 30
"""Each difference divides the rounding by the step once more."""
_OF_THE_VALUE = 1e-7
"""A step where only the size of the argument is known."""
_LEAST_OF_THE_VALUE = 1e-11
"""An argument that varies by less than this may do so by noise alone."""
_RESOLVED = 1e-5
"""How well differences over two steps must agree to be the slope."""
_STEPS_TRIED = 100.0 ** np.arange(-15, 16)
_STEPS_TO_RESOLVE = 6
"""From the step that first changes a value, these take the change from rounding to 1e-4 of it."""

_LINKS_BISECTED = 2000
_BISECTIONS = 36
_LEAST_JUMP = 1e-6
"""Relative to the largest value, and well above the rounding of single precision."""
_CLEAR_OF_A_SLOPE = 1e-3
"""Bisection leaves a smooth function far less than this share of its change along a link."""


def step_for(x: np.ndarray, extent: Reals, order: int) -> np.ndarray:
    """A step for central differences, or 0 where both the argument and its extent are 0.

    Far from zero the argument is coarse, and the step grows to balance that.
    """
    size, longer, power = np.abs(x), LONGER_FOR_EACH_ORDER ** (order - 1), 1 / (2 + order)
    balanced = (_EPSILON * size) ** power * extent ** (1 - power)
    step = np.maximum(longer * _OF_THE_EXTENT * extent, balanced)
    return np.where(extent > 0, step, longer * _OF_THE_VALUE * size)


def step_for_values(x: np.ndarray, order: int) -> np.ndarray:
    """For an argument, such as an unknown, whose extent is what it varies by within each cell."""
    extent = np.ptp(x, axis=0) if x.ndim else 0.0
    return np.maximum(step_for(x, extent, order), _LEAST_OF_THE_VALUE ** (1 / order) * np.abs(x))


def step_at_zero(function: Function, arguments: Sequence[Reals], axis: int) -> float | None:
    """Where nothing tells the scale of an argument: the shortest step that resolves the slope.

    If there is none, the function is even or kinked there, and a step that leaves it nearly
    unchanged gives the mean of its slopes. None means that no step changes it.
    """
    middle, before, flat, changed = function(*arguments), np.nan, _STEPS_TRIED[0], 0
    for step in _STEPS_TRIED:
        try:
            above, below = (
                function(*arguments[:axis], arguments[axis] + way, *arguments[axis + 1 :])
                for way in (step, -step)
            )
        except (WeakformError, ValueError, ArithmeticError):
            break
        slopes = np.array([above - middle, middle - below]) / step
        largest = np.abs(slopes).max()
        if np.abs([slopes - before, slopes - slopes[::-1]]).max() < _RESOLVED * largest:
            return float(step)
        before, changed = slopes, changed + bool(largest or changed)
        flat = flat if changed else step / 100
        if changed > _STEPS_TO_RESOLVE:
            break
    return float(flat) if changed else None


def chain_of(arguments: Sequence[Reals]) -> np.ndarray:
    """The points in the order of their cells, a row to each argument."""
    return np.array([a.T.ravel() for a in np.broadcast_arrays(*arguments)], dtype=float)


def jumps(function: Function, arguments: Sequence[Reals], chain: np.ndarray) -> bool:
    """Bisect the links of a chain of points: only across a jump does the difference persist."""

    def value(x: np.ndarray) -> np.ndarray:
        point = (row if np.ndim(a) else a for row, a in zip(x, arguments))
        return np.broadcast_to(function(*point), x.shape[1])

    try:
        along = value(chain)
        changes = np.abs(np.diff(along))
        links = np.argsort(-changes, kind="stable")[:_LINKS_BISECTED]
        a, b, fa, fb = chain[:, links], chain[:, links + 1], along[links], along[links + 1]
        for _ in range(_BISECTIONS):
            middle = (a + b) / 2
            fm = value(middle)
            left = np.abs(fm - fa) > np.abs(fb - fm)
            a, fa = np.where(left, a, middle), np.where(left, fa, fm)
            b, fb = np.where(left, middle, b), np.where(left, fm, fb)
    except NotFiniteError:
        return False
    least = np.maximum(_LEAST_JUMP * np.abs(along).max(), _CLEAR_OF_A_SLOPE * changes[links])
    return bool((np.abs(fb - fa) > least).any())
