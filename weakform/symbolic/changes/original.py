"""The solution of a rewritten problem, as a function of the original variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from weakform.errors import WeakformError
from weakform.pointwise import Solved, as_function, solved
from weakform.symbolic.calculus import derivative
from weakform.symbolic.changes.change import Change

_INSET = 1e-9
"""Starting points move this share of the way to the middle, off any singular edge of the map."""
_CONVERGED = 1e-13
"""A step of this share of the coordinates is rounding error."""


def _function(
    expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], constants: Mapping[str, float]
) -> Callable:
    names = [symbol.name for symbol in symbols]
    unshadowed = {name: value for name, value in constants.items() if name not in names}
    functions = [
        as_function(e, names, f"The change of variables {e}", unshadowed) for e in expressions
    ]
    return lambda rows: np.column_stack([function(*rows.T) for function in functions])


def _invert(
    expressions: Sequence[sp.Expr],
    symbols: Sequence[sp.Symbol],
    constants: Mapping[str, float],
    known: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """Newton's method, from the nearest of the known points, which picks the right branch."""
    from scipy.spatial import cKDTree

    forward = _function(expressions, symbols, constants)
    slopes = _function([derivative(e, y) for e in expressions for y in symbols], symbols, constants)
    known = known + _INSET * (known.mean(axis=0) - known)
    y = known[cKDTree(forward(known)).query(wanted)[1]]
    for _ in range(60):
        matrices = slopes(y).reshape(len(y), len(symbols), -1)
        step = (np.linalg.pinv(matrices) @ (forward(y) - wanted)[..., None])[..., 0]
        y = np.clip(
            y - step,
            2 * known.min(axis=0) - known.max(axis=0),
            2 * known.max(axis=0) - known.min(axis=0),
        )
        left = (np.abs(step) > _CONVERGED * (np.abs(y) + np.ptp(known, axis=0))).any(axis=1)
        if not left.any():
            return y
    raise WeakformError(f"The point {wanted[left][0].tolist()} lies outside the mapped domain.")


def _solved(solution: object) -> Solved:
    found = solved(solution)
    assert found is not None
    return found


def original(change: Change, solution: Any) -> Callable[..., float | np.ndarray]:
    old, new = change.old, change.new

    def evaluate(*coordinates: ArrayLike, time: float | None = None) -> float | np.ndarray:
        if len(coordinates) != old.dim or (time is not None and old.time is None):
            raise WeakformError(f"Give the coordinates {old.coordinates}, and any time as time=.")
        snapshot = solution
        if time is not None:
            clock = [change.values[old.time]], [new.time], _solved(solution).constants
            snapshot = solution.at(
                _invert(*clock, solution.times[:, None], np.array([[time]], float))[0, 0]
            )
        arrays = np.broadcast_arrays(*coordinates)
        x = np.column_stack([np.ravel(array) for array in arrays]).astype(float)
        fields, nodes, constants = _solved(snapshot)
        y = _invert(change.positions, new.coordinates, constants, nodes, x)
        scales, shifts = (
            _function(e, new.coordinates, constants)(y).T for e in (change.scales, change.shifts)
        )
        values = scales * np.vstack([field(*y.T) for field in fields]) + shifts
        values = values.reshape(len(values), *arrays[0].shape)
        return values if len(values) > 1 else values[0][()]

    return evaluate
