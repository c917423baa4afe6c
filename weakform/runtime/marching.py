"""Choosing the steps: as the user gave them, or to meet a tolerance."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from weakform.errors import (
    ConvergenceError,
    NotFiniteError,
    WeakformError,
    require_count,
    require_real,
)
from weakform.runtime.gram import integrals
from weakform.runtime.stepper import Stepper

MAX_STEPS = 100_000_000


class Grid:
    """The times of given steps. Equal or graded ones are computed as needed, not stored."""

    def __init__(self, t_span: Any, steps: Any, grading: float | None) -> None:
        self.times: np.ndarray | None = None
        self.count, self.grading = 0, grading or 1.0
        if isinstance(steps, numbers.Number):
            self.count = require_count("steps", steps, 1, MAX_STEPS)
        elif steps is not None:
            self.times = checked_times("steps", steps)
            self.count = len(self.times) - 1
            t_span = self.times[[0, -1]] if t_span is None else t_span
        if t_span is None or np.shape(t_span) != (2,):
            raise WeakformError(
                f"The problem depends on time, so it needs t_span=(start, end), not {t_span!r}."
            )
        self.start, self.end = (require_real("t_span", time) for time in t_span)
        self.span = self.end - self.start
        if self.span == 0:
            raise WeakformError(
                f"t_span starts and ends at {self.start:g}; give two different times."
            )
        if self.times is not None:
            ends = np.abs(self.times[[0, -1]] - [self.start, self.end]).max() <= 1e-9 * abs(
                self.span
            )
            if not ends or not (np.diff(self.times) * self.span > 0).all():
                raise WeakformError(
                    f"The times in steps must run from {self.start:g} to {self.end:g}, each beyond "
                    f"the one before; they are {np.array2string(self.times, threshold=8)}."
                )

    def time(self, k: int) -> float:
        if k == self.count:
            return self.end
        if self.times is not None:
            return float(self.times[k]) if k else self.start
        return self.start + self.span * (k / self.count) ** self.grading

    def longest(self) -> float:
        if self.times is not None:
            return float(np.abs(np.diff(self.times)).max())
        return abs(self.end - self.time(self.count - 1))


def checked_times(name: str, values: Any) -> np.ndarray:
    try:
        times = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        times = np.zeros(0)
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
        raise WeakformError(f"{name} must be a list of finite times here, not {values!r}.")
    return times


class Controller:
    """Step-size control by comparing one step with two of half its length.

    Lengths are the span over powers of two, so that few factorisations serve all steps.
    """

    def __init__(self, span: float, tol: float) -> None:
        self.span, self.tol, self.length, self.scale = span, tol, span / 64, 0.0
        self._weights: tuple[Any, Any] = (None, None)

    def advance(
        self, stepper: Stepper, time: float, state: np.ndarray, end: float, number: int
    ) -> tuple[float, np.ndarray]:
        failure: Exception | None = None
        while abs(self.length) > max(1e-15 * abs(self.span), 1e-14 * abs(time)):
            target = end if abs(end - time) <= abs(self.length) * 1.001 else time + self.length
            middle = (time + target) / 2
            try:
                coarse = stepper.step(time, state, target, number)
                fine = stepper.step(
                    middle, stepper.step(time, state, middle, number), target, number
                )
                error = self._error(stepper, coarse, fine, abs((target - time) / self.span))
            except (ConvergenceError, NotFiniteError) as caught:
                failure, error = caught, np.inf
            if error <= 1:
                if error < 0.7 / 2**stepper.order and abs(self.length) < abs(self.span) / 16:
                    self.length *= 2
                return target, fine
            self.length /= 2 if error < 4**stepper.order else 4
        if isinstance(failure, NotFiniteError):
            raise failure
        raise ConvergenceError(
            f"The step size fell to nothing at the time {time:.8g}. The solution may blow up "
            "there, or tol may be too small.",
            getattr(failure, "history", ()),
        ) from failure

    def _error(self, stepper: Stepper, coarse: np.ndarray, fine: np.ndarray, share: float) -> float:
        """The L2 error of the unknowns that evolve, over what this step may add."""
        system = stepper.system
        if self._weights[0] is not system:
            evolving = system.layout.spread([c.evolves for c in system.module.components])
            weights = np.abs(integrals(system.mesh, system.layout)) * evolving
            self._weights = (
                system,
                weights + 0.5 * weights.mean() * evolving * (max(system.layout.degrees) > 1),
            )
        with np.errstate(all="ignore"):
            squares = np.array([fine, fine - coarse]) ** 2 @ self._weights[1]
        size, gap = np.sqrt(system.team.sum(squares))
        if not np.isfinite(size + gap):
            return np.inf
        # Errors of the steps add up, but a very short step need not be accurate in proportion.
        allowed = (
            self.tol * max(size, 1e-3 * self.scale) * max(share, 0.1 if stepper.order > 2 else 1e-3)
        )
        error = 0.0 if gap == 0 else gap / allowed if allowed else np.inf
        # A rejected step also shows how large a solution will be that starts from rest.
        self.scale = max(self.scale, size) if gap <= 2 * size else self.scale
        return float(error)
