"""Which points meet the condition by which a part of a mesh is named."""

from __future__ import annotations

from typing import Any

import numpy as np

from weakform.pointwise import as_function

_ROUNDING = 8 * float(np.finfo(float).eps)
"""How far a computed vertex may lie from where it is meant, relative to the largest coordinate."""


def meeting(condition: Any, points: np.ndarray, what: str) -> np.ndarray:
    """The condition in floating point, as it stands."""
    return as_function(condition, points.shape[1], what)(*points.T) != 0


def meeting_exactly(condition: Any, points: np.ndarray, what: str) -> np.ndarray:
    """As `meeting`, but the sides of a SymPy relation are equal if only rounding parts them.

    So x <= 0.3 holds at the vertex 0.30000000000000004, and x > 0.3 does not.
    """
    kind, arguments = type(condition).__name__, getattr(condition, "args", ())
    if kind in ("And", "Or", "Not"):
        each = [meeting_exactly(argument, points, what) for argument in arguments]
        return np.all(each, axis=0) if kind == "And" else np.any(each, axis=0) ^ (kind == "Not")
    met = meeting(condition, points, what)
    if not hasattr(condition, "rel_op"):
        return met
    difference = as_function(condition.lhs - condition.rhs, points.shape[1], what, finite=False)
    gap, shifts = difference(*points.T), np.diag(_ROUNDING * np.abs(points).max(axis=0))
    with np.errstate(invalid="ignore"):
        # The smaller of the changes on both sides, since one may be a jump, as in atan2.
        noise = sum(
            np.fmin(*(np.abs(difference(*(points + way * shift).T) - gap) for way in (1, -1)))
            for shift in shifts
        )
    return np.where(np.abs(gap) <= noise, condition.rel_op in ("==", "<=", ">="), met)
