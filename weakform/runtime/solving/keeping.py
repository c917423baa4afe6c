"""Which times of a run are kept, also when it ends early."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from weakform.errors import WeakformError, require_choice
from weakform.mesh.communicator import Communicator
from weakform.mesh.mesh import Mesh
from weakform.results.record import Frame
from weakform.runtime.fields.run import Run
from weakform.runtime.fields.solution import Solution
from weakform.runtime.stepping.course import Path
from weakform.runtime.stepping.stepper import Step
from weakform.runtime.stepping.time_grid import TimeGrid, checked_times

_BYTES_KEPT = 256_000_000
_FRAMES_KEPT = 1024
_SAME_TIME = 1e-12
"""As a share of the span."""
Reached = tuple[float, Mesh, np.ndarray, Path, list[Step]]
"""The latest time, mesh and state, and how they came about."""


class Kept:
    """Fills `frames` as the option `keep` asks."""

    def __init__(
        self, keep: object, grid: TimeGrid, comm: Communicator, frames: list[Frame]
    ) -> None:
        self.grid, self.comm, self.frames = grid, comm, frames
        self.wanted = _wanted_times(keep, grid)
        """Those still to come; None stands for all steps."""
        self._may_thin, self._stride = keep is None, 1

    def passed(self, time: float) -> float | None:
        """The next wanted time, if the run has stepped over it."""
        span = self.grid.span
        if self.wanted and (time - self.wanted[0]) * span > _SAME_TIME * span**2:
            return self.wanted.pop(0)
        return None

    def wants(self, time: float, number: int) -> bool:
        if self.wanted is None:
            return number % self._stride == 0 or time == self.grid.end
        due = bool(self.wanted) and abs(self.wanted[0] - time) <= _SAME_TIME * abs(self.grid.span)
        del self.wanted[:due]
        return due or time == self.grid.end

    def add(self, frame: Frame) -> None:
        self.frames.append(frame)
        count = len(self.frames)
        if self._may_thin and frame.time != self.grid.end and count > 4:
            full = count > _FRAMES_KEPT or count * frame.state.nbytes > _BYTES_KEPT
            if self.comm.max(full):
                self.frames[:], self._stride = self.frames[::2], 2 * self._stride

    def number_of(self, frame: Frame) -> int:
        """How many steps lie before a frame, where all steps are wanted."""
        return self._stride * next(k for k, kept in enumerate(self.frames) if kept is frame)


def rescue(error: BaseException, run: Run, kept: Kept, reached: Reached) -> None:
    """Hand the error all that was computed. Other ranks may not have met it, so none is asked."""
    frames, grid, (time, mesh, state, path, taken) = list(run.frames), kept.grid, reached
    if not frames or (time - float(frames[-1].time or 0)) * grid.span > 0:
        frames.append(Frame(time, mesh, state, None, taken[-1].rate if taken else None, path))
    partial = Solution(replace(run, frames=frames), skipped=kept.wanted is not None)
    when = f"{run.labels.time} = {frames[-1].time:.8g}"
    partial.notes = (f"The run was stopped at {when}, short of {grid.end:g}.",)
    vars(error)["solution"] = partial
    error.add_note(f"The solution up to {when} is this exception's attribute `solution`.")


def _wanted_times(keep: object, grid: TimeGrid) -> list[float] | None:
    if keep is None or isinstance(keep, str):
        require_choice("keep", keep, (None, "all", "last"))
        return [] if keep == "last" else None
    times = np.unique(checked_times("keep", keep))[:: 1 if grid.span > 0 else -1]
    fractions = (times - grid.start) / grid.span
    if fractions[0] < -_SAME_TIME or fractions[-1] > 1 + _SAME_TIME:
        raise WeakformError(f"The times in keep must lie between {grid.start:g} and {grid.end:g}.")
    return times.tolist()
