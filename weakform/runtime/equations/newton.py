"""Newton's method, with a line search."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dnrm2

from weakform import progress
from weakform.errors import ConvergenceError, NotFiniteError, SingularSystemError
from weakform.runtime.equations.constraints import Bounds
from weakform.runtime.equations.convergence import (
    STALL,
    Linearisation,
    settled,
    slowest_contraction,
)
from weakform.runtime.equations.distant import WithDistant
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.backward_error import ACCEPTED, Matrix
from weakform.runtime.linalg.scales import EPSILON, UNDERFLOW
from weakform.runtime.linalg.solver import Solve

_SOLVES_TO_A_MATRIX = 4
_MOST_SLOW_STEPS = 60
_MOST_STEPS = 800
"""From far above, exp(u) takes one step for each unit of u, and it overflows at 710."""
_SHORTEST = 1e-7
"""The shortest trial of a line search, relative to the step or to the unknown."""
_SHORTEST_FROM_ZERO = 1e-30
_NOISY_DATA = 1e-7
"""The relative accuracy that is enough if no trial does better, as with single-precision data."""
_SLIGHT = 1e-3
"""A share of a component, or of its variation, that no plot would show."""
_SCATTER = 16
"""How much larger rounding errors may be at another point."""
_PATIENCE = 4
"""So many stalls, or halvings of a step, start the costly search for hidden rounding."""


@dataclass(frozen=True)
class Equations:
    """residual(x) = 0 for the unknowns that are not fixed; x may be several copies of a state."""

    residual: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], np.ndarray]
    fixed: np.ndarray
    linear: bool
    bounds: Bounds | None = None
    times: Sequence[float] = (0.0, 0.0)
    """The time of the first guess, then that of each copy."""
    distant: Callable[[np.ndarray], Solve] | None = None
    """Where `jacobian` leaves out nonlocal integrals: from x, the product with what they add."""

    def sides(self, system: System, x: np.ndarray) -> np.ndarray:
        """On which side of each pole the first guess lies."""
        return system.poles.sides(self.times[0], x[: system.dofmap.size])

    def crossed(self, system: System, guess: np.ndarray, x: np.ndarray) -> bool:
        """Whether a pole lies between the first guess and x."""
        size, poles = system.dofmap.size, system.poles
        if poles.clear(self.times, np.concatenate([guess[:size], x]).reshape(-1, size)):
            return False
        return poles.crossed(self.sides(system, guess), self.times[1:], x)

    def finite_residual(self, system: System, x: np.ndarray) -> np.ndarray | None:
        """The residual; or None, on all ranks, where a term has no value."""
        try:
            residual, broken = self.residual(x), False
        except NotFiniteError:
            residual, broken = x, True
        return None if system.comm.max(broken) else residual


class Trial(NamedTuple):
    """A point of the line search, and the correction there by the old Jacobian."""

    x: np.ndarray
    residual: np.ndarray
    correction: np.ndarray
    left: np.ndarray
    """The size of the correction in each component."""


class Newton:
    """`history` holds the norm of the residual before each step, and at the end."""

    def __init__(self, system: System, equations: Equations) -> None:
        self.system, self.scales, self.equations = system, system.algebra.scales, equations
        self.history: list[float] = []
        self.sides: np.ndarray | None = None
        """If set, no step may leave these sides of the poles."""
        self._economised = False

    def _norm(self, residual: np.ndarray, fixed: np.ndarray) -> float:
        """BLAS takes care that the squares neither overflow nor vanish."""
        free, comm = np.where(fixed, 0.0, self.scales.net(residual)), self.system.comm
        if not comm.distributed:
            return float(dnrm2(free))
        whole = self.scales.total(free)
        unit = comm.max(np.abs(whole).max()) or 1.0
        return float(unit * np.sqrt(abs(comm.sum((free / unit) @ (whole / unit)))))

    def failure(self, cause: str) -> ConvergenceError:
        shown = [f"{norm:.2e}" for norm in self.history]
        shown = shown if len(shown) < 12 else [*shown[:4], "...", *shown[-6:]]
        remedy = (
            "Give a better first guess with guess=, or approach the parameter's value with "
            "continuation=. There may also be no solution, as past a fold."
            if self.system.manifest.time is None
            else "Take smaller steps. The solution may also blow up near this time."
        )
        return ConvergenceError(
            f"Newton's method did not converge: {cause}. Residuals: {', '.join(shown)}. {remedy}",
            self.history,
        )

    def iterate(self, x: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        system, known = self.system, len(self.history)
        self._economised = False
        try:
            return self._within_poles(x, fixed)
        except ConvergenceError:
            if not self._economised:
                raise
        # Rough solves and old matrices must not be what makes the method fail.
        del self.history[known:]
        system.economical = False
        try:
            return self._within_poles(x, fixed)
        except ConvergenceError:
            system.economical = True
            raise

    def _within_poles(self, x: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Beyond a pole lie roots that mean nothing. If the steps end there, or fail, they are
        taken again and kept short of it. If that fails too, the first outcome stands.
        """
        system, known = self.system, len(self.history)
        if not system.poles.guarded:
            return self._iterate(x, fixed)
        try:
            found = self._iterate(x, fixed)
        except ConvergenceError:
            if (kept := self._on_one_side(x, fixed, known)) is None:
                raise
            return kept
        if not self.equations.crossed(system, x, found):
            return found
        kept = self._on_one_side(x, fixed, known)
        system.poles.failures = system.poles.failures + 1 if kept is None else 0
        return found if kept is None else kept

    def _on_one_side(self, x: np.ndarray, fixed: np.ndarray, known: int) -> np.ndarray | None:
        careful = Newton(self.system, self.equations)
        careful.sides = self.equations.sides(self.system, x)
        try:
            found = careful._iterate(x, fixed)
        except ConvergenceError:
            return None
        self.history[known:] = careful.history
        return found

    def _iterate(self, x: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        scales, residual = self.scales, self.equations.residual(x)
        self.history.append(self._norm(residual, fixed))
        peaks, zeroed, slow, stalls = scales.sizes(x), None, 0, 0
        for count in range(_MOST_STEPS):
            if self.history[-1] == 0:
                return x
            if self.system.manifest.time is None:
                progress.reached(title=f"Newton step {count + 1}, residual {self.history[-1]:.0e}")
            try:
                model = None  # Its factors are freed before the next are made.
                model = self._linearised(x, fixed, zeroed)
            except (SingularSystemError, NotFiniteError) as error:
                if count == 0:
                    raise
                # On the way to a multiple root at zero, the Jacobian fades before the iterate.
                vanished = scales.sizes(x) < _SLIGHT * peaks
                if zeroed is None and vanished.any():
                    x, residual, zeroed = self._zeroed(x, residual, fixed, vanished)
                    if zeroed is not None:
                        continue
                raise self.failure("the Jacobian became singular") from error
            step = model.solve(residual)
            before = scales.sizes(step)
            trial, length = self._search(model, Trial(x, residual, step, before))
            if trial is None:
                return x
            if length == 1 and zeroed is None:
                trial, before = self._with_old_matrix(model, trial, before)
            x, residual, correction, left = trial
            sizes = scales.sizes(x)
            if length == 1:
                small = settled(scales, x, sizes, before, left)
                if np.count_nonzero(small) == len(small):
                    if model.satisfied(residual, np.maximum(sizes, before)):
                        return self._finished(x - correction, fixed)
                elif (small | (left >= STALL * before)).all():
                    stalls += 1
                    if self._only_rounding(model, trial, small, stalls % _PATIENCE == 0):
                        return self._finished(x - correction, fixed)
            slow += length < 1 or not np.count_nonzero((left < STALL * before) & ~small)
            if slow == _MOST_SLOW_STEPS:
                break
            peaks = np.maximum(peaks, sizes)
            if np.count_nonzero(vanished := sizes < EPSILON * peaks):
                x, residual, zeroed = self._zeroed(x, residual, fixed, vanished)
        raise self.failure(f"{count + 1} steps were not enough")

    def _with_old_matrix(
        self, model: Linearisation, trial: Trial, before: np.ndarray
    ) -> tuple[Trial, np.ndarray]:
        """Full steps by the same Jacobian, while they gain more for their cost than a new one.

        Returns the last point, and the size of the step to it.
        """
        scales, system = self.scales, self.system
        slowest = slowest_contraction(system.algebra.effort) if system.economical else 0
        while slowest:
            small = settled(scales, trial.x, scales.sizes(trial.x), before, trial.left)
            if small.all() or not (small | (trial.left < slowest * before)).all():
                break
            self._economised, known = True, len(self.history)
            following = self._try(model, trial, 1)
            if following is None or not (small | (following.left < STALL * trial.left)).all():
                del self.history[known:]
                break
            trial, before = following, trial.left
        return trial, before

    def _finished(self, x: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        if self.system.manifest.time is None:
            self.history[-1] = self._norm(self.equations.residual(x), fixed)
        return x

    def _linearised(
        self, x: np.ndarray, fixed: np.ndarray, zeroed: np.ndarray | None
    ) -> Linearisation:
        """Unknowns that were `zeroed` are held if the Jacobian is singular there, as for u**3."""
        system, data = self.system, self.equations.jacobian(x)
        if self.equations.distant:
            whole = WithDistant(system, data, fixed, self.equations.distant(x))
            return Linearisation(Matrix(self.scales, data), whole, fixed, None)
        try:
            solve = system.factorise(
                data, fixed, checked_later=True, solves=_SOLVES_TO_A_MATRIX, rough=True
            )
            self._economised |= system.economical and not solve.direct
        except SingularSystemError:
            if zeroed is None:
                raise
            solve = system.factorise(data, fixed | zeroed, checked_later=True)
        return Linearisation(Matrix(self.scales, data), solve, fixed, system.gauge.excuse)

    def _zeroed(
        self, x: np.ndarray, residual: np.ndarray, fixed: np.ndarray, vanished: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """No relative test ends the approach to zero, so zero itself is tried."""
        scales = self.scales
        chosen = scales.spread(vanished, len(x)) & ~fixed
        found = self.equations.finite_residual(self.system, zero := np.where(chosen, 0.0, x))
        if found is not None:
            new, old = (
                scales.sizes(scales.total(scales.net(r)) * chosen) for r in (found, residual)
            )
            if (new <= old).all():
                self.history[-1] = self._norm(found, fixed)
                return zero, found, chosen
        return x, residual, None

    def _search(self, model: Linearisation, start: Trial) -> tuple[Trial | None, float]:
        """A better point and the share of the step to it; None if `start` cannot be bettered."""
        length, shortest = 1.0, 0.0
        while (trial := self._try(model, start, length)) is None:
            if length == 1 and (beyond := self._past_a_jump(model, start)) is not None:
                return beyond, length
            sizes = self.scales.sizes(start.x)
            if length in (1, 0.5**_PATIENCE):
                enough = start.left <= _NOISY_DATA * self.scales.variations(start.x)
                small = enough | settled(self.scales, start.x, sizes, start.left, start.left)
                if self._only_rounding(model, start, small, length < 1, _NOISY_DATA):
                    return None, 0.0
                shares = np.maximum(sizes, _SHORTEST_FROM_ZERO * start.left)[~small]
                shortest = _SHORTEST * (shares / start.left[~small]).min(initial=1)
            if (length := length / 2) < shortest:
                raise self.failure("the line search found no better point")
        return trial, length

    def _past_a_jump(self, model: Linearisation, start: Trial) -> Trial | None:
        """Several full steps at once. Where a term jumps, the first may look worse and still be
        right, and shorter ones would only creep up to the jump.
        """
        x = start.x - start.correction
        for _ in range(_PATIENCE if self.system.manifest.jumps_with_state else 0):
            if (residual := self.equations.finite_residual(self.system, x)) is None:
                return None
            try:
                x = x - self._linearised(x, model.fixed, None).solve(residual)
            except (SingularSystemError, NotFiniteError):
                return None
            if trial := self._try(model, start._replace(correction=start.x - x), 1):
                return trial
        return None

    def _try(self, model: Linearisation, start: Trial, length: float) -> Trial | None:
        """Accept a point if the next correction falls, or the residual does."""
        x = start.x - length * start.correction
        sides, times = self.sides, self.equations.times
        if sides is not None and self.system.poles.crossed(sides, times[1:], x):
            return None
        residual = self.equations.finite_residual(self.system, x)
        if residual is None or not (norm := self._norm(residual, model.fixed)) < 1 / UNDERFLOW:
            return None
        correction = model.solve(residual)
        trial = Trial(x, residual, correction, self.scales.sizes(correction))
        if np.count_nonzero(trial.left <= (1 - length / 2) * start.left) < len(trial.left):
            if self.scales.count == 1 and norm > (1 - length / 10) * self.history[-1]:
                return None
            if self.scales.count > 1 and not self._better(model, start, trial, length):
                return None
        self.history.append(norm)
        return trial

    def _better(self, model: Linearisation, start: Trial, trial: Trial, length: float) -> bool:
        """The same tests for a system, with each component and equation in its own units."""
        scales, fixed = self.scales, model.fixed
        units = np.maximum(scales.sizes(start.x), start.left) + UNDERFLOW

        def shrinks(left: np.ndarray) -> bool:
            return dnrm2(left / units) <= (1 - length / 2) * dnrm2(start.left / units)

        with np.errstate(over="ignore", invalid="ignore"):
            if shrinks(trial.left):
                return True
            terms = model.matrix.terms(units)
            new, old = (
                self._norm(scales.net(point.residual) / terms, fixed) for point in (trial, start)
            )
            if new <= (1 - length / 10) * old:
                return True
            # A component that the others are only now raising from nothing has no units yet. It
            # is judged by what its own step does.
            rising = trial.left > units
            if rising.all() or not rising.any() or not shrinks(trial.left * ~rising):
                return False
            rising_step = length * start.correction * scales.spread(rising, len(fixed))
            residual = self.equations.finite_residual(self.system, start.x - rising_step)
            if residual is None:
                return False
            residual = residual - model.matrix.times(length * start.correction - rising_step)
            return shrinks(np.where(rising, scales.sizes(model.solve(residual)), trial.left))

    def _only_rounding(
        self,
        model: Linearisation,
        point: Trial,
        small: np.ndarray,
        thorough: bool,
        limit: float = ACCEPTED,
    ) -> bool:
        """Whether rounding explains the correction in the components where it is not `small`."""
        scales, system = self.scales, self.system
        sizes, noise = scales.sizes(point.x), system.resolution
        if not (small | (point.left <= noise)).all() and (
            thorough or small.any() or model.satisfied(point.residual, sizes, limit)
        ):
            noise = np.maximum(noise, model.noise(point.x))
            # Beside a large offset, a true step may be smaller than this estimate of the noise.
            doubtful = (noise < sizes) & (point.left > _SLIGHT * scales.variations(point.x))
            if not thorough and (doubtful & ~small).any():
                return False
        rest = ~small & ~(point.left <= noise)
        if rest.any():
            step = point.correction * scales.spread(rest, len(point.x))
            if not thorough or not model.hides_rounding(self.equations.jacobian, point.x, step):
                return False
            # Later time steps will meet these errors too.
            system.resolution = np.where(rest, _SCATTER * point.left, system.resolution)
            noise = np.maximum(noise, system.resolution)
        return model.satisfied(point.residual, np.maximum(sizes, noise * ~small / limit), limit)
