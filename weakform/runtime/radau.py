"""Steps of the Radau IIA methods."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from weakform.errors import WeakformError
from weakform.runtime.algebra import Solve
from weakform.runtime.newton import Equations
from weakform.runtime.schemes import Radau
from weakform.runtime.stepper import Stepper
from weakform.runtime.system import System


class Tableau(NamedTuple):
    nodes: np.ndarray
    slopes: np.ndarray
    """The rates at the stages from their increments, for a step of length one."""
    modes: list[tuple[complex, np.ndarray, np.ndarray]]
    """Eigenvalues of `slopes` with left and right vectors; one stands for a conjugate pair."""


@cache
def tableau(stages: int) -> Tableau:
    nodes = (np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1])) + 1) / 2
    nodes[-1] = 1.0
    powers = np.arange(1, stages + 1)
    slopes = powers * nodes[:, None] ** (powers - 1) @ np.linalg.inv(nodes[:, None] ** powers)
    values, right = np.linalg.eig(slopes)
    modes = [
        (value, row, 2 * column) if value.imag else (value.real, row.real, column.real)
        for value, row, column in zip(values, np.linalg.inv(right), right.T)
        if value.imag >= 0
    ]
    return Tableau(nodes, slopes, modes)


class RadauStepper(Stepper):
    """F(t_i, U_i, W_i) = 0 at each stage, where W is the slope of the polynomial through them."""

    def __init__(self, system: System, scheme: Radau) -> None:
        super().__init__(system, system.operator("implicit", "convection"))
        if not system.operator("explicit").empty:
            raise WeakformError("Radau treats every term implicitly. For explicit(), use Theta.")
        self.tableau, self.order = tableau(scheme.stages), 2 * scheme.stages - 1
        self.fixed = np.tile(self.constraints.fixed, scheme.stages)

    def step(self, start: float, state: np.ndarray, end: float, number: int) -> np.ndarray:
        operator, constraints, length = self.operator, self.constraints, self.length(start, end)
        times = [*(start + length * self.tableau.nodes[:-1]), end]
        slopes, count = self.tableau.slopes / length, len(times)

        def stages(x: np.ndarray) -> zip:
            values = x.reshape(count, -1)
            return zip(times, values, slopes @ (values - state))

        def residual(x: np.ndarray) -> np.ndarray:
            return np.concatenate([operator.residual(*stage) for stage in stages(x)])

        def jacobian(x: np.ndarray) -> np.ndarray:
            data = slopes[:, :, None] * np.array([operator.mass(*s) for s in stages(x)])[:, None]
            for k, stage in enumerate(stages(x)):
                data[k, k] += operator.jacobian(*stage)
            return data

        x = np.concatenate([constraints.impose(state, time) for time in times])
        bounds = None
        if constraints.bounded:
            lower, upper = zip(*map(constraints.bounds, times))  # type: ignore[misc]
            bounds = np.concatenate(lower), np.concatenate(upper)
        equations = Equations(residual, jacobian, self.fixed, operator.linear, bounds)
        found = self.solve(
            equations, x, (length, 0.0), lambda: self._decoupled((start + end) / 2, state, length)
        )
        return found[-len(state) :].copy()

    def _decoupled(self, time: float, state: np.ndarray, length: float) -> Solve:
        """With the same matrices at all stages, they separate along the eigenvectors of `slopes`."""
        mass, stiffness = self.operator.mass(time, state), self.operator.jacobian(time, state)
        modes = [
            (self.system.factorise(value / length * mass + stiffness), row, column[:, None])
            for value, row, column in self.tableau.modes
        ]

        def solve(residual: np.ndarray) -> np.ndarray:
            rows = residual.reshape(-1, len(state))
            return sum((column * own(row @ rows)).real for own, row, column in modes).ravel()

        return solve
