"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from weakform.errors import UnknownNameError, WeakformError, require_real, warn
from weakform.files import PathLike
from weakform.mesh.mesh import comm_of
from weakform.modules.manifest import Unknown
from weakform.pointwise import Solved, name_of, solved
from weakform.results.record import Frame, Labels, Record, by_unknown, frame_of, labels_of_unknown
from weakform.runtime.fields.field import Field, Space
from weakform.runtime.fields.history import History, Level
from weakform.runtime.fields.interpolant import Interpolant, rounding_of, time_candidates
from weakform.runtime.fields.plotting import plot_over_time
from weakform.runtime.inputs.coefficients import Context, Sampler


class Solution(Field):
    """The field at the last time. For a system, `solution[u]` is one unknown, at all its times.

    `notes` say what was assumed on the way, `residuals` holds the norms of Newton's iteration for
    a steady problem, and `history` is the record of `adapt`, or None.
    """

    def __init__(
        self,
        labels: Labels,
        frames: Sequence[Frame],
        resume: Callable[[Frame, float], Frame] | None = None,
        *,
        skipped: bool = False,
        floating: Sequence[int] = (),
    ) -> None:
        self._labels, self._frames, self._resume = labels, list(frames), resume
        self.notes: tuple[str, ...] = ()
        self.residuals: tuple[float, ...] = ()
        self.history: History | None = None
        self._floating = tuple(floating)
        self._skipped = skipped
        """Whether keep= left out some of the steps."""
        self._parts: dict[tuple[int, str], Solution] = {}
        self.name = ", ".join(unknown.name for unknown in labels.unknowns)
        last = self._frames[-1]
        self._coordinates, self._constants = labels.coordinates, dict(labels.constants)
        self._time = last.time
        self._meanings = {name: [k] for k, name in enumerate(labels.coordinates) if name}
        if labels.time is not None and last.time is not None:
            self._constants[labels.time] = last.time
        self._fields = [
            self._sibling(Space(last.mesh, element), values, name)
            for name, element, values in by_unknown(labels, last)
        ]
        for field in self._fields:
            field.space._coordinates = labels.coordinates

    @property
    def space(self) -> Space:
        """The space of the unknown."""
        if len(self._fields) > 1:
            raise WeakformError(
                f"This solution has the unknowns {self.name}. Pick one: "
                f"solution[{self._fields[0].name}]."
            )
        return self._fields[0].space

    @property
    def values(self) -> np.ndarray:
        """The values at `space.points`; for a system, those of one unknown after another."""
        return self._fields[0].values if len(self._fields) == 1 else self._frames[-1].state

    @property
    def times(self) -> np.ndarray:
        """The times that were kept; none for a steady problem."""
        return np.array([frame.time for frame in self._frames if frame.time is not None])

    @property
    def contact(self) -> np.ndarray:
        """Which of the `values` lie on an obstacle."""
        contact = self._frames[-1].contact
        return (
            np.zeros(self.values.shape, bool)
            if contact is None
            else contact.reshape(self.values.shape)
        )

    def __getitem__(self, unknown: Any) -> Field:
        """The field of an unknown or of one of its components, given as a function or a name."""
        matrix = getattr(unknown, "is_Matrix", False)
        wanted = [name_of(entry) for entry in (unknown if matrix else [unknown])]
        first = 0
        for record, last in zip(self._labels.unknowns, self._fields):
            if wanted == [record.name] or (tuple(wanted) == record.names and matrix):
                return self._part(last, record, first)
            if len(wanted) == 1 and wanted[0] in record.names:
                k = record.names.index(wanted[0])
                scalar = Unknown(wanted[0])
                return self._part(last._component(k, wanted[0]), scalar, first + k)
            first += len(record.names)
        known = (n for u in self._labels.unknowns for n in (u.name, *u.names))
        raise UnknownNameError("unknown", ", ".join(wanted), dict.fromkeys(known))

    def _part(self, last: Field, unknown: Unknown, first: int) -> Field:
        """An unknown whose components start at `first`, and which is `last` at the last time."""
        if self._frames[-1].time is None:
            return last
        if (first, last.name) not in self._parts:
            labels, whole, resume = self._labels, self._frames, self._resume
            count = len(unknown.names)

            def resume_part(frame: Frame, t: float) -> Frame:
                assert resume is not None
                start = next(kept for kept in whole if kept.time == frame.time)
                return frame_of(labels, resume(start, t), first, count)

            frames = [frame_of(labels, frame, first, count) for frame in whole]
            part = Solution(
                labels_of_unknown(labels, unknown, first), frames, resume and resume_part
            )
            part.notes, part._skipped = self.notes, self._skipped
            self._parts[first, last.name] = part
        return self._parts[first, last.name]

    __iter__ = None

    def at(self, t: float) -> Solution:
        """The field at the time `t`. Between kept times it is computed by stepping there."""
        times, t = self.times, require_real("The time", t)
        if not len(times):
            raise WeakformError("This problem is steady, so its solution has no time.")
        nearest = int(np.argmin(np.abs(times - t)))
        if abs(times[nearest] - t) <= rounding_of(times)[nearest]:
            return Solution(self._labels, [self._frames[nearest]])
        if self._resume is None or not times.min() < t < times.max():
            listing = np.array2string(times, threshold=8, separator=", ", precision=6)
            raise WeakformError(
                f"The time {t:g} was not kept; these were: {listing}. It must lie in t_span, and "
                "if keep= is given, be listed there."
            )
        before = np.count_nonzero((t - times) * (times[-1] - times[0]) > 0) - 1
        return Solution(self._labels, [self._resume(self._frames[before], t)])

    def plot(self, ax: Any = None, *, over_time: bool = False, **options: Any) -> Any:
        """As `Field.plot`. With `over_time`, a solution in 1D is drawn as a surface over time."""
        if not over_time:
            return super().plot(ax, **options)
        frames = [Solution(self._labels, [frame]) for frame in self._frames]
        unknown = options.pop("unknown", None)
        fields = [(frame if unknown is None else frame[unknown])._drawn() for frame in frames]
        return plot_over_time(self.times, self._labels.time, fields, ax, **options)

    def _record(self) -> Record:
        labels = self._labels
        if len(labels.unknowns) == 1 and self.name != labels.unknowns[0].name:
            labels = replace(labels, unknowns=super()._record().labels.unknowns)
        known = self.notes, self.residuals, self.history, self._skipped, self._meanings
        return Record(labels, self._frames, *known)

    def _is_earlier(self, time: float | None) -> bool:
        times = self.times
        if time is None or len(times) < 2 or abs(time - times[-1]) <= rounding_of(times)[-1]:
            return False
        return bool(times.min() <= time <= times.max())

    def _taken_at(self, parameters: Mapping[str, object]) -> Field:
        name = self._labels.time
        if name is None or name not in parameters or not self._moves:
            return self
        return self.at(require_real("The time", parameters[name]))

    @property
    def _moves(self) -> bool:
        """Whether this is a whole run, and not the field of one time, such as `at` returns."""
        return len(self._frames) > 1 or self._skipped

    def _sampler(self, context: Context) -> Sampler:
        last = super()._sampler(context)
        candidates = time_candidates(self._labels, context) if self._moves else []
        if not candidates:
            return last
        return Interpolant(
            self._labels, self._frames, self._resume, self._skipped, context, candidates
        )

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_resume": None, "_parts": {}}

    def __repr__(self) -> str:
        last = self._frames[-1]
        when = "" if last.time is None else f" at {self._labels.time} = {last.time:g}"
        head = (
            f"Solution for {self.name}{when}: {len(last.state)} unknowns on "
            f"{len(last.mesh.cells)} cells"
        )
        if (comm := comm_of(last.mesh)).distributed:
            head += f" of rank {comm.rank}, out of {comm.size} ranks"
        return "\n".join([head, *(f"  note: {note}" for note in self.notes)])


