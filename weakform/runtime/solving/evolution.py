"""The loop over time steps."""

from __future__ import annotations

import copy
import itertools
from dataclasses import replace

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
from weakform.runtime.fields.run import Run
from weakform.runtime.fields.solution import Solution, fields_of
from weakform.runtime.kernels.features import narrow_features
from weakform.runtime.posedness.diagnostics import Monitor
from weakform.runtime.solving.keeping import Kept, Reached, rescue
from weakform.runtime.solving.origin import Origin
from weakform.runtime.solving.rates import needs_rates
from weakform.runtime.stepping import exponential
from weakform.runtime.stepping.choice import checked_scheme, stepper_of
from weakform.runtime.stepping.course import CLIP, SETTLE, Course, Path, TimeOptions, Trail
from weakform.runtime.stepping.jumps import check_undamped, clipped, holding, settled, tiny_steps
from weakform.runtime.stepping.leapfrog import LeapfrogStepper
from weakform.runtime.stepping.responses import Responses
from weakform.runtime.stepping.schemes import Characteristics, Radau, Theta
from weakform.runtime.stepping.stability import check_stable
from weakform.runtime.stepping.step_control import Controller
from weakform.runtime.stepping.stepper import Step, Stepper
from weakform.runtime.stepping.switches import Timeline
from weakform.runtime.stepping.theta import ThetaStepper
from weakform.runtime.stepping.time_grid import TimeGrid

_STEPS_AHEAD = 64
_FIRST_STEP = (1 / 16, 2 / 16, 3 / 16, 1 / 4, 1 / 2, 3 / 4)
_TIMES_LOOKED_AT = 8
_CHOSEN_ALIKE = 24
_STRETCH = 1000


