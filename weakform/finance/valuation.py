"""The value of a solved leg, and its derivatives, at given spots."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

import weakform as wf
from weakform.finance.equations import leibniz
from weakform.finance.legs import Leg
from weakform.finance.models import Heston
from weakform.finance.resolution import Resolution, speeds
from weakform.pointwise import as_function

Axes = tuple[int, ...]


@dataclass(frozen=True)
class Solved:
    leg: Leg
    resolution: Resolution
    shifts: tuple[tuple[str, float], ...] = ()
    """Changes to parameters, which leave the mesh and the frame as they are."""

    @cached_property
    def speeds(self) -> np.ndarray:
        return np.array(speeds(self.leg))

    @cached_property
    def parameters(self) -> dict[str, Any]:
        values = {**self.leg.values, **dict(zip(("c_x", "c_y"), self.speeds))}
        for name, shift in self.shifts:
            values[f"{name}_shift" if f"{name}_shift" in values else name] += shift
        return self.leg.equation.needed(values)

    @cached_property
    def solution(self) -> wf.Solution:
        chosen = self.resolution
        solver = self.leg.equation.solver(chosen.mesh.cell, chosen.degree)
        with warnings.catch_warnings():
            # The error estimate sees any wiggle that a warning of the solver could point to.
            warnings.simplefilter("ignore", wf.WeakformWarning)
            return solver.solve(
                chosen.mesh,
                self.parameters,
                steps=chosen.times,
                scheme=chosen.scheme,
                progress=False,
            )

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
        own = dict(
            zip(wanted, (self.solution.at(time) if time else self.solution)._at(points, wanted))
        )
        names = [axis.name for axis in equation.axes]
        weight = {
            axes: as_function(equation.weight, names, "The weight", None, axes)(*points)
            for axes in wanted
        }
        found = {axes: np.zeros(len(logs)) for axes in wanted}
        found[()][:] = leg.values.get("rebate", 0.0)
        for axes in wanted:
            found[axes][alive] = leibniz(axes, weight.__getitem__, own.__getitem__)
        if equation.american:
            found[()] = np.maximum(found[()], leg.payoff(logs))
        return found

    def exercised(self, logs: np.ndarray) -> np.ndarray:
        """Whether the nodes around each spot all lie on a payoff that is worth having."""
        if not self.leg.equation.american:
            return np.zeros(len(logs), dtype=bool)
        solution, model = self.solution, self.leg.model
        points = (
            np.column_stack([logs, np.full(len(logs), model.v0)])
            if isinstance(model, Heston)
            else logs
        )
        free = wf.Field(solution.space, ~solution.contact)(*points.T)
        return (np.abs(free) < 1e-12) & (self.leg.payoff(logs) > 0)
