"""The states behind a solution, at one time and at all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from weakform.errors import WeakformError, require_real
from weakform.results.record import Choice, Frame, Labels, frame_of, labels_of_choice
from weakform.runtime.fields.interpolant import rounding_of


class Instant(NamedTuple):
    """All the unknowns at one time."""

    labels: Labels
    frame: Frame
    origin: object
    """What is known of the solve; None for a solution that was loaded."""


@dataclass(frozen=True)
class Run:
    """All the unknowns at all the kept times. `resume` steps from a frame to a time."""

    labels: Labels
    frames: Sequence[Frame]
    resume: Callable[[Frame, float], Frame] | None = None
    origin: object = None

    @property
    def times(self) -> np.ndarray:
        return np.array([frame.time for frame in self.frames if frame.time is not None])

    @property
    def last(self) -> Instant:
        return Instant(self.labels, self.frames[-1], self.origin)

    def is_earlier(self, time: float | None) -> bool:
        """Whether the time lies among those before the last."""
        times = self.times
        if time is None or len(times) < 2 or abs(time - times[-1]) <= rounding_of(times)[-1]:
            return False
        return bool(times.min() <= time <= times.max())

    def at(self, t: float) -> Run:
        times, t = self.times, require_real("The time", t)
        if not len(times):
            raise WeakformError("This problem is steady, so its solution has no time.")
        nearest = int(np.argmin(np.abs(times - t)))
        if abs(times[nearest] - t) <= rounding_of(times)[nearest]:
            return replace(self, frames=[self.frames[nearest]], resume=None)
        if self.resume is None or not times.min() < t < times.max():
            listing = np.array2string(times, threshold=8, separator=", ", precision=6)
            raise WeakformError(
                f"The time {t:g} was not kept; these were: {listing}. It must lie in t_span, and "
                "if keep= is given, be listed there."
            )
        before = int(np.count_nonzero((t - times) * (times[-1] - times[0]) > 0)) - 1
        return replace(self, frames=[self.resume(self.frames[before], t)], resume=None)

    def of(self, choice: Choice) -> Run:
        """One unknown alone."""
        labels, whole, resume = self.labels, self.frames, self.resume

        def resume_part(frame: Frame, t: float) -> Frame:
            assert resume is not None
            start = next(kept for kept in whole if kept.time == frame.time)
            return frame_of(labels, resume(start, t), choice)

        frames = [frame_of(labels, frame, choice) for frame in whole]
        return Run(labels_of_choice(labels, choice), frames, resume and resume_part)

    def bare(self) -> Run:
        """Its values alone."""
        return Run(self.labels, [Frame(*frame[:4]) for frame in self.frames])