class Evolution:
    def __init__(
        self, origin: Origin, system: System, grid: TimeGrid, options: TimeOptions
    ) -> None:
        self.origin, self.grid, self.options, self.system = origin, grid, options, system
        self.scheme = checked_scheme(system, options.scheme)
        if options.remesh is not None:
            system.refuse_kinds("remesh=")
            system.require_lagrange("remesh=")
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
        self.monitor = Monitor(grid.start, grid.end, bool(grid.count))
        size = 8 * system.dofmap.global_size // system.comm.size + 1
        quiet, tol = replace(options, keep="last", callback=None), 0.0 if grid.count else self.tol
        self.course = origin.course = Course(grid, quiet, self.scheme, tol, size)
        self.kept = Kept(options.keep, grid, system.comm, self.course.frames)
        self.trail, self.rough = Trail(grid), False
        self._taken: list[Step] = []
        self._reached: Reached | None = None
        self.timeline = Timeline(system, grid)
        self._times = self.timeline.telling_times(
            min(grid.count or _TIMES_LOOKED_AT, _TIMES_LOOKED_AT)
        )
        system.assembler.composite.times = self.course.times = self._times

    @property
    def _conditional(self) -> bool:
        return isinstance(self.scheme, Theta) and self.scheme.theta < 0.5

    def _stepper(self, system: System) -> Stepper:
        system.expect(self._solves())
        by_default = (
            self.options.scheme is None and isinstance(self.scheme, Radau) and not self.grid.count
        )
        if by_default and exponential.suits(system):
            return exponential.ExponentialStepper(system, self.grid.span, self.tol)
        stepper = stepper_of(system, self.scheme)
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
        try:
            with self.monitor.explaining():
                try:
                    return self._run()
                except SingularSystemError as error:
                    raise self.system.explained(error) from None
        except (Exception, KeyboardInterrupt) as error:
            if self._reached is not None:
                self.stepper.release()
                rescue(error, self._so_far(), self.kept, self._reached)
            raise
        finally:
            self._reached, self._taken = None, []
            self.origin.freeze(self.system)

    def repeated_to(self, target: float) -> Frame:
        """The frame of one time, with no checks of the solution and no word to the user."""
        time, state, number = self.grid.start, self._first_state(), 0
        controller = self._controller()
        while time != target:
            self._keep(time, state, number)
            time, state = self._advance(controller, time, state, number, target)
            number += 1
        return self._frame(time, state)

    def _run(self) -> Solution:
        grid, options = self.grid, self.options
        time, state, number = grid.start, self._first_state(), 0
        controller = self._controller()
        for _ in range(2 if options.remesh else 0):
            self._fit_mesh(time, state, number, controller)
            state = self._first_state()
        path = self._keep(time, state, number)
        needs_rates(self.stepper)  # While the mass is at hand.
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
            while (passed := self.kept.passed(time)) is not None:
                self.kept.frames.append(self._walk(*before, path, number, passed))
            number += 1
            self.monitor.step(self.stepper, before, time, state, number)
            if grid.count and self.system.manifest.responses and not skipped:
                skipped = self._skipped(responses, before, time, state)
            path = self._keep(time, state, number)
            if options.callback is not None:
                options.callback(time, self._solution([self._frame(time, state.copy())]))
            progress.reached((time - grid.start) / grid.span)
        self.stepper.release()
        found = self.monitor.finish()
        found += controller.regrowth.notes.values() if controller else ()
        found += skipped + self.timeline.notes(self.stepper)
        found += narrow_features(self.system.assembler, self._times, state)
        thinned = self.kept.wanted is not None and len(self.kept.frames) <= number
        solution = Solution(self._so_far(), skipped=thinned, floating=self.system.gauge.floating)
        solution.notes = (*self.system.notes(), *self.monitor.lifted, *self.monitor.said, *found)
        solution.notes += (*self.system.algebra.note(),)
        for note in (*self.system.free_bodies(), *found) if self.system.comm.rank == 0 else ():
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

    def _so_far(self) -> Run:
        resume = self._resume if self.kept.wanted is None else None
        return Run(self.system.labels, self.kept.frames, resume, self.origin)

    def _solution(self, frames: list[Frame]) -> Solution:
        return Solution(Run(self.system.labels, frames, None, self.origin))

    def _frame(self, time: float, state: np.ndarray) -> Frame:
        needed = self._taken and needs_rates(self.stepper)
        mesh, contact = self.system.mesh, self.system.contact(time, state)
        rate = self._taken[-1].rate if needed else None
        return Frame(time, mesh, state, contact, rate, self.trail.path)

    def _first_state(self) -> np.ndarray:
        time, self.trail, self._taken = self.grid.start, Trail(self.grid), []
        state, self.rough, _ = initial_state(self.system, time, self.options.start)
        self.monitor.start(self.stepper, time, state)
        if self.monitor.lifted:
            state, self.rough = self._across(time, state, self.grid.span / 64)[0], True
        if self.system.algebraic or self.system.starts_untied:
            length = self.grid.time(1) - time if self.grid.count else self.grid.span / 64
            held = holding(self.system, time, state)
            if isinstance(self.stepper, ThetaStepper):
                check_undamped(self.stepper, held, np.linspace(time, self.grid.end, 8))
            # Meeting such a constraint kicks the rates, and its force divides by a step twice.
            for stretched in [_STRETCH * length] * 2 if held else [length]:
                state = self._settled(time, state, stretched)
        return state

    def _settled(self, time: float, state: np.ndarray, length: float) -> np.ndarray:
        self.trail.add(time, length, SETTLE)
        return settled(self.system, time, tiny_steps(self.system, time, state, length))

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
        if isinstance(self.stepper, LeapfrogStepper):
            self.stepper.check_stable(time, state, self.grid.longest(), self.grid.span)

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
                times, self._taken = controller.accepted
                for pair in itertools.pairwise(times):
                    self.trail.add(*pair, number)
                self.course.exponential |= getattr(self.stepper, "served", False)
                return reached if time == stop else time, state
            if start != stop:
                self.monitor.between(start, stop)
                state, rough = self._given_step(start, state, stop, number, rough), False
            time = reached
        return time, state

    def _across(self, time: float, state: np.ndarray, length: float) -> tuple[np.ndarray, bool]:
        """The state just after a switch, and whether boundary values or obstacles jumped there."""
        system, constraints = self.system, self.system.constraints
        moved = clipped(system, time, state)
        imposed, jumped = constraints.impose(moved, time), False
        for block in system.dofmap.blocks:
            gap, size = (system.algebra.largest(v[block]) for v in (imposed - state, imposed))
            jumped |= gap > JUMP * size
        if constraints.bounded:
            self.trail.add(time, 0.0, CLIP)
        # Only these schemes look at the old state's equations, which hold no more.
        looks_back = isinstance(self.stepper, ThetaStepper) and 0.5 <= self.stepper.scheme.theta < 1
        if looks_back and (jumped or system.algebraic):
            moved = self._settled(time, moved, length)
        return moved, jumped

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
                    self.trail.add(start, stop, number)
                self._taken = self.stepper.taken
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

    def _walk(
        self, time: float, state: np.ndarray, path: Path, number: int, target: float
    ) -> Frame:
        """The frame at a time between steps; the run itself is not altered by it."""
        controller, run = self._controller(), (self.trail, self._taken)
        self.trail = Trail(before=path)
        try:
            while time != target:
                time, state = self._advance(controller, time, state, number, target)
                number += 1
            return self._frame(time, state)
        finally:
            self.trail, self._taken = run

    def _resume(self, frame: Frame, target: float) -> Frame:
        self._move_to(frame.mesh)
        assert isinstance(frame.path, Path)
        number = self.kept.number_of(frame)
        return self._walk(float(frame.time or 0.0), frame.state, frame.path, number, target)

    def _keep(self, time: float, state: np.ndarray, number: int) -> Path:
        path = self.trail.path
        self._reached = time, self.system.mesh, state, path, self._taken
        if number % self.course.stride == 0:
            self.course.keep(path, state)
        if self.stepper.balances:
            self.course.balanced = True
        if self.kept.wants(time, number):
            self.kept.add(self._frame(time, state))
        return path
