"""The span of a run in time, and the steps that the user gave."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from weakform.errors import WeakformError, require_count, require_real

MAX_STEPS = 100_000_000


class TimeGrid:
    """The times of given steps. Equal or graded ones are computed as needed, not stored."""

    def __init__(self, t_span: Any, steps: object, grading: float | None) -> None:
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

    def around(self, times: np.ndarray) -> np.ndarray:
        """The ends of the steps in which the given times lie, rising."""
        if self.times is not None:
            return np.sort(self.times)
        shares = np.clip((times - self.start) / self.span, 0, 1) ** (1 / self.grading)
        steps = np.floor(shares * self.count)
        ends = np.minimum(np.concatenate([steps, steps + 1]), self.count)
        return np.unique(self.start + self.span * (ends / self.count) ** self.grading)

    @property
    def alike(self) -> float:
        """How many steps in a row have one length, on average."""
        if self.times is None:
            return self.count if self.grading == 1 else 1
        lengths = np.diff(self.times)
        return self.count / (1 + np.count_nonzero(np.abs(lengths[1:] / lengths[:-1] - 1) > 1e-9))

    def longest(self) -> float:
        if self.times is not None:
            return float(np.abs(np.diff(self.times)).max())
        return abs(self.end - self.time(self.count - 1))


def checked_times(name: str, values: object) -> np.ndarray:
    try:
        times = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        times = np.zeros(0)
    if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
        raise WeakformError(f"{name} must be a list of finite times here, not {values!r}.")
    return times
