"""The value of a solved leg, and its derivatives, at given spots."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from weakform.errors import WeakformWarning
from weakform.finance.levels.choice import Resolution
from weakform.finance.levels.domain import offset_at, speeds
from weakform.finance.levels.ends import FarValue, averages
from weakform.finance.levels.grading import Zone
from weakform.finance.levels.marching import Course, Marching
from weakform.finance.levels.spots import date_zones, exercise_zones
from weakform.finance.models import Heston
from weakform.finance.problems.equations import leibniz
from weakform.finance.problems.legs import Leg
from weakform.pointwise import as_function
from weakform.runtime.fields.field import derivatives_at
from weakform.runtime.fields.solution import Solution
from weakform.runtime.inputs.coefficients import Resolved
from weakform.runtime.integrals.legendre import gauss
from weakform.runtime.stepping.schemes import Radau

Axes = tuple[int, ...]

_VANISHES = 1e-12
"""An interpolant of zeros and ones is below this only where all its nodes are zero."""
_INSIDE = 1e-3
"""The share of a cell by which a point is moved into it, so that it is located there."""
_FOR_DIFFERENCES, _LEAST_SLACK = 1e-2, 1e-12
"""Solves that are subtracted from each other are iterated further, as far as rounding allows."""


@dataclass(frozen=True)
class Solved:
    leg: Leg
    resolution: Resolution
    shifts: tuple[tuple[str, float], ...] = ()
    """Changes to parameters, which leave the mesh and the frame as they are."""
    stopped: bool = False
    """Whether a spot that runs away to infinity is stopped there and paid, rather than lost."""

    @cached_property
    def speeds(self) -> np.ndarray:
        return np.array(speeds(self.leg))

    @cached_property
    def _given(self) -> dict[str, Any]:
        """All parameters but the state to start from."""
        leg, chosen, shift = self.leg, self.resolution, dict(self.shifts).get("r", 0.0)
        values = {**leg.values, **dict(zip(("c_x", "c_y"), self.speeds))}
        for name, change in self.shifts:
            values[f"{name}_shift" if f"{name}_shift" in values else name] += change
        for side in leg.equation.far_sides:
            lost = side == "right" and chosen.explodes and not self.stopped
            end = chosen.lines[0][-(side == "right")]
            values[f"far_{side}"] = FarValue(leg, end, shift, lost)
        return values | (averages(leg, shift) if leg.equation.averages else {})

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Those of the problem from the first date, or from maturity, back to today."""
        equation, values = self.leg.equation, dict(self._given)
        if self.resolution.lines:
            grid, start = self.course.grid, self.course.start

            def payoff(*x: np.ndarray) -> np.ndarray:
                points = [each.ravel() for each in np.broadcast_arrays(*x)]
                return grid.derivatives(start, points, [()])[0].reshape(np.broadcast(*x).shape)

            return equation.needed(values | {"payoff": payoff})
        formula, strike = equation.payoff / equation.weight, {"K": values["K"]}
        values["payoff"] = as_function(formula, ["x", "y"], "The payoff", strike)
        return equation.needed(values)

    def _on_arrays(self, values: dict[str, Any]) -> dict[str, Any]:
        """With the market data as functions of arrays."""
        market = self.leg.market
        values = values | {name: curve.of for name, curve in market.curves.items()}
        if market.local:
            # The equation is divided by the variance.
            volatility, least = market.curves["sigma"].of, market.least_volatility
            values["sigma"] = lambda *at: np.maximum(np.abs(volatility(*at)), least)
        return values

    @cached_property
    def course(self) -> Course:
        slack = max(self.resolution.slack * (_FOR_DIFFERENCES if self.shifts else 1), _LEAST_SLACK)
        return Marching(self.leg, self.resolution, self._on_arrays(self._given), slack).run()

    @cached_property
    def _outcome(self) -> tuple[Solution, list[str]]:
        """By the whole runtime, which a grid needs only if the user asks for its solution."""
        chosen, given = self.resolution, self._on_arrays(self.parameters)
        inputs = {name: Resolved(each) if callable(each) else each for name, each in given.items()}
        solver = self.leg.equation.solver(chosen.mesh.cell, chosen.degree)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WeakformWarning)
            # Projection keeps the moments of a payoff that is smooth but steep.
            solution = solver.solve(
                chosen.mesh,
                inputs,
                start="project",
                steps=chosen.stretches(self.leg)[-1],
                scheme=Radau(chosen.stages, grading=1),
                progress=False,
            )
        said = []
        for warning in caught:
            if not issubclass(warning.category, WeakformWarning):
                warnings.warn_explicit(
                    warning.message, warning.category, warning.filename, warning.lineno
                )
            # Far from the spot, cells are long and sides are left open on purpose; the error
            # estimate sees what that does.
            elif not any(word in str(warning.message) for word in ("Péclet", "the flow leaves")):
                said.append(str(warning.message))
        return solution, said

    @property
    def solution(self) -> Solution:
        return self._outcome[0]

    @property
    def warned(self) -> list[str]:
        """The solver's warnings. They are held back, since a finer level may answer them."""
        return [] if self.resolution.lines else self._outcome[1]

    @property
    def jumps_move(self) -> bool:
        """Whether the volatility jumps in the spot and in time, as along a front that moves."""
        return self.resolution.jumps and bool(self.leg.market.pieces["sigma"].slivers.any())

    def shifted(self, name: str, shift: float) -> Solved:
        return replace(self, shifts=((name, shift),))

    def derivatives(
        self, logs: np.ndarray, order: int = 0, time: float = 0.0, today: bool = True
    ) -> dict[Axes, np.ndarray]:
        """The value and its derivatives up to `order` along the equation's axes, at log-spots.

        Without `today`, they are those just after a barrier was watched today.
        """
        leg, equation = self.leg, self.leg.equation
        orders = (
            itertools.combinations_with_replacement(range(len(equation.axes)), n)
            for n in range(order + 1)
        )
        wanted = list(itertools.chain(*orders))
        alive = leg.alive(logs) | (equation.watched and (time > 0 or not today))
        points = list((logs[alive] + self.speeds * (leg.maturity - time)).T)
        if isinstance(leg.model, Heston):
            points.append(np.full(len(points[0]), leg.model.v0))
        unweighted = dict(zip(wanted, self._unknown(points, wanted, time)))
        weight = {axes: equation.weights(points, axes) for axes in wanted}
        found = {axes: np.zeros(len(logs)) for axes in wanted}
        found[()][:] = leg.values.get("rebate", 0.0)
        for axes in wanted:
            found[axes][alive] = leibniz(axes, weight.__getitem__, unweighted.__getitem__)
        return found

    def _unknown(self, points: list[np.ndarray], wanted: list[Axes], time: float) -> Any:
        chosen = self.resolution
        if not chosen.lines:
            return derivatives_at(self.solution.at(time) if time else self.solution, points, wanted)
        solved = self
        if time:
            times = np.append(chosen.times[chosen.times > time], time)
            solved = replace(self, resolution=replace(chosen, times=times))
        return solved.course.grid.derivatives(solved.course.state, points, wanted)

    def values(self, logs: np.ndarray, time: float = 0.0) -> np.ndarray:
        found = self.derivatives(logs, 0, time)[()]
        if self.leg.equation.american and not time:
            return np.where(self._surrounded(logs), self.leg.payoff(logs), found)
        if self.leg.today.exercise and not time:
            return np.maximum(found, self.leg.payoff(logs))
        return found

    def after_a_jump(self, logs: np.ndarray) -> np.ndarray:
        """The mean of the value then."""
        jumps, found = self.leg.market.jumps, np.zeros(len(logs))
        assert jumps is not None
        edges = self.resolution.lines[0] - offset_at(self.leg, 0.0)
        shares, weights = gauss(self.resolution.degree + 2)
        for k, x in enumerate(logs[:, 0]):
            cuts = np.union1d(jumps.cuts, (edges - x).clip(jumps.cuts[0], jumps.cuts[-1]))
            z = cuts[:-1, None] + np.diff(cuts)[:, None] * shares
            chances = (jumps.density(z) * np.diff(cuts)[:, None] * weights).ravel()
            found[k] = chances @ self.derivatives((x + z).reshape(-1, 1), today=False)[()]
        return found

    def _surrounded(self, logs: np.ndarray) -> np.ndarray:
        """Whether the nodes around each spot all lie on a payoff that is worth having."""
        course, model, points = self.course, self.leg.model, list(logs.T)
        points += [np.full(len(logs), model.v0)] if isinstance(model, Heston) else []
        (free,) = course.grid.derivatives(1.0 - course.contacts[-1], points, [()])
        return (np.abs(free) < _VANISHES) & (self.leg.payoff(logs) > 0)

    def exercised(self, logs: np.ndarray) -> np.ndarray:
        """Whether each spot lies where the holder exercises today."""
        if self.leg.today.exercise:
            return self.leg.payoff(logs) > np.maximum(self.derivatives(logs)[()], 0)
        if not self.leg.equation.american:
            return np.zeros(len(logs), dtype=bool)
        found = self._surrounded(logs)
        if (shifts := self._to_free_cells(logs)).any():
            # The value leaves the payoff with the payoff's slope, and curves away from it.
            excess = self.smooth_derivatives(logs)[0,] - self.leg.payoff(logs, (0,))
            found |= excess * shifts < 0
        return found & self.leg.may_exercise(logs, 0.0)

    def smooth_derivatives(self, logs: np.ndarray) -> dict[Axes, np.ndarray]:
        """Up to the second. That one jumps at an exercise boundary, so a cell which holds the
        boundary takes them from the next cell, by Taylor's formula.
        """
        found = self.derivatives(logs, 2)
        if (shifts := self._to_free_cells(logs)).any():
            d = self.derivatives(logs + shifts[:, None], 3)
            found[0,] = d[0,] - shifts * (d[0, 0] - shifts / 2 * d[0, 0, 0])
            found[0, 0] = d[0, 0] - shifts * d[0, 0, 0]
        return found

    def _to_free_cells(self, logs: np.ndarray) -> np.ndarray:
        """In 1D, for spots in a cell that is partly exercised, the way into the free neighbour."""
        if not self.leg.equation.american or len(self.leg.equation.axes) > 1:
            return np.zeros(len(logs))
        nodes, shares = self._exercised_shares
        cells = (np.searchsorted(nodes, logs[:, 0]) - 1).clip(1, len(shares) - 2)
        right, left = shares[cells + 1] == 0, shares[cells - 1] == 0
        ends = nodes[cells + right]
        targets = ends + _INSIDE * (nodes[np.where(right, cells + 2, cells - 1)] - ends)
        mixed = (shares[cells] > 0) & (shares[cells] < 1) & (right != left)
        return np.where(mixed, targets - logs[:, 0], 0.0)

    @cached_property
    def _exercised_shares(self) -> tuple[np.ndarray, np.ndarray]:
        """The vertices of a 1D mesh, and the share of each cell's nodes that are exercised."""
        axis, touching = self.course.grid.axes[0], self.exercised_nodes[1][-1]
        return axis.edges, touching[axis.dofs].mean(axis=1)

    @cached_property
    def exercised_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The log-spots of the nodes, and which of them are exercised after each step. For Heston,
        those on the line of the grid that is nearest to today's variance.
        """
        grid, contacts, model = self.course.grid, self.course.contacts, self.leg.model
        x, line = grid.axes[0].nodes, 0
        if isinstance(model, Heston):
            line = int(np.abs(grid.axes[1].nodes - model.v0).argmin())
        touching = contacts.reshape(len(contacts), len(x), -1)[..., line]
        return x, touching & (self.leg.payoff(x[:, None]) > 0)

    @property
    def zones(self) -> list[Zone]:
        """Where the next level needs fine cells."""
        leg = self.leg
        found = date_zones(leg, self.course.bends) if leg.dates else []
        if leg.equation.american and leg.assets == 1:
            found += exercise_zones(leg, *self.exercised_nodes)
        return found
