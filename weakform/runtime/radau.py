"""Steps of the Radau IIA methods."""

from __future__ import annotations

from functools import cache, cached_property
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
    values: list[complex]
    """The eigenvalues of `slopes`; one stands for a conjugate pair."""
    left: np.ndarray
    right: np.ndarray


@cache
def tableau(stages: int) -> Tableau:
    # Some versions of NumPy return these real roots as complex numbers.
    nodes = (np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real) + 1) / 2
    nodes[-1] = 1.0
    powers = np.arange(1, stages + 1)
    slopes = powers * nodes[:, None] ** (powers - 1) @ np.linalg.inv(nodes[:, None] ** powers)
    values, right = np.linalg.eig(slopes)
    kept = values.imag >= 0
    distinct = [value if value.imag else value.real for value in values[kept]]
    weighted = (right * (1 + (values.imag > 0)))[:, kept]
    return Tableau(nodes, slopes, distinct, np.linalg.inv(right)[kept], weighted)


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
        if self.plain:
            return self._linear_step(times, state, length)

        def stages(x: np.ndarray) -> zip:
            values = x.reshape(count, -1)
            return zip(times, values, slopes @ (values - state))

        def residual(x: np.ndarray) -> np.ndarray:
            if (
                operator.constant
                and operator.load.constant
                and (x.reshape(count, -1) == state).all()
            ):
                return np.concatenate([operator.residual(start, state)] * count)
            return np.concatenate([operator.residual(*stage) for stage in stages(x)])

        def jacobian(x: np.ndarray) -> np.ndarray:
            if operator.constant:
                return self._blocks[0] / length + self._blocks[1]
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

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """Constant matrices, as they couple the stages of a step of length one."""
        slopes = self.tableau.slopes[:, :, None]
        return slopes * self.operator.mass(0.0), np.eye(len(slopes))[
            :, :, None
        ] * self.operator.stiffness(0.0)

    def _linear_step(self, times: list[float], state: np.ndarray, length: float) -> np.ndarray:
        operator, indices = self.operator, self.constraints.indices
        product, stiffness = self.system.layout.pattern.product, operator.stiffness(0.0)
        loads = (
            operator.load(0.0) if operator.load.constant else np.array([*map(operator.load, times)])
        )
        residual = np.empty((len(times), len(state)))
        residual[:] = product(stiffness, state) - loads
        values = (
            np.array([self.constraints.values(time) for time in times])
            if self.constraints.any
            else None
        )
        if values is not None and (values != state[indices]).any():
            change = np.zeros_like(residual)
            change[:, indices] = values - state[indices]
            for row, own, rate in zip(residual, change, self.tableau.slopes @ change / length):
                row += product(stiffness, own) + product(operator.mass(0.0), rate)
        solve = self.remembered((length, 0.0), lambda: self._decoupled(0.0, state, length))
        result = state - solve(residual)[-len(state) :]
        if values is not None:
            result[indices] = values[-1]
        return result

    def _decoupled(self, time: float, state: np.ndarray, length: float) -> Solve:
        """With the same matrices at all stages, they separate along the eigenvectors of
        `slopes`.
        """
        mass, stiffness = self.operator.mass(time, state), self.operator.jacobian(time, state)
        _, _, values, left, right = self.tableau
        solvers = [self.system.factorise(value / length * mass + stiffness) for value in values]

        def solve(residual: np.ndarray) -> np.ndarray:
            rows = left @ residual.reshape(-1, len(state))
            for k, value in enumerate(values):
                rows[k] = solvers[k](rows[k] if value.imag else rows[k].real)
            return (right @ rows).real.ravel()

        return solve
