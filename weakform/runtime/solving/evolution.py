"""The loop over time steps."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakform import progress
from weakform.errors import (
    ConvergenceError,
    NotFiniteError,
    SingularSystemError,
    WeakformError,
    require_callable,
    require_choice,
    require_real,
    warn,
)
from weakform.mesh.mesh import Mesh
from weakform.results.record import Frame
from weakform.runtime.equations.initial import JUMP, initial_state, interpolated
from weakform.runtime.equations.system import System
from weakform.runtime.fields.remeshing import Remesh, fitted_mesh
from weakform.runtime.fields.solution import Solution, fields_of
from weakform.runtime.kernels.features import narrow_features
from weakform.runtime.posedness.diagnostics import Monitor
from weakform.runtime.stepping import exponential
from weakform.runtime.stepping.characteristics import CharacteristicStepper
from weakform.runtime.stepping.radau import RadauStepper
from weakform.runtime.stepping.responses import Responses
from weakform.runtime.stepping.schemes import Characteristics, Radau, Scheme, Theta
from weakform.runtime.stepping.stability import check_stable
from weakform.runtime.stepping.step_control import Controller
from weakform.runtime.stepping.stepper import Stepper
from weakform.runtime.stepping.switches import Timeline
from weakform.runtime.stepping.theta import ThetaStepper
from weakform.runtime.stepping.time_grid import TimeGrid, checked_times

STEPPERS: dict[type, Callable[..., Stepper]] = {
    Theta: ThetaStepper,
    Radau: RadauStepper,
    Characteristics: CharacteristicStepper,
}
"""By the class of a scheme: what makes its stepper, from a system and the scheme."""

_BYTES_KEPT = 256_000_000
_FRAMES_KEPT = 1024
_STEPS_AHEAD = 64
_FIRST_STEP = (1 / 16, 2 / 16, 3 / 16, 1 / 4, 1 / 2, 3 / 4)
_TINY = 1e-6
"""The share of a step in which the state settles to its constraints, and does little else."""
_TIMES_LOOKED_AT = 8
_CHOSEN_ALIKE = 24


@dataclass(frozen=True)
class TimeOptions:
    """The options of a run in time, as `Solver.solve` describes them."""

    scheme: Scheme | None = None
    tol: float | None = None
    start: str = "auto"
    keep: object = None
    callback: Callable[[float, Solution], object] | None = None
    remesh: Remesh | None = None


class Evolution:
    def __init__(self, system: System, grid: TimeGrid, options: TimeOptions) -> None:
        self.grid, self.options, self.system = grid, options, system
        self.scheme = _scheme(system, options.scheme)
        self.tol = require_real("tol", 1e-6 if options.tol is None else options.tol, positive=True)
        self.stepper = self._stepper(system)
        require_choice("start", options.start, ("auto", "interpolate", "project"))
        if options.remesh is not None and not isinstance(options.remesh, Remesh):
            raise WeakformError(f"remesh takes a weakform.Remesh, not {options.remesh!r}.")
        if options.callback is not None:
            require_callable("callback", options.callback, "time", "field")
        if grid.count and options.tol is not None:
            raise WeakformError("Give either steps, or a tol by which steps are chosen; not both.")
        if not grid.count and (isinstance(self.scheme, Characteristics) or self._conditional):
            raise WeakformError(f"{self.scheme} needs steps: a count, or the times.")
        self.wanted = _wanted_times(options.keep, grid)
        self.monitor = Monitor(grid.start, grid.end, bool(grid.count))
        self.frames: list[Frame] = []
        self.stride, self.rough = 1, False
        self.timeline = Timeline(system, grid)
        self._times = self.timeline.telling_times(
            min(grid.count or _TIMES_LOOKED_AT, _TIMES_LOOKED_AT)
        )
        system.assembler.composite.times = self._times

    @property
    def _conditional(self) -> bool:
        return isinstance(self.scheme, Theta) and self.scheme.theta < 0.5

    def _stepper(self, system: System) -> Stepper:
        kind = next(kind for kind in STEPPERS if isinstance(self.scheme, kind))
        system.expect(self._solves())
        by_default = self.options.scheme is None and kind is Radau and not self.grid.count
        if by_default and exponential.suits(system):
            return exponential.ExponentialStepper(system, self.grid.span, self.tol)
        stepper = STEPPERS[kind](system, self.scheme)
        stepper.tol = 0.0 if self.grid.count else self.tol
        return stepper

    def _solves(self) -> float:
        """About how many steps will share a matrix."""
        grid, remesh = self.grid, self.options.remesh
        return min(
            grid.alike if grid.count else _CHOSEN_ALIKE,
            remesh.every if isinstance(remesh, Remesh) else np.inf,
        )

    def _controller(self) -> Controller | None:
        if self.grid.count:
            return None
        return Controller(self.grid.span, self.tol, self.timeline, self.system.manifest.names)

    def _move_to(self, mesh: Mesh) -> None:
        if mesh is not self.system.mesh:
            self.system = System(self.system.inputs, mesh, self.system.settings)
            self.system.assembler.composite.times = self._times
            self.stepper = self._stepper(self.system)

    def run(self) -> Solution:
        with self.monitor.explaining():
            try:
                return self._run()
            except SingularSystemError as error:
                raise self.system.explained(error) from None

    def _run(self) -> Solution:
        grid, options = self.grid, self.options
        time, state, number = grid.start, self._first_state(), 0
        controller = self._controller()
        for _ in range(2 if options.remesh else 0):
            self._fit_mesh(time, state, number, controller)
            state = self._first_state()
        self._keep(time, state, number)
        responses = Responses()
        skipped: list[str] = []
        while time != grid.end:
            if options.remesh and number and number % options.remesh.every == 0:
                present = self._fit_mesh(time, state, number, controller)
                state = interpolated(self.system, present, "The solution")
                state = self.system.constraints.impose(state, time)
            self._check(time, state, number)
            if grid.count > 16 and number % _STEPS_AHEAD == 0:
                coming = range(number, min(number + _STEPS_AHEAD, grid.count) + 1)
                self.stepper.anticipate(np.array([grid.time(k) for k in coming]))
            before = time, state
            time, state = self._advance(controller, time, state, number, grid.end)
            while self.wanted and (time - self.wanted[0]) * grid.span > 1e-12 * grid.span**2:
                self.frames.append(self._walk(*before, number, self.wanted.pop(0)))
            number += 1
            self.monitor.step(self.stepper, before, time, state, number)
            if grid.count and self.system.manifest.responses and not skipped:
                skipped = self._skipped(responses, before, time, state)
            self._keep(time, state, number)
            if options.callback is not None:
                options.callback(time, self._solution([self.system.frame(time, state.copy())]))
            progress.reached((time - grid.start) / grid.span)
        self.stepper.release()
        found = self.monitor.finish()
        found += controller.regrowth.notes.values() if controller else ()
        found += skipped + self.timeline.notes(self.stepper)
        found += narrow_features(self.system.assembler, self._times, state)
        solution = Solution(
            self.system.labels,
            self.frames,
            self._resume if self.wanted is None else None,
            skipped=self.wanted is not None and len(self.frames) <= number,
            floating=self.system.gauge.floating,
        )
        solution.notes = (*self.system.notes(), *self.monitor.lifted, *self.monitor.said, *found)
        solution.notes += (*self.system.algebra.selection.note(),)
        for note in found if self.system.comm.rank == 0 else ():
            warn(note)
        return solution

    def _skipped(
        self, responses: Responses, before: tuple[float, np.ndarray], time: float, state: np.ndarray
    ) -> list[str]:
        if not (text := responses.passed_over(self.system, before[1], state)):
            return []
        return [
            f"The steps do not resolve {text}: between {self.system.manifest.time} = "
            f"{before[0]:.6g} and {time:.6g} the solution passes over a peak of it. Take shorter "
            "steps, or leave out steps= so that they are chosen."
        ]

    def _solution(self, frames: list[Frame]) -> Solution:
        return Solution(self.system.labels, frames)

    def _first_state(self) -> np.ndarray:
        time = self.grid.start
        state, self.rough = initial_state(self.system, time, self.options.start)
        self.monitor.start(self.stepper, time, state)
        if self.monitor.lifted:
            state, self.rough = self._across(time, state, self.grid.span / 64)[0], True
        if self.system.algebraic:
            length = self.grid.time(1) - time if self.grid.count else self.grid.span / 64
            state = self.system.constraints.impose(self._settled(time, state, length), time)
        return state

    def _settled(self, time: float, state: np.ndarray, length: float) -> np.ndarray:
        """Two tiny implicit steps find the values that the constraints imply at this time."""
        tiny = np.sign(length) * max(_TINY * abs(length), 64 * np.spacing(abs(time)))
        euler = ThetaStepper(self.system, Theta(1))
        first = euler.step(time, state, time + tiny, 0)
        second = euler.step(time + tiny, first, time + 2 * tiny, 1)
        evolving = self.system.dofmap.spread([c.evolves for c in self.system.manifest.components])
        return np.where(evolving, 2 * first - second, second)

    def _fit_mesh(
        self, time: float, state: np.ndarray, number: int, controller: Controller | None
    ) -> Solution:
        """Move to a mesh that suits the coming steps, as a trial run of them shows.

        Returns the present.
        """
        assert self.options.remesh is not None
        every, controller = self.options.remesh.every, copy.copy(controller)
        seen = [self._solution([self.system.frame(time, state)])]
        for k in range(every):
            time, state = self._advance(controller, time, state, number + k, self.grid.end)
            if k in (every // 2, every - 1) or time == self.grid.end:
                seen.append(self._solution([self.system.frame(time, state)]))
            if time == self.grid.end:
                break
        # A kink in the initial data is projected, and is gone too soon to deserve the vertices.
        shown = seen[self.rough and number == 0 :]
        self._move_to(
            fitted_mesh(
                [f for each in shown for f in fields_of(each)], self.options.remesh.vertices
            )
        )
        return seen[0]

    def _check(self, time: float, state: np.ndarray, number: int) -> None:
        """Coefficients that change are looked at again, about eight times in a run."""
        if number and (
            self.stepper.operator.constant
            and not self.options.remesh
            or number % (self.grid.count // 8 + 1)
        ):
            return
        if self._conditional and self.scheme.check_stability:  # type: ignore[union-attr]
            check_stable(self.stepper, time, state, self.grid.longest(), self.grid.span)  # type: ignore[arg-type]

    def _advance(
        self,
        controller: Controller | None,
        time: float,
        state: np.ndarray,
        number: int,
        limit: float,
    ) -> tuple[float, np.ndarray]:
        """One step, which does not go beyond `limit`. A given step is cut at each switch."""
        if controller is None:
            end = self.grid.time(number + 1)
            limit = limit if (end - limit) * self.grid.span > 0 else end
        rough = self.rough and number == 0
        while time != limit:
            start, stop, reached = self.timeline.stretch(time, limit)
            if start != time and start != stop:
                length = stop - start if controller is None else controller.length
                state, jumped = self._across(start, state, min(length, stop - start, key=abs))
                rough = rough or jumped
            if start != stop and controller is not None:
                time, state = controller.advance(self.stepper, start, state, stop, number)
                return reached if time == stop else time, state
            if start != stop:
                self.monitor.between(start, stop)
                state, rough = self._given_step(start, state, stop, number, rough), False
            time = reached
        return time, state

    def _across(self, time: float, state: np.ndarray, length: float) -> tuple[np.ndarray, bool]:
        """The state just after a switch, and whether boundary values or obstacles jumped there."""
        system, constraints = self.system, self.system.constraints
        imposed, jumped = constraints.impose(state, time), False
        if (bounds := constraints.bounds(time)) is not None:
            imposed = np.where(constraints.fixed, imposed, np.clip(imposed, *bounds))
        for block in system.dofmap.blocks:
            gap, size = (system.algebra.largest(v[block]) for v in (imposed - state, imposed))
            jumped |= gap > JUMP * size
        # An obstacle moves the state at once. As a force within a step, it would throw it too far.
        state = np.where(constraints.fixed, state, imposed)
        # Only these schemes look at the old state's equations, which hold no more.
        looks_back = isinstance(self.scheme, Theta) and 0.5 <= self.scheme.theta < 1
        if looks_back and (jumped or system.algebraic):
            state = constraints.impose(self._settled(time, state, length), time)
        return state, jumped

    def _given_step(
        self, time: float, state: np.ndarray, end: float, number: int, rough: bool
    ) -> np.ndarray:
        inner: list[float] = []
        if rough and isinstance(self.scheme, Radau) and (number or not self.scheme.grading):
            inner = [time + share * (end - time) for share in _FIRST_STEP]
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                for start, stop in itertools.pairwise(dict.fromkeys([time, *inner, end])):
                    state = self.stepper.step(start, state, stop, number)
                if not np.isfinite(state.sum()):
                    raise NotFiniteError(
                        f"The solution is not finite at the time {end:g}. The step may be too long "
                        "for the explicit terms, or the solution may blow up."
                    )
        except ConvergenceError as error:
            raise ConvergenceError(
                f"In the step to the time {end:g}: {error}", error.history
            ) from None
        return state

    def _walk(self, time: float, state: np.ndarray, number: int, target: float) -> Frame:
        """The frame at a time between steps; the run itself is not altered by it."""
        controller = self._controller()
        while time != target:
            time, state = self._advance(controller, time, state, number, target)
            number += 1
        return self.system.frame(time, state)

    def _resume(self, frame: Frame, target: float) -> Frame:
        self._move_to(frame.mesh)
        number = self.stride * next(k for k, kept in enumerate(self.frames) if kept is frame)
        return self._walk(float(frame.time or 0.0), frame.state, number, target)

    def _keep(self, time: float, state: np.ndarray, number: int) -> None:
        if self.wanted is None:
            kept = number % self.stride == 0
        else:
            kept = bool(self.wanted) and abs(self.wanted[0] - time) <= 1e-12 * abs(self.grid.span)
            self.wanted = self.wanted[kept:]
        if kept or time == self.grid.end:
            self.frames.append(self.system.frame(time, state))
            count = len(self.frames)
            thinned = self.options.keep is None and time != self.grid.end and count > 4
            full = count > _FRAMES_KEPT or count * state.nbytes > _BYTES_KEPT
            if thinned and self.system.comm.max(full):
                self.frames, self.stride = self.frames[::2], 2 * self.stride


def _scheme(system: System, scheme: Scheme | None) -> Scheme:
    if scheme is None:
        return Radau() if system.operator("explicit").empty else Theta(0.5, rannacher=2)
    if not isinstance(scheme, tuple(STEPPERS)):
        raise WeakformError(
            f"scheme must be Theta(θ), Radau() or Characteristics(), not {scheme!r}."
        )
    return scheme


def _wanted_times(keep: object, grid: TimeGrid) -> list[float] | None:
    """None stands for all steps."""
    if keep is None or isinstance(keep, str):
        require_choice("keep", keep, (None, "all", "last"))
        return [] if keep == "last" else None
    times = np.unique(checked_times("keep", keep))[:: 1 if grid.span > 0 else -1]
    fractions = (times - grid.start) / grid.span
    if fractions[0] < -1e-12 or fractions[-1] > 1 + 1e-12:
        raise WeakformError(f"The times in keep must lie between {grid.start:g} and {grid.end:g}.")
    return times.tolist()
