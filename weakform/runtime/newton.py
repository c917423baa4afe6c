"""Newton's method, with a line search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakform.errors import ConvergenceError, NotFiniteError, SingularSystemError
from weakform.runtime.algebra import Solve
from weakform.runtime.constraints import Bounds
from weakform.runtime.system import System

TOLERANCE = 1e-11
_MOST_STEPS = 60
_SHORTEST = 1e-7


@dataclass(frozen=True)
class Equations:
    """residual(x) = 0 for the unknowns that are not fixed; x may be several copies of a state."""

    residual: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], np.ndarray]
    fixed: np.ndarray
    linear: bool
    bounds: Bounds | None = None


class Newton:
    """`history` holds the norm of the residual before each step, and at the end."""

    def __init__(self, system: System, equations: Equations) -> None:
        self.system, self.algebra, self.equations = system, system.algebra, equations
        self.history: list[float] = []

    def _norm(self, residual: np.ndarray, fixed: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            square = self.system.team.sum((residual * ~fixed) @ self.algebra.total(residual))
        return float(np.sqrt(abs(square)))

    def failure(self, cause: str) -> ConvergenceError:
        shown = [f"{norm:.2e}" for norm in self.history]
        shown = shown if len(shown) < 12 else [*shown[:4], "...", *shown[-6:]]
        remedy = (
            "Give a better first guess with guess=, or approach the parameter's value with "
            "continuation=. There may also be no solution, as past a fold."
            if self.system.module.time is None
            else "Take smaller steps. The solution may also blow up near this time."
        )
        return ConvergenceError(
            f"Newton's method did not converge: {cause}. Residuals: {', '.join(shown)}. {remedy}",
            self.history,
        )

    def iterate(self, x: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        residual = self.equations.residual(x)
        self.history.append(self._norm(residual, fixed))
        floor = 1e-6 * self.algebra.largest(x)
        for count in range(_MOST_STEPS):
            if self.history[-1] == 0:
                return x
            try:
                solve = self.system.factorise(self.equations.jacobian(x), fixed)
            except (SingularSystemError, NotFiniteError) as error:
                if count == 0:
                    raise
                raise self.failure("the Jacobian became singular") from error
            step, length = solve(residual), 1.0
            size, scale = self.algebra.largest(step), max(self.algebra.largest(x), floor)
            while (trial := self._try(x - length * step, fixed, solve, length, size)) is None:
                if size <= 1e-7 * scale:
                    return x  # Rounding errors in the residual hide any further progress.
                if (length := length / 2) < _SHORTEST * min(1, (scale or 1) / size):
                    raise self.failure("the line search found no better point")
            x, residual, correction = trial
            if length == 1 and _settled(self.system, x, step, correction, floor):
                x = x - correction
                self.history[-1] = self._norm(self.equations.residual(x), fixed)
                return x
        raise self.failure(f"{_MOST_STEPS} steps were not enough")

    def _try(
        self, x: np.ndarray, fixed: np.ndarray, solve: Solve, length: float, size: float
    ) -> tuple | None:
        """Accept a point if the residual falls, or the next correction, which no scaling alters."""
        try:
            residual, broken = self.equations.residual(x), False
        except NotFiniteError:
            residual, broken = x, True
        if self.system.team.max(broken) or not (norm := self._norm(residual, fixed)) < 1e150:
            return None
        correction = solve(residual)
        shrinks = self.algebra.largest(correction) <= (1 - length / 2) * size
        if not shrinks and norm > (1 - 0.1 * length) * self.history[-1]:
            return None
        self.history.append(norm)
        return x, residual, correction


def _settled(
    system: System, x: np.ndarray, step: np.ndarray, correction: np.ndarray, floor: float
) -> bool:
    """Whether `correction`, which follows `step`, is negligible in every component."""
    rows = np.abs(np.array([x, step, correction])).reshape(3, -1, system.layout.size)
    sizes = np.array(
        [rows[:, :, block].max(axis=(1, 2), initial=0) for block in system.layout.blocks]
    )
    own, before, left = system.team.max(sizes).T
    small = left <= TOLERANCE * max(own.max(), floor)
    # A component that is zero but for rounding errors stops improving, and is accepted then.
    noise = (left >= before / 4) | (own <= max(floor, 1e-13 * own.max()))
    return bool((small & ((left <= TOLERANCE * own) | noise)).all())
