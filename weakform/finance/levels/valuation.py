"""The value of a solved leg, and its derivatives, at given spots."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from weakform.errors import WeakformWarning
from weakform.finance.levels.domain import far_value, speeds
from weakform.finance.levels.resolution import Resolution
from weakform.finance.models import Heston
from weakform.finance.problems.equations import leibniz
from weakform.finance.problems.legs import Leg
from weakform.pointwise import as_function
from weakform.runtime.fields.field import Field, derivatives_at
from weakform.runtime.fields.solution import Solution
from weakform.runtime.inputs.coefficients import Resolved

Axes = tuple[int, ...]

_VANISHES = 1e-12
"""An interpolant of zeros and ones is below this only where all its nodes are zero."""
_INSIDE = 1e-3
"""The share of a cell by which a point is moved into it, so that it is located there."""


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
    def parameters(self) -> dict[str, Any]:
        values = {**self.leg.values, **dict(zip(("c_x", "c_y"), self.speeds))}
        for name, shift in self.shifts:
            values[f"{name}_shift" if f"{name}_shift" in values else name] += shift
        for side in self.leg.equation.far_sides:
            chosen, shift = self.resolution, dict(self.shifts).get("r", 0.0)
            end = chosen.mesh.points.min() if side == "left" else chosen.mesh.points.max()
            lost = side == "right" and chosen.explodes and not self.stopped
            values[f"far_{side}"] = far_value(
                self.leg, end, chosen.times, chosen.scheme.stages, shift, lost
            )
        if (equation := self.leg.equation).fitted:
            start, strike = equation.payoff / equation.weight, {"K": values["K"]}
            values["payoff"] = as_function(start, ["x", "y"], "The payoff", strike)
        return equation.needed(values)

    @property
    def _inputs(self) -> dict[str, Any]:
        market, inputs = self.leg.market, dict(self.parameters)
        for name in inputs.keys() & {"far_left", "far_right", "payoff"}:
            inputs[name] = Resolved(inputs[name])
        inputs |= {name: Resolved(curve.of) for name, curve in market.curves.items()}
        if market.local:
            # The equation is divided by the variance.
            volatility, least = market.curves["sigma"].of, market.least_volatility
            inputs["sigma"] = Resolved(lambda *at: np.maximum(np.abs(volatility(*at)), least))
        return inputs

    @cached_property
    def _outcome(self) -> tuple[Solution, list[str]]:
        chosen = self.resolution
        solver = self.leg.equation.solver(chosen.mesh.cell, chosen.degree)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WeakformWarning)
            # Projection keeps the moments of a payoff that is smooth but steep.
            solution = solver.solve(
                chosen.mesh,
                self._inputs,
                start="project",
                steps=chosen.times,
                scheme=chosen.scheme,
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
        return self._outcome[1]

    @property
    def jumps_move(self) -> bool:
        """Whether the volatility jumps in the spot and in time, as along a front that moves."""
        return self.resolution.jumps and bool(self.leg.market.pieces["sigma"].slivers.any())

    def shifted(self, name: str, shift: float) -> Solved:
        return replace(self, shifts=((name, shift),))

    def derivatives(
        self, logs: np.ndarray, order: int = 0, time: float = 0.0
    ) -> dict[Axes, np.ndarray]:
        """The value and its derivatives up to `order` along the equation's axes, at log-spots."""
        leg, equation = self.leg, self.leg.equation
        orders = (
            itertools.combinations_with_replacement(range(len(equation.axes)), n)
            for n in range(order + 1)
        )
        wanted = list(itertools.chain(*orders))
        alive = leg.alive(logs)
        points = list((logs[alive] + self.speeds * (leg.maturity - time)).T)
        if isinstance(leg.model, Heston):
            points.append(np.full(len(points[0]), leg.model.v0))
        unweighted = dict(
            zip(
                wanted,
                derivatives_at(self.solution.at(time) if time else self.solution, points, wanted),
            )
        )
        names = [axis.name for axis in equation.axes]
        weight = {
            axes: as_function(equation.weight, names, "The weight", None, axes)(*points)
            for axes in wanted
        }
        found = {axes: np.zeros(len(logs)) for axes in wanted}
        found[()][:] = leg.values.get("rebate", 0.0)
        for axes in wanted:
            found[axes][alive] = leibniz(axes, weight.__getitem__, unweighted.__getitem__)
        return found

    def values(self, logs: np.ndarray, time: float = 0.0) -> np.ndarray:
        found = self.derivatives(logs, 0, time)[()]
        if self.leg.equation.american and not time:
            return np.where(self._surrounded(logs), self.leg.payoff(logs), found)
        return found

    def _surrounded(self, logs: np.ndarray) -> np.ndarray:
        """Whether the nodes around each spot all lie on a payoff that is worth having."""
        solution, model = self.solution, self.leg.model
        points = (
            np.column_stack([logs, np.full(len(logs), model.v0)])
            if isinstance(model, Heston)
            else logs
        )
        free = Field(solution.space, ~solution.contact)(*points.T)
        return (np.abs(free) < _VANISHES) & (self.leg.payoff(logs) > 0)

    def exercised(self, logs: np.ndarray) -> np.ndarray:
        """Whether each spot lies where the holder exercises today."""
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
        points, degree = self.solution.space.points, self.resolution.degree
        line = self.leg.spot_line(points)
        touching = self.solution.contact[line] & (self.leg.payoff(points[line]) > 0)
        cells = np.lib.stride_tricks.sliding_window_view(touching, degree + 1)[::degree]
        return points[line[::degree], 0], cells.mean(axis=1)
