"""When an iteration has converged, judged for each component on its own scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakform.errors import ConvergenceError, NotFiniteError
from weakform.runtime.linalg.backward_error import ACCEPTED, Excuse, Matrix, backward_errors
from weakform.runtime.linalg.scales import EPSILON, ROUNDING, UNDERFLOW, Scales
from weakform.runtime.linalg.solver import Solve

TOLERANCE = 1e-11
"""The last correction, relative to the size of its component."""
_BESIDE_AN_OFFSET = 1e-9
"""The error that remains, relative to the variation of a component such as 300 + 1e-6 f."""
STALL = 1 / 2
"""A correction that keeps this share of the one before has stopped improving. Far from its root,
a power or an exponential keeps up to 1/e.
"""

_SLOWEST = 0.3
_BENT = 1e-2
"""The relative change of a Jacobian that marks the scale of the nonlinearity."""
_HIDDEN = 1e10
"""A step this many times below that scale is the size of rounding errors within the terms."""
_MAGNIFICATIONS = 100.0 ** np.arange(14)


def slowest_contraction(effort: float) -> float:
    """The share of a correction that the next may keep, if an old matrix is to be worth keeping.

    A new one costs `effort` solves and two more, and gains about four digits with them.
    """
    return min(10 ** (-4 / (effort / 2 + 1)), _SLOWEST) if effort else 0.0


def settled(
    scales: Scales, x: np.ndarray, sizes: np.ndarray, before: np.ndarray, left: np.ndarray
) -> np.ndarray:
    """The components in which a correction of size `left`, after one of `before`, is negligible."""
    small = left <= TOLERANCE * sizes + UNDERFLOW
    if np.count_nonzero(small) and np.count_nonzero(left > ROUNDING * sizes + UNDERFLOW):
        remaining = left * (left / (np.maximum(before, left) + UNDERFLOW)) - EPSILON * sizes
        if np.count_nonzero(remaining > 0):
            small &= remaining <= _BESIDE_AN_OFFSET * np.maximum(scales.variations(x), before)
    return small


@dataclass
class Linearisation:
    """A Jacobian, and a solver for it whose results nobody has checked."""

    matrix: Matrix
    solve: Solve
    fixed: np.ndarray
    excuse: Excuse | None

    def satisfied(self, residual: np.ndarray, sizes: np.ndarray, limit: float = ACCEPTED) -> bool:
        """Whether each equation holds, to a backward error of `limit`."""
        scales, terms = self.matrix.scales, self.matrix.terms(sizes)
        errors = backward_errors(scales, residual, terms, self.fixed, self.excuse)
        return not scales.comm.max(np.count_nonzero(errors <= limit) < len(errors))

    def noise(self, x: np.ndarray) -> np.ndarray:
        """How far each component moves if the terms of each equation are rounded otherwise."""
        scales = self.matrix.scales
        terms = ROUNDING * scales.pattern.magnitudes_times(self.matrix.data, np.abs(x))
        # One pattern of signs could cancel by chance.
        patterns = scales.signs(2 * len(x)).reshape(2, -1)
        return np.maximum(*(scales.sizes(self.solve(terms * np.sign(p))) for p in patterns))

    def hides_rounding(
        self, jacobian: Callable[[np.ndarray], np.ndarray], x: np.ndarray, step: np.ndarray
    ) -> bool:
        """Whether `step` is far below the scale on which the equations are nonlinear.

        Only rounding can then keep it from converging, as in exp(u) - 1 near zero, where no term
        of the Jacobian shows how large the numbers were that cancelled.
        """
        scales = self.matrix.scales
        sizes = scales.sizes(step)
        for factor in _MAGNIFICATIONS:
            try:
                with np.errstate(all="ignore"):
                    change = Matrix(scales, jacobian(x - factor * step) - self.matrix.data)
                    moved = scales.sizes(self.solve(change.times(step)))
            except (NotFiniteError, ConvergenceError):
                return factor >= _HIDDEN
            if not (moved <= _BENT * sizes)[sizes > 0].all():
                return factor >= _HIDDEN
        return False
