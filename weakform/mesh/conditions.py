"""Which points meet the condition by which a part of a mesh is named."""

from __future__ import annotations

from typing import Any

import numpy as np

from weakform.pointwise import as_function, is_symbolic

_ROUNDING = 8 * float(np.finfo(float).eps)
"""How far a computed vertex may lie from where it is meant, relative to the largest coordinate."""


def meeting(condition: object, points: np.ndarray, what: str) -> np.ndarray:
    """The condition in floating point, as it stands."""
    return as_function(condition, points.shape[1], what)(*points.T) != 0


def meeting_up_to_rounding(condition: Any, points: np.ndarray, what: str) -> np.ndarray:
    """As `meeting`, but a SymPy relation that allows equality takes sides that only rounding parts.

    So x <= 0.3 holds at the vertex 0.30000000000000004.
    """
    met, kind = meeting(condition, points, what), type(condition).__name__
    if is_symbolic(condition) and kind in ("And", "Or"):
        each = [meeting_up_to_rounding(argument, points, what) for argument in condition.args]
        return np.all(each, axis=0) if kind == "And" else np.any(each, axis=0)
    if getattr(condition, "rel_op", None) not in ("==", "<=", ">="):
        return met
    difference = as_function(condition.lhs - condition.rhs, points.shape[1], what, finite=False)
    gap, shifts = difference(*points.T), np.diag(_ROUNDING * np.abs(points).max(axis=0))
    with np.errstate(invalid="ignore"):
        # The smaller of the changes on both sides, since one may be a jump, as in atan2.
        noise = sum(
            np.fmin(*(np.abs(difference(*(points + way * shift).T) - gap) for way in (1, -1)))
            for shift in shifts
        )
    return met | (np.isfinite(gap) & (np.abs(gap) <= noise))