def fields_of(solution: Solution) -> list[Field]:
    """Each unknown at the last time."""
    return solution._fields


def frames_of(solution: Solution) -> list[Frame]:
    return solution._frames


def labels_of(solution: Solution) -> Labels:
    return solution._labels


def floating_of(solution: Solution) -> tuple[int, ...]:
    """The components that the problem fixes only up to a constant."""
    return solution._floating


@solved.register
def _(solution: Solution) -> Solved | None:
    return Solved(solution._fields, solution._fields[0].space.points, solution._constants)


def check_times(supplied: Mapping[str, object], names: Sequence[str], start: float) -> None:
    """An initial value or an obstacle has no argument for the time, so it gets the last one."""
    for name in names:
        for role in ("initial", "lower", "upper"):
            given = supplied.get(f"{role}_{name}")
            if not isinstance(given, Solution) or len(times := given.times) < 2:
                continue
            # To go on from the last time with the clock set back is usual.
            if role != "initial" or (start != times[0] and given._is_earlier(start)):
                warn(
                    f"{role}= for {name} is a solution in time, and is taken at its last time, "
                    f"{times[-1]:g}. Pass solution.at(time) for one time; or to follow it, pass "
                    f"{role}=g(..., t) with the solution as the value of the coefficient g."
                )


def load_solution(path: PathLike) -> Solution:
    """Open a solution or field from a .npz file, with its mesh and all kept times."""
    from weakform.results.archive import load

    record = load(path)
    solution = Solution(record.labels, record.frames, skipped=record.skipped)
    solution.notes, solution.residuals = tuple(record.notes), tuple(record.residuals)
    for field in (solution, *solution._fields):
        field._meanings = record.meanings or solution._meanings
    solution.history = History(map(Level._make, record.history)) if record.history else None
    return solution
