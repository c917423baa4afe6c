"""Steps of the θ-scheme, with explicit terms and Rannacher's start."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from weakform.elements.gauss import Rule
from weakform.errors import WeakformError
from weakform.intervals import Reals
from weakform.native.algebra.matrices import Part, in_c, times
from weakform.native.algebra.vectors import combine
from weakform.runtime.equations.newton import Equations
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.solver import Solve
from weakform.runtime.stepping.schemes import Theta
from weakform.runtime.stepping.stepper import Step, Stepper

_DENSE_ENTRIES = 20_000


class ThetaStepper(Stepper):
    """θ F(t1, u1, w) + (1 - θ) F(t0, u0, w) + E(t0, u0) = 0, with w = (u1 - u0) / (t1 - t0)."""

    treats_explicit = keeps_balances = True

    def __init__(
        self, system: System, scheme: Theta, parts: tuple[str, ...] = ("implicit", "convection")
    ) -> None:
        super().__init__(system, system.operator(*parts))
        self.scheme, self.explicit = scheme, system.operator("explicit")
        self.order = 2 if scheme.theta == 0.5 and self.explicit.empty else 1
        if system.algebraic and scheme.theta < 0.5:
            raise WeakformError("An equation with no derivative in time needs theta >= 0.5.")
        self.plain = self.plain and self.explicit.constant
        self._columns: tuple[Matrix | None, np.ndarray | sparse.csr_array] = None, np.zeros(0)

    @property
    def rule_in_time(self) -> Rule:
        theta = self.scheme.theta
        return Rule(np.array([[0.0], [1.0]]), np.array([1 - theta, theta]))

    def step(self, start: float, state: np.ndarray, end: float, number: int) -> np.ndarray:
        self.guard(start, state, end)
        advance, self.taken = self._linear_step if self.plain else self._general_step, []
        for first, last, theta in self.parts(start, end, number):
            length, new = self.length(first, last), advance(first, state, last, theta)
            self.taken.append(Step(first, last, length, state, new, theta))
            state = new
        return state

    def parts(self, start: float, end: float, number: int) -> list[tuple[float, float, float]]:
        """The start, the end and the θ of each part of a step."""
        if number >= self.scheme.rannacher:
            return [(start, end, self.scheme.theta)]
        return [(start, (start + end) / 2, 1.0), ((start + end) / 2, end, 1.0)]

    def weights(self, theta: float) -> Reals:
        """That of the new time in each row. An equation with no rate holds at the new time."""
        if not self.system.algebraic:
            return theta
        components = self.system.manifest.components
        return self.system.dofmap.spread([theta if c.has_rate else 1.0 for c in components])

    def inverse(self, matrix: Matrix, key: tuple[float, float]) -> Solve:
        if self.balances:
            length, theta = key
            return self.balances.factorise(matrix.data, 1 / length, theta)
        return self.factorised(matrix.data)

    def anticipate(self, times: np.ndarray) -> None:
        super().anticipate(times)
        if not self.system.manifest.coefficients:
            self.explicit.anticipate(times)

    @cached_property
    def _times_stiffness(self) -> Callable[[np.ndarray], np.ndarray]:
        data, pattern = self.operator.stiffness(0.0), self.system.pattern
        data = data if self.explicit.empty else data + self.explicit.stiffness(0.0)
        if self.system.manifest.rates and in_c(whole := pattern.matrix(data)):
            return partial(times, Part(whole, np.arange(pattern.size)).copied())  # Mostly zeros.
        return partial(pattern.product, data)

    def _linear_step(self, start: float, state: np.ndarray, end: float, theta: float) -> np.ndarray:
        """With constant matrices: one product, one solve, and the loads."""
        length, operator, indices = self.length(start, end), self.operator, self.constraints.indices

        def linearise() -> Matrix:
            data = operator.mass(start) / length
            combine(data, np.array([theta]), operator.stiffness(start)[None])
            if self.system.manifest.rates and theta == self.scheme.theta:
                operator.lighten()  # With the rates, each matrix is four times as large.
            return Matrix(self.scales, data)

        right = self._load(start, end, theta) - self._times_stiffness(state)
        values, checked = self.boundary_values(end), self.remembered((length, theta), linearise)
        if self._columns[0] is not checked.matrix:
            self._columns = checked.matrix, self._of_fixed(checked.matrix.data)
        moved = values - state[indices]
        change = checked.solve(right - self._columns[1].dot(moved) if moved.any() else right)
        change[indices] = moved
        result = state + checked.verified(change, right)
        result[indices] = values
        return result

    def _of_fixed(self, data: np.ndarray) -> np.ndarray | sparse.csr_array:
        """The columns of the fixed unknowns."""
        places, rows, columns, shape = self._fixed_entries
        if shape[0] * shape[1] >= _DENSE_ENTRIES:
            return sparse.csr_array((data[places], (rows, columns)), shape=shape)
        dense = np.zeros(shape)
        dense[rows, columns] = data[places]
        return dense

    @cached_property
    def _fixed_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[int, int]]:
        pattern, indices = self.system.pattern, self.constraints.indices
        places = np.flatnonzero(self.fixed[pattern.indices])
        rows = np.searchsorted(pattern.indptr, places, side="right") - 1
        columns = np.searchsorted(indices, pattern.indices[places])
        return places, rows, columns, (pattern.size, len(indices))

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
        rows = self.weights(theta)
        entries = rows[system.pattern.rows] if isinstance(rows, np.ndarray) else rows
        known = 0.0 if self.explicit.empty else self.explicit.residual(start, state)

        def residual(x: np.ndarray) -> np.ndarray:
            rate = (x - state) / length
            result = operator.residual(end, x, rate)
            if theta != 1:
                result = rows * result + (1 - rows) * operator.residual(start, state, rate)
            if not self.explicit.empty:
                result += known
            if balances := self.balances:
                sums = theta * balances.at(end, x, rate) + balances.sums(known)
                if theta != 1:
                    sums += (1 - theta) * balances.at(start, state, rate)
                balances.put(result, sums)
            return result

        def jacobian(x: np.ndarray) -> np.ndarray:
            rate = (x - state) / length
            data = operator.mass(end, x, rate) / length + operator.jacobian(end, x, rate)
            if theta == 1:
                return data
            return entries * data + (1 - entries) / length * operator.mass(start, state, rate)

        def distant(x: np.ndarray) -> Solve:
            assert operator.distant is not None
            product = operator.distant.at(end, x, (x - state) / length)
            return lambda change: rows * product(change)

        given = self.constraints.fixed, operator.affine, self.constraints.bounds(end), (start, end)
        equations = Equations(residual, jacobian, *given, distant if operator.distant else None)
        x = self.imposed(state, end)
        return self.solve(equations, x, (length, theta), lambda: Matrix(self.scales, jacobian(x)))
