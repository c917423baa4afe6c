"""Newton's method, with a line search, and with active sets where there are obstacles."""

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

    def solve(self, x: np.ndarray) -> np.ndarray:
        equations = self.equations
        if equations.bounds is not None:
            return self._with_obstacles(x, *equations.bounds)
        if equations.linear:
            return x - self.system.factorise(equations.jacobian(x), equations.fixed)(
                equations.residual(x)
            )
        return self._iterate(x, equations.fixed)

    def _norm(self, residual: np.ndarray, fixed: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            square = self.system.team.sum((residual * ~fixed) @ self.algebra.total(residual))
        return float(np.sqrt(abs(square)))

    def _fail(self, cause: str) -> ConvergenceError:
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

    def _iterate(self, x: np.ndarray, fixed: np.ndarray) -> np.ndarray:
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
                raise self._fail("the Jacobian became singular") from error
            step, length = solve(residual), 1.0
            size, scale = self.algebra.largest(step), max(self.algebra.largest(x), floor)
            while (trial := self._try(x - length * step, fixed, solve, length, size)) is None:
                if size <= 1e-7 * scale:
                    return x  # Rounding errors in the residual hide any further progress.
                if (length := length / 2) < _SHORTEST * min(1, (scale or 1) / size):
                    raise self._fail("the line search found no better point")
            x, residual, correction = trial
            if length == 1 and settled(self.system, x, step, correction, floor):
                x = x - correction
                self.history[-1] = self._norm(self.equations.residual(x), fixed)
                return x
        raise self._fail(f"{_MOST_STEPS} steps were not enough")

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

    def _with_obstacles(self, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The primal-dual active-set method: solve on a guess of the contact set, then mend it."""
        equations, team = self.equations, self.system.team
        x = np.where(equations.fixed, x, np.clip(x, lower, upper))
        data = equations.jacobian(x)
        scaling = self._scaling(data)
        state = np.zeros(len(x), dtype=np.int8)
        seen: set[bytes] = set()
        cautious = False
        for count in range(100 + 2 * team.sum(len(x))):
            # Where the equation alone would take each unknown; noise changes no decision.
            target = x - self.algebra.total(equations.residual(x)) * scaling
            noise = 1e-13 * self.algebra.largest(x)
            below, above = (noise * (2 * (state == side) - 1) for side in (-1, 1))
            wanted = ((target > upper - above) * 1 - (target < lower + below)).astype(np.int8)
            wanted[equations.fixed] = 0
            changed = wanted != state
            if count and not team.max(changed.any()):
                return np.where(equations.fixed, x, np.clip(x, lower, upper))
            cautious = cautious or not team.max(wanted.tobytes() not in seen)
            seen.add(wanted.tobytes())
            if cautious:  # Changing one unknown at a time cannot cycle (Murty's rule).
                changed &= np.tile(
                    team.first(
                        self.system.layout.degrees,
                        changed.reshape(-1, self.system.layout.size).any(axis=0),
                    ),
                    len(x) // self.system.layout.size,
                )
            state = np.where(changed, wanted, state)
            x, fixed = (
                np.where(state < 0, lower, np.where(state > 0, upper, x)),
                equations.fixed | (state != 0),
            )
            if equations.linear:
                residual = equations.residual(x)
                self.history.append(self._norm(residual, fixed))
                x = x - self.system.factorise(data, fixed)(residual)
            else:
                x = self._iterate(x, fixed)
        raise self._fail("the contact set did not settle")

    def _scaling(self, data: np.ndarray) -> np.ndarray:
        """One over the diagonal, with the sign that each equation was written with."""
        layout = self.system.layout
        blocks = [data] if data.ndim == 1 else [data[k, k] for k in range(len(data))]
        diagonal = self.algebra.total(
            np.array([block[layout.pattern.diagonal] for block in blocks])
        )
        signs = [np.sign(self.system.team.sum(diagonal[:, block].sum())) for block in layout.blocks]
        size = np.abs(diagonal)
        return (layout.spread(signs) / np.where(size > 0, size, 1)).ravel()


def settled(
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
    return bool(
        (
            small
            & (
                (left <= TOLERANCE * own)
                | (left >= before / 4)
                | (own <= floor)
                | (own < 1e-13 * own.max())
            )
        ).all()
    )
