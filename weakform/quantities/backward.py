"""A run in time, gone through from its end. States between checkpoints are computed again."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from weakform.errors import WeakformError, warn
from weakform.quantities.dependence import Dependence
from weakform.quantities.evaluation import Now
from weakform.results.record import Frame
from weakform.runtime.equations.initial import initial_state
from weakform.runtime.linalg.conditioning import DOUBTFUL
from weakform.runtime.stepping.adjoint import Transposer
from weakform.runtime.stepping.choice import stepper_of
from weakform.runtime.stepping.course import CLIP, SETTLE, Course, Move, Path, Trail
from weakform.runtime.stepping.jumps import clipped, evolving, settled, tiny_steps
from weakform.runtime.stepping.schemes import FADED, EnergyConserving, Leapfrog, Radau, Theta
from weakform.runtime.stepping.stepper import Step
from weakform.runtime.stepping.switches import Timeline
from weakform.runtime.stepping.theta import ThetaStepper
from weakform.runtime.stepping.time_grid import TimeGrid

_BYTES_HELD, _FEW_STEPS, _STRETCHES = 256_000_000, 32, 15
"""Steps that are held at once take no more memory. They are so few, or one of so many stretches of
the run, which is more than lies between two of its checkpoints."""
_REPRODUCED = 1e-4
"""A run that is repeated and ends further than this from where it did, is another run."""
_FIRST_COUNT, _MOST_COUNT, _OVER_TOL = 16, 4096, 4
"""Steps that stand in for the matrix exponential must come within this multiple of its `tol`."""
TOO_LONG = (
    "the steps are far longer than diffusion needs to cross a cell, and no boundary value holds "
    "the mean."
)


class _Made(NamedTuple):
    move: Move
    old: np.ndarray
    steps: list[Step]


class Backward:
    def __init__(self, dependence: Dependence, course: Course) -> None:
        self.dependence, self.course, self.system = dependence, course, dependence.system
        system, scheme = self.system, course.scheme
        if course.remeshed or not isinstance(scheme, Theta | Radau | EnergyConserving | Leapfrog):
            raise WeakformError(
                f"sensitivity does not cover {'remesh=' if course.remeshed else scheme}, whose "
                "result does not depend smoothly on the parameters. Solve on one mesh, with Theta "
                "or Radau."
            )
        system.assembler.composite.times = course.times
        system.expect(_FEW_STEPS)
        self.stepper = stepper_of(system, scheme)
        self.stepper.tol = course.tol
        further = dependence.of_lumped_mass()
        self.transposer = Transposer(self.stepper, further, course.balanced)
        self.settler = Transposer(ThetaStepper(system, Theta(1)), further, False)
        self._made: tuple[int, int, list[_Made]] | None = None

    def run(self, frame: Frame, effect: np.ndarray) -> None:
        """`effect` is that of the frame's state."""
        assert isinstance(frame.path, Path)
        time = self.system.inputs.span[0]
        start = initial_state(self.system, time, self.course.options.start)
        if self.course.exponential and frame.path.length:
            known = self._by_radau(start.state, frame)
        else:
            self.path = frame.path
            known = {**self.course.states(self.path), 0: start.state, self.path.length: frame.state}
        for last, first in itertools.pairwise(sorted(known, reverse=True)):
            effect = self._back(first, known[first], last, known.pop(last), effect)
        self.dependence.initial(time, start, effect)
        if self.transposer.condition > DOUBTFUL and self.system.comm.rank == 0:
            warn(f"Rounding errors may have changed the derivatives: {TOO_LONG}")

    @property
    def _most_held(self) -> int:
        vectors = 1 + getattr(self.course.scheme, "stages", 0)
        room = _BYTES_HELD // (vectors * self.course.state_bytes)
        return max(min(max(_FEW_STEPS, self.path.length // _STRETCHES), room), 2)

    def _back(
        self, first: int, state: np.ndarray, last: int, end: np.ndarray, effect: np.ndarray
    ) -> np.ndarray:
        """From the effect of the state after `last` moves, to that of the one after `first`."""
        if last - first > self._most_held:
            stride = max(self._most_held, math.isqrt(last - first))
            marks, states = [*range(first, last, stride), last], [state]
            for a, b in itertools.pairwise(marks[:-1]):
                states.append(self._forward(a, states[-1], b))
            for b, a in itertools.pairwise(marks[::-1]):
                effect, end = self._back(a, states[-1], b, end, effect), states.pop()
            return effect
        for made in reversed(self._recalled(first, state, last, end)):
            effect = self._undo(made, effect)
        return effect

    def _recalled(self, first: int, state: np.ndarray, last: int, end: np.ndarray) -> list[_Made]:
        if self._made is not None and self._made[:2] == (first, last):
            return self._made[2]
        made: list[_Made] = []
        stepper, move = self.stepper, self.path.move(last - 1)
        if isinstance(stepper, ThetaStepper) and move.number >= stepper.scheme.rannacher:
            # Its two ends are all that there is to know of such a step.
            state, length = self._forward(first, state, last - 1, made), stepper.length(*move[:2])
            step = Step(move.start, move.end, length, state, end, stepper.scheme.theta)
            return [*made, _Made(move, state, [step])]
        gap = self._distance(self._forward(first, state, last, made), end, state)
        if not gap <= max(_REPRODUCED, self.course.tol):
            raise WeakformError(
                f"The run cannot be repeated: at the time {move.start:g} it gives other values. "
                "Its data or its values were changed, by a callback or since the solve."
            )
        return made

    def _forward(
        self, first: int, state: np.ndarray, last: int, made: list[_Made] | None = None
    ) -> np.ndarray:
        moves = [self.path.move(k) for k in range(first, last)]
        if len(moves) > 4 and min(move.number for move in moves) >= 0:
            self.stepper.anticipate(np.array([moves[0].start, *(move.end for move in moves)]))
        for move in moves:
            old, steps = state, []
            if move.number == CLIP:
                state = clipped(self.system, move.start, old)
            elif move.number == SETTLE:
                steps = tiny_steps(self.system, move.start, old, move.end)
                state = settled(self.system, move.start, steps)
            else:
                state = self.stepper.step(move.start, old, move.end, move.number)
                steps = self.stepper.taken
            if made is not None:
                made.append(_Made(move, old, steps))
        return state

    def _undo(self, made: _Made, effect: np.ndarray) -> np.ndarray:
        (time, _, number), constraints = made.move, self.system.constraints
        if number == CLIP:
            lower, upper = constraints.bounds(time) or (-np.inf, np.inf)
            sides = np.array([made.old < lower, made.old > upper]) & ~constraints.fixed
            self.dependence.on_obstacles(time, effect, sides)
            return effect * ~sides.any(axis=0)
        if number == SETTLE:
            self.dependence.held(time, effect)
            effect = self.dependence.tied.passed_on(effect)
            effect, extrapolated = effect * ~constraints.fixed, evolving(self.system)
            second = self._step(
                self.settler, made.steps[1], np.where(extrapolated, -effect, effect)
            )
            return self._step(self.settler, made.steps[0], second + 2 * effect * extrapolated)
        for step in reversed(made.steps):
            effect = self._step(self.transposer, step, effect)
        return effect

    def _step(self, transposer: Transposer, step: Step, effect: np.ndarray) -> np.ndarray:
        found, dependence = transposer(step, effect), self.dependence
        for stage in found.stages if dependence.shares else ():
            test, weight = found.multipliers[stage.copy], stage.weight
            if isinstance(weight, np.ndarray):
                test, weight = test * weight, 1.0
            now = Now(stage.time, stage.state, stage.rate)
            dependence.equations(now, test, -weight, stage.explicit)
        for k, time in enumerate(found.times):
            dependence.held(
                time, found.effects[1 + k], None if found.sides is None else found.sides[k]
            )
        return found.effects[0]

    def _distance(self, found: np.ndarray, known: np.ndarray, earlier: np.ndarray) -> float:
        """Relative, in the components that evolve, and in the mean over their nodes."""
        system, gaps = self.system, [0.0]
        for component, block in zip(system.manifest.components, system.dofmap.blocks):
            rows = np.array([found[block] - known[block], known[block], FADED * earlier[block]])
            unit = system.algebra.largest(rows)
            if component.evolves and unit:
                gap, *sizes = np.sqrt(system.comm.sum(((rows / unit) ** 2).sum(axis=1)))
                gaps.append(gap / (max(sizes) or 1.0))
        return float(max(gaps))

    def _by_radau(self, first: np.ndarray, frame: Frame) -> dict[int, np.ndarray]:
        """The matrix exponential has no steps to transpose. Equal ones of Radau's stand in for
        it, as many as reproduce its result. Returns their checkpoints.
        """
        assert frame.time is not None
        start, count = self.system.inputs.span[0], _FIRST_COUNT
        timeline = Timeline(self.system, TimeGrid((start, frame.time), None, None))
        while True:
            self.path = _equal_steps(timeline, count)
            marks = [*range(0, self.path.length, self._most_held), self.path.length]
            known = {0: first}
            for a, b in itertools.pairwise(marks):
                self._made = a, b, []
                known[b] = self._forward(a, known[a], b, self._made[2])
            excess = self._distance(known[marks[-1]], frame.state, first) / self.course.tol
            if excess <= _OVER_TOL or count >= _MOST_COUNT:
                break
            count = min(_MOST_COUNT, math.ceil(count * np.clip(excess ** (1 / 4), 2, 8)))
        if excess > _OVER_TOL and self.system.comm.rank == 0:
            warn(
                f"The derivatives are those of {count} equal steps, which come only within "
                f"{excess * self.course.tol:.0e} of the solution. Solve with scheme=Radau()."
            )
        return known


def _equal_steps(timeline: Timeline, count: int) -> Path:
    """So many over the whole span, and a few at least between any two switches."""
    grid, trail = timeline.grid, Trail()
    time = grid.start
    while time != grid.end:
        start, stop, time = timeline.stretch(time, grid.end)
        share = max((stop - start) / grid.span, 1 / 4)
        times = np.linspace(start, stop, 1 + math.ceil(count * share - 1e-6)).tolist()
        for pair in itertools.pairwise(dict.fromkeys(times)):
            trail.add(*pair, 0)
    return trail.path
