"""Conjugate gradients and GMRES, which foresee how long they will take."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from weakform.native import memory
from weakform.native.algebra.descent import Descent, descent
from weakform.native.algebra.matrices import magnitudes_times, times
from weakform.native.algebra.vectors import combine, dots, norm
from weakform.progress import doing
from weakform.runtime.linalg.scales import EPSILON
from weakform.runtime.linalg.solver import Solve, probe

_SYMMETRIC = 1e-12
_MOST_ITERATIONS = 2000
_LONGEST_CYCLE, _SHORTEST_CYCLE = 120, 15
_CYCLE_GAIN = 1e-7
"""GMRES restarts after this gain, before one pass of Gram-Schmidt has lost orthogonality."""
_FIRST_LOOK, _LOOK_GROWTH = 16, 1.25
_HOPELESS = 300
"""From so many iterations on, a pace at which the most would not nearly do ends the solve."""


class Operator:
    """A matrix without its fixed unknowns. Vectors keep them, as zeros, which saves a copy."""

    def __init__(self, matrix: sparse.csr_array, fixed: np.ndarray) -> None:
        self.matrix, self.fixed, self._listed = matrix, fixed, np.flatnonzero(fixed)

    @cached_property
    def descent(self) -> Descent:
        return descent(self.matrix, self.fixed)

    def times(self, x: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
        return self.free(times(self.matrix, x, room))

    def magnitudes_times(self, x: np.ndarray) -> np.ndarray:
        return self.free(magnitudes_times(self.matrix, x))

    def free(self, x: np.ndarray) -> np.ndarray:
        """x, whose fixed unknowns are set to zero."""
        x[self._listed] = 0
        return x

    def is_symmetric(self, diagonal: np.ndarray) -> bool:
        """On the whole, and closely enough for conjugate gradients."""
        x = probe(len(diagonal) + 1)
        units = self.free(1 / np.sqrt(np.abs(np.where(diagonal, diagonal, 1))))
        x, y = x[1:] * units, x[:-1] * units
        gap = dots(x[None], self.times(y)) - dots(y[None], self.times(x))
        return bool(abs(gap[0]) <= _SYMMETRIC * math.sqrt(len(x)))


class Residuals:
    """Those of one solve. `too_long` hears how many more iterations they foretell."""

    def __init__(self, goal: float, too_long: Callable[[int, float], bool]) -> None:
        self.goal, self._too_long, self._look = goal, too_long, _FIRST_LOOK
        self.least: list[float] = []
        """The least so far, at each iteration."""
        self.converged = False
        self.vector: np.ndarray | None = None
        """The last residual itself, if the method has it at hand."""

    @property
    def iterations(self) -> int:
        return len(self.least) - 1

    def ends(self, residual: float) -> bool:
        self.least.append(min([residual, *self.least[-1:]]))
        count, self.converged = self.iterations, residual <= self.goal
        if count:
            doing(f"iteration {count}, residual {residual / self.least[0]:.0e}")
        if self.converged or not residual < math.inf or count >= _MOST_ITERATIONS:
            return True
        if count < self._look:
            return False
        self._look = int(count * _LOOK_GROWTH)
        now, then = self.least[-1], self.least[count // 2]
        pace = math.log(then / now) / (count - count // 2)
        # These methods gather pace, so no more is foretold than a few times the work so far.
        left = math.log(now / self.goal) / pace if pace else math.inf
        if count >= _HOPELESS and left > 5 * _MOST_ITERATIONS:
            return True
        return self._too_long(count, min(left, count**2 / 2))


def conjugate_gradients(
    matrix: Operator, precondition: Solve, right: np.ndarray, residuals: Residuals
) -> np.ndarray:
    """For real equations. The results last until the next call."""
    steps, left = matrix.descent, norm(right)
    steps.start(right)
    while not residuals.ends(left):
        left = steps.step(precondition(steps.residual))
    residuals.vector = steps.residual
    return steps.x


def gmres(
    matrix: Operator, precondition: Solve, right: np.ndarray, residuals: Residuals
) -> np.ndarray:
    """Preconditioned from the right, so that it sees the true residual."""
    x, residual = np.zeros_like(right), right
    # Only the vectors that are used take memory.
    length = min(_LONGEST_CYCLE, len(right))
    while length > _SHORTEST_CYCLE and not memory.fits(2 * length * right.nbytes):
        length //= 2
    basis = np.empty((length + 1, len(right)), right.dtype)
    ended = residuals.ends(norm(residual))
    while not ended:
        change, ended = _cycle(matrix, precondition, residual, basis, residuals)
        x += change
        if not ended:
            residual = right - matrix.times(x)
            rounding = EPSILON * norm(matrix.magnitudes_times(np.abs(x)))
            residuals.converged = ended = norm(residual) <= max(residuals.goal, rounding)
    return x


def _cycle(
    matrix: Operator,
    precondition: Solve,
    residual: np.ndarray,
    basis: np.ndarray,
    residuals: Residuals,
) -> tuple[np.ndarray, bool]:
    """The correction, and whether the solve has ended."""
    size, start = len(basis), norm(residual)
    np.divide(residual, start, out=basis[0])
    triangle, rotated = np.zeros((size, size), basis.dtype), np.eye(size, dtype=basis.dtype)
    for k in range(1, size):
        image = matrix.times(precondition(basis[k - 1]), basis[k])
        column = dots(basis[:k], image)
        length = norm(combine(image, -column, basis[:k]))
        np.multiply(image, 1 / length if length else 0.0, out=basis[k])
        # `rotated` holds the Givens rotations that make the Hessenberg matrix triangular.
        triangle[:k, k - 1] = column = rotated[:k, :k] @ column
        triangle[k - 1, k - 1] = pivot = np.hypot(abs(column[-1]), length)
        turn = np.array([[column[-1].conjugate(), length], [-length, column[-1]]]) / pivot
        rotated[k - 1 : k + 1] = turn @ rotated[k - 1 : k + 1]
        gain = float(abs(rotated[k, 0]))
        if (ended := residuals.ends(start * gain)) or gain < _CYCLE_GAIN:
            break
    if not gain < math.inf:
        return np.full_like(residual, np.nan), True
    weights = solve_triangular(triangle[:k, :k], start * rotated[:k, 0], check_finite=False)
    return precondition(combine(np.zeros_like(residual), weights, basis[:k])), ended
