"""What all implicit steps share: solving their equations, and reusing factorisations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakform.errors import NotFiniteError
from weakform.runtime.algebra import Solve
from weakform.runtime.newton import TOLERANCE, Equations
from weakform.runtime.obstacles import solve_equations
from weakform.runtime.operators import Operator
from weakform.runtime.system import System

_FACTORISATIONS_KEPT = 3
_EPSILON = float(np.finfo(float).eps)


class Stepper:
    order = 1

    def __init__(self, system: System, operator: Operator) -> None:
        self.system, self.operator, self.constraints = system, operator, system.constraints
        self.solvers: dict[tuple[float, float], Solve] = {}
        """By step length and variant, the latest last."""
        self.last_length = 0.0
        self.plain = operator.constant and not system.algebraic and not self.constraints.bounded
        """Whether a step is one solve with a matrix that depends on its length alone."""

    def step(self, start: float, state: np.ndarray, end: float, number: int) -> np.ndarray:
        """The state at `end`. `number` counts the steps before this one."""
        raise NotImplementedError

    def anticipate(self, times: np.ndarray) -> None:
        """Hear of the next steps. On a small mesh, their data cost more than their solves."""

    def length(self, start: float, end: float) -> float:
        """The length of a step, made equal to an earlier one if only rounding parts them."""
        noise = 8 * _EPSILON * max(abs(start), abs(end)) + 1e-13 * abs(end - start)
        for known in (self.last_length, *(length for length, _ in self.solvers)):
            if abs(known - (end - start)) <= noise and known:
                return known
        self.last_length = end - start
        return self.last_length

    def remembered(self, key: tuple[float, float], factorise: Callable[[], Solve]) -> Solve:
        solve = self.solvers.pop(key, None)
        if solve is None:
            if len(self.solvers) >= _FACTORISATIONS_KEPT:
                del self.solvers[next(iter(self.solvers))]
            solve = factorise()
        self.solvers[key] = solve
        return solve

    def solve(
        self,
        equations: Equations,
        x: np.ndarray,
        key: tuple[float, float],
        factorise: Callable[[], Solve],
    ) -> np.ndarray:
        """`factorise` inverts the Jacobian if that is constant, and else something close to it."""
        system, result = self.system, None
        if equations.bounds is None and self.operator.constant:
            result = x - self.remembered(key, factorise)(equations.residual(x))
        elif equations.bounds is None and system.mesh.dim > 1:
            if (
                key in self.solvers
                and (result := self._frozen(equations, x, self.solvers[key], 0.1)) is None
            ):
                del self.solvers[key]
            if result is None:
                result = self._frozen(equations, x, self.remembered(key, factorise), 0.5)
        if result is None:
            result = solve_equations(system, equations, x)[0]
        if system.gauge.floating:
            size = system.layout.size
            sizes = system.algebra.product(np.abs(equations.jacobian(result)), np.abs(result))
            system.gauge.check_balance(np.abs(self._data(equations, x))[-size:], sizes[-size:])
            system.gauge.centre(result[-size:])
        return result

    def _data(self, equations: Equations, x: np.ndarray) -> np.ndarray:
        """What sources and boundary values put into the equations that have no rate."""
        try:
            return equations.residual(x * equations.fixed)
        except NotFiniteError:
            return equations.residual(x)

    def _frozen(
        self, equations: Equations, x: np.ndarray, solve: Solve, slowest: float
    ) -> np.ndarray | None:
        """Newton's method with a fixed matrix, for as long as it contracts fast enough."""
        system, before = self.system, np.inf
        for count in range(40):
            try:
                residual, broken = equations.residual(x), False
            except NotFiniteError:
                residual, broken = x, True
            if system.team.max(broken):
                return None
            correction = solve(residual)
            x, size = x - correction, system.algebra.largest(correction)
            if size <= TOLERANCE * system.algebra.largest(x):
                return x
            if not size < before * (slowest if count > 1 else 1):
                return None
            before = size
        return None
