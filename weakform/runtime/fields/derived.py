"""A field that is computed from a solution, and so is known at each of its times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from weakform.mesh.mesh import Mesh
from weakform.results.record import Record
from weakform.runtime.fields.field import Field, Space
from weakform.runtime.fields.run import Instant, Run

Compute = Callable[[Instant], tuple[Space, np.ndarray]]


class Derived(Field):
    """It stands for the last time. Files and animations ask for the others."""

    def __init__(self, run: Run, compute: Compute, name: str) -> None:
        labels, frame, _ = run.last
        super().__init__(*compute(run.last), name)
        self._coordinates, self._constants = labels.coordinates, dict(labels.constants)
        self._meanings = {name: [k] for k, name in enumerate(labels.coordinates) if name}
        self._time, self._clock = frame.time, labels.time
        if labels.time is not None and frame.time is not None:
            self._constants[labels.time] = frame.time
        self._whole: Mesh | None = None if self.space.mesh is frame.mesh else frame.mesh
        self._series = (run, compute) if len(run.frames) > 1 else None

    def _kept_times(self) -> np.ndarray:
        return self._series[0].times if self._series else np.zeros(0)

    def _at_time(self, time: float | None) -> Derived:
        if self._series is None or time is None or time == self._time:
            return self
        return Derived(self._series[0].at(time), self._series[1], self.name)

    def _record(self, series: bool = False) -> Record:
        record = super()._record()
        frames = [record.frames[0]._replace(time=self._time)]
        if series and self._series:
            frames = [self._at_time(t)._record().frames[0] for t in self._kept_times().tolist()]
        return record._replace(labels=replace(record.labels, time=self._clock), frames=frames)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_series": None}
