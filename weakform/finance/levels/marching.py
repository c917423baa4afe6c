"""Solving a leg on a grid, from maturity back to today, with the terms of its generated module."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from weakform.errors import ConvergenceError, NotFiniteError
from weakform.finance.levels.choice import Resolution
from weakform.finance.levels.domain import offset_at
from weakform.finance.levels.ends import FarValue
from weakform.finance.levels.events import Value, just_before
from weakform.finance.problems.legs import Leg
from weakform.native import blas
from weakform.runtime.grids.grid import Grid
from weakform.runtime.grids.krylov import leap
from weakform.runtime.grids.obstacles import ExactContact, SplitContact
from weakform.runtime.grids.operators import Operators
from weakform.runtime.grids.radau import RadauSteps


@dataclass
class Course:
    grid: Grid
    state: np.ndarray = field(init=False)
    """Today's."""
    start: np.ndarray = field(init=False)
    """The state just before the first date, or at maturity."""
    contacts: np.ndarray = field(init=False)
    """For an American, the nodes that are exercised after each step; at a date, just before it."""
    bends: dict[float, np.ndarray] = field(default_factory=dict)
    """By time, the places at which a date made the value bend."""


@dataclass
class Marching:
    leg: Leg
    chosen: Resolution
    given: dict[str, Any]
    slack: float
    """The error that an iteration may leave, over the size of the payoff."""

    @cached_property
    def _operators(self) -> Operators:
        grid = self.chosen.grid()
        cell = "interval" if len(grid.axes) == 1 else "quadrilateral"
        return Operators(self.leg.equation.manifest(cell, grid.degree), grid, self.given, -1.0)

    def run(self) -> Course:
        course, plane = Course(self._operators.grid), len(self.chosen.lines) == 2
        with np.errstate(all="ignore"), blas.one_thread() if plane else nullcontext():
            self._through_dates(course)
        if not np.isfinite(course.state).all():
            raise NotFiniteError("The value overflows: a rate, a jump or the payoff is too large.")
        return course

    def _through_dates(self, course: Course) -> None:
        leg, dates = self.leg, {date.time: date for date in self.leg.dates}
        contacts: list[np.ndarray] = []
        value = Value(
            lambda logs: leg.payoff(logs[:, None])[:, None], leg.seams, np.array(leg.kinks)
        )
        for times in self.chosen.stretches(leg):
            offset = offset_at(leg, times[0])
            if times[0] in dates:
                samples = course.grid.axes[0].nodes - offset
                value = just_before(leg, dates[times[0]], value, samples)
                course.bends[times[0]] = value.bends + offset
                if contacts:
                    paid = leg.payoff(samples[:, None])
                    contacts[-1][-1] = paid >= value.function(samples)[:, 0] - 1e-13 * np.abs(paid)
            for far in self.given.values():
                if isinstance(far, FarValue):
                    far.restart(times, value.function)
            course.start = self._projected(value, offset)
            if leg.equation.american:
                course.state, touching = self._exercised(course.start, times)
                contacts.append(touching)
            else:
                course.state = self._advanced(course.start, times)
            value = self._value(course.state, offset_at(leg, times[-1]))
        if contacts:
            course.contacts = np.concatenate(contacts)

    def _projected(self, value: Value, offset: float) -> np.ndarray:
        """Projection keeps the moments of a value that has kinks, or is smooth but steep."""
        leg, grid = self.leg, self._operators.grid
        first, last = grid.axes[0], grid.axes[-1]
        if leg.assets == 2:

            def across(x: np.ndarray, y: np.ndarray) -> np.ndarray:
                points = grid.mapped(np.stack(np.broadcast_arrays(x, y[:, None])).reshape(2, -1))
                return leg.payoff(points.T) / leg.equation.weights(points)

            return first.projected(lambda x: last.projected(lambda y: across(x, y)).T).ravel()
        columns = first.projected(
            lambda x: value.function(x - offset) / leg.equation.weights([x])[:, None],
            np.concatenate([value.seams, value.bends]) + offset,
        )
        return columns.repeat(grid.size // columns.size)

    def _value(self, state: np.ndarray, offset: float) -> Value:
        axis, weights = self._operators.grid.axes[0], self.leg.equation.weights
        columns = state.reshape(axis.size, -1)

        def function(logs: np.ndarray) -> np.ndarray:
            return axis.values(columns, logs + offset) * weights([logs + offset])[:, None]

        return Value(function, axis.edges - offset, np.zeros(0))

    @cached_property
    def _contact(self) -> ExactContact | SplitContact:
        """Nobody exercises for nothing, if nothing is the least that can be had."""
        operators, obstacle = self._operators, self._operators.obstacle
        obstacle = np.where(obstacle > 0, obstacle, -np.inf) if obstacle.min() >= 0 else obstacle
        if len(self.chosen.lines) == 2:
            return SplitContact(operators, obstacle)
        return ExactContact(operators, obstacle, self.slack / len(self.chosen.times))

    def _exercised(self, state: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        try:
            return self._contact(state, times)
        except ConvergenceError as error:
            raise ConvergenceError(
                "The region of early exercise could not be found. That happens where the drift "
                "swamps the volatility. Give a large yield over a short time as a proportional "
                "dividend instead.",
                error.history,
            ) from error

    @cached_property
    def _radau(self) -> RadauSteps:
        return RadauSteps(self._operators, self.chosen.stages, self.slack / len(self.chosen.times))

    def _advanced(self, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Between dates, Radau's steps use their factorisations again."""
        found = None
        if len(self.chosen.lines) == 2 and not self.leg.dates:
            found = leap(self._operators, state, times[0] - times[-1], self.slack * self.leg.size)
        return self._radau(state, times) if found is None else found
