"""What a solve returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from weakform.errors import WeakformError, require_real, warn
from weakform.files import PathLike
from weakform.mesh.mesh import comm_of
from weakform.modules.manifest import Manifest
from weakform.pointwise import Meanings, Parameters, Solved, solved
from weakform.results.record import Choice, Frame, Labels, Record, choices, declared_values
from weakform.runtime.fields.choosing import chosen
from weakform.runtime.fields.field import Field, Space
from weakform.runtime.fields.history import History, Level
from weakform.runtime.fields.interpolant import Interpolant, time_candidates
from weakform.runtime.fields.plotting import plot_over_time
from weakform.runtime.fields.run import Instant, Run
from weakform.runtime.inputs.coefficients import Context, Sampler
from weakform.services import service


class Solution(Field):
    """The field at the last time. For a system, `solution[u]` is one unknown, at all its times.

    `notes` say what was assumed on the way, `residuals` holds the norms of Newton's iteration for
    a steady problem, and `history` is the record of `adapt`, or None.
    """

    def __init__(
        self,
        run: Run,
        choice: Choice | None = None,
        *,
        skipped: bool = False,
        floating: Sequence[int] = (),
    ) -> None:
        self._run, self._choice = replace(run, frames=list(run.frames)), choice
        shown = self._run if choice is None else self._run.of(choice)
        self._labels, self._frames, self._resume = shown.labels, shown.frames, shown.resume
        self.notes: tuple[str, ...] = ()
        self.residuals: tuple[float, ...] = ()
        self.history: History | None = None
        self._floating = tuple(floating)
        self._skipped = skipped
        """Whether keep= left out some of the steps."""
        self._parts: dict[Choice, Solution] = {}
        self._extras: dict[str, Solution] = {}
        """The fields that were saved with it."""
        labels, last = self._labels, self._frames[-1]
        self._take_names(labels, last.time)
        self._fields = [
            self._sibling(Space(last.mesh, element), values, choice.unknown.name)
            for choice, element, values in declared_values(labels, last)
            if not choice.unknown.uniform and not choice.unknown.rate_of
        ]
        self.name = ", ".join(field.name for field in self._fields)
        entries = {
            choice.unknown.name: choice.unknown.entries for choice in choices(labels.unknowns)
        }
        for field in self._fields:
            field._entries = entries[field.name]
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
        if len(self._fields) == 1:
            return self._fields[0].values
        if len(self._fields) == len(self._labels.unknowns):
            return self._frames[-1].state
        return np.concatenate([field.values.ravel() for field in self._fields])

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

    def __getitem__(self, unknown: Any) -> Any:
        """An unknown or one of its components, given as a function or a name.

        `solution[u.diff(t)]` is the rate of one of second order. A global unknown is a number.
        """
        if isinstance(unknown, str) and unknown in self._extras:
            return self._extras[unknown]
        choice = self._chosen(unknown)
        if not choice.unknown.uniform:
            return self._part(choice)
        values = Solution(replace(self._run, frames=self._run.frames[-1:]), choice).values[..., 0]
        return values if values.ndim else values.item()

    def _part(self, choice: Choice) -> Solution:
        if choice not in self._parts:
            part = self._parts[choice] = Solution(self._run, choice, skipped=self._skipped)
            part.notes, part.residuals, part.history = self.notes, self.residuals, self.history
            part._mean(self._meanings)
        return self._parts[choice]

    def _chosen(self, unknown: Any, among_all: bool = False) -> Choice:
        whole = choices(self._run.labels.unknowns)
        own = whole if among_all or self._choice is None else [self._choice]
        return chosen(unknown, own, whole, self._labels.time, self._extras)

    def _mean(self, meanings: Meanings) -> None:
        for field in (self, *self._fields):
            field._meanings = meanings

    __iter__ = None

    def at(self, t: float) -> Solution:
        """The field at the time `t`. Between kept times it is computed by stepping there."""
        found = Solution(self._run.at(t), self._choice)
        found._extras = {name: extra._at_time(t) for name, extra in self._extras.items()}
        return found

    def integrate(self, integral: object, parameters: Parameters | None = None) -> Any:
        """The value of an expression times a measure: a number, or an array.

        It may hold the unknowns, their derivatives, and the parameters, coefficients and time of
        the solve. `parameters` gives values to other symbols and functions, such as measurements.
        """
        return service("integrate")(self._run.last, integral, parameters)

    def derived(
        self,
        expression: object,
        *,
        name: str | None = None,
        element: str | int | None = None,
        parameters: Parameters | None = None,
    ) -> Field:
        """A scalar, vector or matrix expression, as for `integrate`, projected in L2.

        The field is continuous inside each region, and may jump between regions. `element` is a
        name such as "P2" or "DG0"; by default, of the highest degree among the unknowns, and
        discontinuous if any of them is.
        """
        return service("derived")(self._run, self._skipped, expression, name, element, parameters)

    def reaction(self, boundary: object, unknown: object = None) -> Any:
        """The integral of the outward flux over a part that carries values, from the residual.

        `unknown` is needed where several have values there. A vector gives an array.
        """
        choice = self._choice if unknown is None else self._chosen(unknown, among_all=True)
        return service("reaction")(self._run.last, boundary, choice)

    def sensitivity(self, integral: object, parameters: Parameters | None = None) -> dict[str, Any]:
        """By the name of each parameter, the derivative of `integrate(integral, parameters)`.

        A coefficient gets a number, a dict by region or a `Field`, as it was given.
        """
        return service("sensitivity")(self._run.last, integral, parameters)

    def plot(self, ax: Any = None, *, over_time: bool = False, **options: Any) -> Any:
        """As `Field.plot`. With `over_time`, a solution in 1D is drawn as a surface over time."""
        if not over_time:
            return super().plot(ax, **options)
        unknown = options.pop("unknown", None)
        shown = self if unknown is None else self[unknown]
        part = options.pop("part", None)
        fields = [Solution(Run(shown._labels, [f]))._drawn().of_part(part) for f in shown._frames]
        return plot_over_time(self.times, self._labels.time, fields, ax, **options)

    def _components(self) -> dict[str, object] | None:
        own = (choice.unknown for choice in choices(self._labels.unknowns))
        names = [name for unknown in own if not unknown.rate_of for name in unknown.scalars]
        return {name: self[name] for name in names} if len(names) > 1 else None

    def _parts_of(self) -> tuple[object, object]:
        choice = self._chosen(self._fields[0].name)
        if choice.imaginary is None or not self._moves or len(self._fields) > 1:
            return super()._parts_of()
        real, imaginary = (
            self._part(choice._replace(first=first, imaginary=None)) for first in choice.firsts
        )
        return real, imaginary

    def _shown(self) -> Sequence[Field]:
        return self._fields if len(self._fields) > 1 else [self]

    def _kept_times(self) -> np.ndarray:
        return self.times

    def _at_time(self, time: float | None) -> Solution:
        if time is None or time == self._time or not self._moves:
            return self
        found = self.at(time)
        found.name = self.name
        return found

    def _frozen(self) -> Field:
        if not self._moves:
            return super()._frozen()
        return Solution(replace(self._run, origin=None), self._choice, skipped=self._skipped)

    def _record(self, series: bool = False) -> Record:
        labels = self._labels
        if len(labels.unknowns) == 1 and self.name != labels.unknowns[0].name:
            own = super()._record().labels
            labels = replace(labels, unknowns=own.unknowns, rows=own.rows)
        known = self.notes, self.residuals, self.history, self._skipped, self._meanings
        return Record(labels, self._frames, *known)

    def _is_earlier(self, time: float | None) -> bool:
        return self._run.is_earlier(time)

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
        if len(self._labels.unknowns) > 1:
            return self._part(self._chosen(self._fields[0].name))._sampler(context)
        candidates = time_candidates(self._labels, context) if self._moves else []
        if not candidates:
            return last
        return Interpolant(
            self._labels, self._frames, self._resume, self._skipped, context, candidates
        )

    def __getstate__(self) -> dict[str, object]:
        run = Run(self._labels, self._frames).bare()
        lost: dict[str, object] = {"_resume": None, "_choice": None, "_parts": {}}
        return {**vars(self), **lost, "_run": run, "_frames": run.frames}

    def __copy__(self) -> Solution:
        other = Solution.__new__(Solution)
        vars(other).update(vars(self), _parts={})
        return other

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


def frames_of(solution: Solution) -> Sequence[Frame]:
    return solution._frames


def labels_of(solution: Solution) -> Labels:
    return solution._labels


def instant_of(solution: Solution) -> Instant:
    return solution._run.last


def floating_of(solution: Solution) -> tuple[int, ...]:
    """The components that the problem fixes only up to a constant."""
    return solution._floating


@solved.register
def _(solution: Solution) -> Solved | None:
    return Solved(solution._fields, solution._fields[0].space.points, solution._constants)


def follows_time(field: Field, context: Context) -> bool:
    """Whether, as that coefficient, it is more than the field of one time."""
    moves = isinstance(field, Solution) and field._moves
    return moves and bool(time_candidates(cast(Solution, field)._labels, context))


def check_times(supplied: Mapping[str, object], manifest: Manifest, start: float) -> None:
    """An initial value or an obstacle has no argument for the time, so it gets the last one."""
    names = manifest.names
    second = {names[k] for k in manifest.rates}
    for name in names:
        start_of = supplied.get(f"initial_{name}")
        rates = (
            (u.rate_of for u in start_of._run.labels.unknowns)
            if isinstance(start_of, Solution)
            else ()
        )
        if name in second and any(rates) and f"initial_rate_{name}" not in supplied:
            warn(
                f"initial= for {name} is a solution that has a rate, but the run starts with "
                "another. To go on from it, pass initial_rate=solution[u.diff(t)] too; to start "
                "from rest, pass a plain field."
            )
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

    def opened(record: Record) -> Solution:
        solution = Solution(Run(record.labels, record.frames), skipped=record.skipped)
        solution.notes, solution.residuals = tuple(record.notes), tuple(record.residuals)
        solution._mean(record.meanings or solution._meanings)
        solution.history = History(map(Level._make, record.history)) if record.history else None
        return solution

    solution, *extras = map(opened, load(path))
    solution._extras = {extra.name: extra for extra in extras}
    return solution
