"""The u >= obstacle with B u >= right, and equality in one or the other at each node.

B is positive definite, and row i of its band holds the columns around i.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_banded

from weakform.errors import ConvergenceError
from weakform.native import support

_GAP_NOISE, _FORCE_NOISE = 1e-13, 1e-14
"""As in obstacle_steps.c."""
_MOST_CHANGES, _MOST_INTERIOR_STEPS = 15, 400


def settled(
    rows: np.ndarray, right: np.ndarray, obstacle: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """`held` says where u is the obstacle: as a guess, and then as the answer.

    The active-set method is quick from a good guess, but under strong convection it may wander.
    """
    size, width = len(rows), rows.shape[1] // 2
    if support.available():
        found = np.zeros(size)
        if support.call("obstacle_solve", size, width, rows, right, obstacle, held, found):
            return found
        return _from_within(rows, right, obstacle, held)
    scale = np.abs(obstacle[np.isfinite(obstacle)]).max(initial=0)
    for _ in range(_MOST_CHANGES):
        chosen = np.where(held[:, None], np.arange(-width, width + 1) == 0, rows)
        found = _solved(chosen, np.where(held, obstacle, right))
        pulled = _product(rows, found) - right < -_FORCE_NOISE * scale * rows[:, width]
        if not (wrong := np.where(held, pulled, found < obstacle - _GAP_NOISE * scale)).any():
            return found
        held ^= wrong
    return _from_within(rows, right, obstacle, held)


def _solved(rows: np.ndarray, right: np.ndarray) -> np.ndarray:
    width = rows.shape[1] // 2
    diagonals = [np.roll(rows[:, width + k], k) for k in range(width, -width - 1, -1)]
    return solve_banded((width, width), np.array(diagonals), right, check_finite=False)


def _product(rows: np.ndarray, u: np.ndarray) -> np.ndarray:
    wide = rows.shape[1]
    return (rows * np.lib.stride_tricks.sliding_window_view(np.pad(u, wide // 2), wide)).sum(axis=1)


def _from_within(
    rows: np.ndarray, right: np.ndarray, obstacle: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """An interior-point method: gaps and forces stay positive, while their products shrink."""
    sizes, width, bounded = np.abs(rows).max(axis=1), rows.shape[1] // 2, np.isfinite(obstacle)
    rows, right = rows / sizes[:, None], right / sizes
    u = _solved(rows, right)
    scale = max(np.abs(u).max(), np.abs(obstacle[bounded]).max())
    gaps, forces, history = np.full(bounded.sum(), 3 * scale), np.full(bounded.sum(), scale), []
    u[bounded], unmet, step = obstacle[bounded] + gaps, 1.0, 1.0
    for _ in range(_MOST_INTERIOR_STEPS):
        history.append(mean := float(gaps @ forces) / len(gaps))
        if mean <= (_GAP_NOISE * scale) ** 2 and unmet < _FORCE_NOISE:
            held[:], held[bounded] = False, forces > gaps
            return u
        # After a short step, the next one evens the products out more than it shrinks them.
        aim = mean * max(0.1, 1 - step)
        stiffened, residual = rows.copy(), right - _product(rows, u)
        stiffened[bounded, width] += forces / gaps
        residual[bounded] += aim / gaps
        change = _solved(stiffened, residual)
        pushed = (aim - forces * change[bounded]) / gaps - forces
        step = 1 / max(1, (-change[bounded] / gaps).max() / 0.9, (-pushed / forces).max() / 0.9)
        u, gaps, forces = u + step * change, gaps + step * change[bounded], forces + step * pushed
        unmet *= 1 - step
    raise ConvergenceError("The contact with the obstacle could not be found.", history)
