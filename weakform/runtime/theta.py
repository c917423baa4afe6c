"""Steps of the θ-scheme, with explicit terms and Rannacher's start."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from weakform.errors import WeakformError
from weakform.runtime.algebra import Solve
from weakform.runtime.newton import Equations
from weakform.runtime.schemes import Theta
from weakform.runtime.stepper import Stepper
from weakform.runtime.system import System


class ThetaStepper(Stepper):
    """θ F(t1, u1, w) + (1 - θ) F(t0, u0, w) + E(t0, u0) = 0, with w = (u1 - u0) / (t1 - t0)."""

    def __init__(
        self, system: System, scheme: Theta, parts: tuple[str, ...] = ("implicit", "convection")
    ) -> None:
        super().__init__(system, system.operator(*parts))
        self.scheme, self.explicit = scheme, system.operator("explicit")
        self.order = 2 if scheme.theta == 0.5 and self.explicit.empty else 1
        if system.algebraic and scheme.theta < 0.5:
            raise WeakformError("An equation with no derivative in time needs theta >= 0.5.")
        self.plain = self.plain and self.explicit.constant

    def step(self, start: float, state: np.ndarray, end: float, number: int) -> np.ndarray:
        advance = self._linear_step if self.plain else self._general_step
        if number >= self.scheme.rannacher:
            return advance(start, state, end, self.scheme.theta)
        middle = (start + end) / 2
        return advance(middle, advance(start, state, middle, 1.0), end, 1.0)

    def anticipate(self, times: np.ndarray) -> None:
        if not self.system.module.coefficients:
            for data in (self.operator.load, self.explicit.load, self.constraints):
                data.anticipate(times)

    @cached_property
    def _whole_stiffness(self) -> np.ndarray:
        data = self.operator.stiffness(0.0)
        return data if self.explicit.empty else data + self.explicit.stiffness(0.0)

    def _linear_step(self, start: float, state: np.ndarray, end: float, theta: float) -> np.ndarray:
        """With constant matrices: one product, one solve, and the loads."""
        length, operator, indices = self.length(start, end), self.operator, self.constraints.indices

        def factorise() -> Solve:
            data = operator.mass(start) / length + theta * operator.stiffness(start)
            solve, pattern = self.system.factorise(data), self.system.layout.pattern
            columns = pattern.matrix(data)[:, indices]
            columns = columns.toarray() if pattern.size * len(indices) < 20_000 else columns

            def with_boundary(right: np.ndarray) -> np.ndarray:
                """The entries of the fixed unknowns come after the right-hand side."""
                change = right[pattern.size :]
                right = right[: pattern.size]
                result = solve(right - columns @ change)
                result[indices] = change
                return result

            return with_boundary

        right = self._load(start, end, theta) - self.system.layout.pattern.product(
            self._whole_stiffness, state
        )
        values = self.constraints.values(end)
        solve = self.remembered((length, theta), factorise)
        result = state + solve(np.concatenate([right, values - state[indices]]))
        result[indices] = values
        return result

    def _load(self, start: float, end: float, theta: float) -> np.ndarray:
        load = self.operator.load
        if load.constant or theta in (0, 1):
            result = load(end if theta else start)
        else:
            result = (1 - theta) * load(start) + theta * load(end)
        return result + self.explicit.load(start) if self.explicit.load.kernels else result

    def _general_step(
        self, start: float, state: np.ndarray, end: float, theta: float
    ) -> np.ndarray:
        system, operator, length = self.system, self.operator, self.length(start, end)
        # An equation with no derivative in time holds at the new time.
        rows: Any = theta
        if system.algebraic:
            rows = system.layout.spread(
                [theta if c.has_rate else 1.0 for c in system.module.components]
            )
        entries = rows[system.layout.pattern.rows] if system.algebraic else theta
        known = 0.0 if self.explicit.empty else self.explicit.residual(start, state)

        def residual(x: np.ndarray) -> np.ndarray:
            rate = (x - state) / length
            result = rows * operator.residual(end, x, rate) + known
            return (
                result
                if theta == 1
                else result + (1 - rows) * operator.residual(start, state, rate)
            )

        def jacobian(x: np.ndarray) -> np.ndarray:
            rate = (x - state) / length
            data = entries * (
                operator.mass(end, x, rate) / length + operator.jacobian(end, x, rate)
            )
            return (
                data
                if theta == 1
                else data + (1 - entries) / length * operator.mass(start, state, rate)
            )

        constraints = self.constraints
        equations = Equations(
            residual, jacobian, constraints.fixed, operator.linear, constraints.bounds(end)
        )
        x = constraints.impose(state, end)
        return self.solve(equations, x, (length, theta), lambda: system.factorise(jacobian(x)))
