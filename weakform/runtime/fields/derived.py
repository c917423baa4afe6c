"""A field that is computed from a solution, and so is known at each of its times."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from weakform.errors import require_real
from weakform.mesh.mesh import Mesh
from weakform.results.record import Frame, Record
from weakform.runtime.fields.field import Field, Space
from weakform.runtime.fields.interpolant import time_candidates
from weakform.runtime.fields.run import Instant, Run
from weakform.runtime.fields.solution import Solution
from weakform.runtime.inputs.coefficients import Context, as_data

Compute = Callable[[Instant], tuple[Space, np.ndarray]]


class Derived(Field):
    """It stands for the last time. The others are computed when they are asked for."""

    def __init__(self, run: Run, compute: Compute, name: str, skipped: bool = False) -> None:
        labels, frame, _ = run.last
        super().__init__(*compute(run.last), name)
        self._take_names(labels, frame.time)
        self._whole: Mesh | None = None if self.space.mesh is frame.mesh else frame.mesh
        self._series = (run, compute) if len(run.frames) > 1 or skipped else None
        self._skipped = skipped

    @property
    def times(self) -> np.ndarray:
        """Those that the solution kept."""
        return (
            self._series[0].times
            if self._series
            else np.array([self._time] * (self._time is not None))
        )

    def at(self, t: float) -> Derived:
        """The field at the time `t`."""
        if self._series is None:
            Run(self._record().labels, self._record().frames).at(t)
            return self
        return Derived(self._series[0].at(t), self._series[1], self.name)

    def _kept_times(self) -> np.ndarray:
        return self.times

    def _at_time(self, time: float | None) -> Derived:
        return self if self._series is None or time is None or time == self._time else self.at(time)

    def _taken_at(self, parameters: Mapping[str, object]) -> Field:
        time = parameters.get(self._clock or "")
        return self if time is None else self._at_time(require_real("The time", time))

    def _is_earlier(self, time: float | None) -> bool:
        return self._series is not None and self._series[0].is_earlier(time)

    def _as_data(self, context: Context) -> Field:
        """For a coefficient that has a time, it is followed as a solution is."""
        labels = replace(self._record().labels, time=self._clock)
        if self._series is None or not time_candidates(labels, context):
            return self

        def resume(_: Frame, time: float) -> Frame:
            return self.at(time)._record().frames[0]

        whole = self._series[0].resume is not None
        run = Run(labels, self._record(series=True).frames, resume if whole else None)
        return Solution(run, skipped=self._skipped)

    def _record(self, series: bool = False) -> Record:
        record = super()._record()
        frames = [record.frames[0]._replace(time=self._time)]
        if series and self._series:
            frames = [self._at_time(t)._record().frames[0] for t in self._kept_times().tolist()]
        return record._replace(labels=replace(record.labels, time=self._clock), frames=frames)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_series": None}


@as_data.register
def _(field: Derived, context: Context) -> object:
    return field._as_data(context)
