"""Steps of the Radau IIA methods."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.polynomial import legendre

from weakform.elements.gauss import Rule
from weakform.errors import WeakformError
from weakform.native.algebra.matrices import in_c
from weakform.runtime.equations.newton import Equations
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.solver import Factorisation, Solve
from weakform.runtime.stepping.schemes import Radau
from weakform.runtime.stepping.stepper import Step, Stepper

_FARTHEST_PREDICTION = 3.01
"""In lengths of the step whose polynomial predicts, from its start."""
_TABLE_ERROR = 1e-11
"""What rounding may leave in the identities of a tableau, relative to their terms."""


class Tableau(NamedTuple):
    nodes: np.ndarray
    slopes: np.ndarray
    """The rates at the stages from their increments, for a step of length one."""
    values: list[complex]
    """The eigenvalues of `slopes`; one stands for a conjugate pair."""
    left: np.ndarray
    right: np.ndarray


def radau_nodes(stages: int) -> np.ndarray:
    # Some versions of NumPy return these real roots as complex numbers.
    nodes = (np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real) + 1) / 2
    nodes[-1] = 1.0
    return nodes


@cache
def tableau(stages: int) -> Tableau:
    nodes, powers = radau_nodes(stages), np.arange(1, stages + 1)
    slopes = powers * nodes[:, None] ** (powers - 1) @ np.linalg.inv(nodes[:, None] ** powers)
    values, right = np.linalg.eig(slopes)
    kept = values.imag >= 0
    distinct = [value if value.imag else value.real for value in values[kept]]
    weighted = (right * (1 + (values.imag > 0)))[:, kept]
    return checked_tableau(Tableau(nodes, slopes, distinct, np.linalg.inv(right)[kept], weighted))


def checked_tableau(table: Tableau) -> Tableau:
    """Butcher's conditions B(2s - 1) and C(s) give the order 2s - 1."""
    nodes, slopes, values, left, right = table
    stages = len(nodes)
    low, high = np.arange(1, stages + 1), np.arange(1, 2 * stages)
    identities = {
        "the stage order": (slopes, nodes[:, None] ** low, low * nodes[:, None] ** (low - 1)),
        "the order": (np.linalg.inv(slopes)[-1], nodes[:, None] ** (high - 1), 1 / high),
        "the eigenvectors": (right, left, np.eye(stages)),
        "the eigenvalues": (right * values, left, slopes),
    }
    wrong = ["real nodes"] * (np.iscomplexobj(nodes) or np.iscomplexobj(slopes)) + [
        name
        for name, (a, b, expected) in identities.items()
        if not (np.abs((a @ b).real - expected) <= _TABLE_ERROR * (np.abs(a) @ np.abs(b))).all()
    ]
    if wrong:
        raise WeakformError(
            f"The tables of Radau({stages}) fail the test of {wrong[0]}, as computed by NumPy "
            f"{np.__version__}. Use scheme=Theta(0.5, rannacher=2), and report this."
        )
    return table


class Stages(Matrix):
    """slopes ⊗ mass + identity ⊗ stiffness, which couples the stages of a step."""

    def __init__(self, slopes: np.ndarray, mass: Matrix, stiffness: Matrix) -> None:
        self.scales, self.slopes, self.mass, self.stiffness = mass.scales, slopes, mass, stiffness
        self._sums = None

    @property
    def data(self) -> np.ndarray:
        unit = np.eye(len(self.slopes))[:, :, None]
        return self.slopes[:, :, None] * self.mass.data + unit * self.stiffness.data

    def times(self, x: np.ndarray) -> np.ndarray:
        if in_c(self.mass.sparse):
            rows = x.reshape(len(self.slopes), -1)
            pairs = zip(rows, self.slopes @ rows)
            return np.concatenate([self.stiffness.times(u) + self.mass.times(w) for u, w in pairs])
        stages = np.ascontiguousarray(x.reshape(len(self.slopes), -1).T)
        result = self.stiffness.sparse @ stages
        result += self.mass.sparse @ stages.dot(self.slopes.T)
        return result.T.ravel()

    def transposed_times(self, x: np.ndarray) -> np.ndarray:
        mass, stiffness = self.mass.combined_rows(x), self.stiffness.combined_rows(x)
        return (self.slopes.T.dot(mass) + stiffness).ravel()

    @property
    def sums(self) -> np.ndarray:
        if self._sums is None:
            weights = np.abs(self.slopes).sum(axis=1)[:, None]
            sums = weights * self.mass.sums[:, None] + self.stiffness.sums[:, None]
            self._sums = sums.reshape(len(sums), -1)
        return self._sums


class RadauStepper(Stepper):
    """F(t_i, U_i, W_i) = 0 at each stage, where W is the slope of the polynomial through them."""

    keeps_balances = True

    def __init__(self, system: System, scheme: Radau) -> None:
        super().__init__(system, system.operator("implicit", "convection"))
        self.tableau, self.order = tableau(scheme.stages), 2 * scheme.stages - 1
        self.fixed = np.tile(self.constraints.fixed, scheme.stages)
        self._inner_nodes: list[float] = self.tableau.nodes[:-1].tolist()
        self._past: list[tuple[float, float, np.ndarray]] = []
        """The start, the end and the increments of the latest steps, where guesses are worth it."""

    @property
    def rule_in_time(self) -> Rule:
        return Rule(self.tableau.nodes[:, None], np.linalg.inv(self.tableau.slopes)[-1])

    def times(self, start: float, end: float) -> list[float]:
        """Those of the stages."""
        return [*(start + (end - start) * node for node in self._inner_nodes), end]

    def step(self, start: float, state: np.ndarray, end: float, number: int) -> np.ndarray:
        self.guard(start, state, end)
        operator, constraints, length = self.operator, self.constraints, self.length(start, end)
        times = self.times(start, end)
        self.taken = []
        if self.plain:
            return self._linear_step(start, times, state, length)
        slopes, count = self.tableau.slopes / length, len(times)

        def stages(x: np.ndarray) -> zip:
            values = x.reshape(count, -1)
            return zip(times, values, slopes @ (values - state))

        def residual(x: np.ndarray) -> np.ndarray:
            if balances := self.balances:
                rows = [operator.residual(*stage) for stage in stages(x)]
                for row, stage in zip(rows, stages(x)):
                    balances.put(row, balances.at(*stage))
                return np.concatenate(rows)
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
            points = list(stages(x))
            data = slopes[:, :, None] * np.array([operator.mass(*s) for s in points])[:, None]
            for k, stage in enumerate(points):
                data[k, k] += operator.jacobian(*stage)
            return data

        def distant(x: np.ndarray) -> Solve:
            each = [operator.distant.at(*stage) for stage in stages(x) if operator.distant]
            return lambda d: np.concatenate([f(u) for f, u in zip(each, d.reshape(count, -1))])

        x = np.concatenate([self.imposed(state, time) for time in times])
        bounds = None
        if constraints.bounded:
            lower, upper = zip(*map(constraints.bounds, times))  # type: ignore[misc]
            bounds = np.concatenate(lower), np.concatenate(upper)
        known = self.fixed, operator.affine, bounds, (start, *times)
        equations = Equations(residual, jacobian, *known, distant if operator.distant else None)
        predicts = bool(self.effort) and not operator.constant and not self.system.poles.guarded
        found = self.solve(
            equations,
            x,
            (length, 0.0),
            lambda: self.frozen((start + end) / 2, state, length),
            self._predicted(start, state, times) if predicts else None,
        )
        changes, new = found.reshape(count, -1) - state, found[-len(state) :].copy()
        if predicts:
            self._past = [(start, end, changes), *self._past[:2]]
        self.taken = [Step(start, end, length, state, new, 1.0, self.tableau.slopes, changes)]
        return new

    def _predicted(self, start: float, state: np.ndarray, times: list[float]) -> np.ndarray | None:
        """The stages by the polynomial of a recent step: one over the same time, or just before."""

        def reach(step: tuple[float, float, np.ndarray]) -> float:
            first, last = ((time - step[0]) / (step[1] - step[0]) for time in (start, times[-1]))
            return last if 0 <= first <= 1 else np.inf

        if not self._past or reach(step := min(self._past, key=reach)) > _FARTHEST_PREDICTION:
            return None
        shares = (np.array([start, *times]) - step[0]) / (step[1] - step[0])
        known, wanted = (
            points[:, None] ** np.arange(1, len(times) + 1)
            for points in (self.tableau.nodes, shares)
        )
        return (state + (wanted[1:] - wanted[0]) @ np.linalg.inv(known) @ step[2]).ravel()

    def release(self) -> None:
        super().release()
        self._past = []

    def anticipate(self, times: np.ndarray) -> None:
        inner = times[:-1, None] + np.diff(times)[:, None] * self._inner_nodes
        super().anticipate(np.concatenate([times, inner.ravel()]))

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """Constant matrices, as they couple the stages of a step of length one."""
        slopes = self.tableau.slopes[:, :, None]
        return slopes * self.operator.mass(0.0), np.eye(len(slopes))[
            :, :, None
        ] * self.operator.stiffness(0.0)

    def _linear_step(
        self, start: float, times: list[float], state: np.ndarray, length: float
    ) -> np.ndarray:
        operator, indices = self.operator, self.constraints.indices
        product, stiffness = self.system.pattern.product, operator.stiffness(0.0)
        loads = (
            operator.load(0.0) if operator.load.constant else np.array([*map(operator.load, times)])
        )
        right = np.empty((len(times), len(state)))
        right[:] = loads - product(stiffness, state)
        checked = self.remembered((length, 0.0), lambda: self.frozen(0.0, state, length))
        flat, values = right.ravel(), np.array([self.boundary_values(time) for time in times])
        moved = values - state[indices]
        if self.constraints.any and (self.system.comm.distributed or np.count_nonzero(moved)):
            lift = np.zeros_like(right)
            lift[:, indices] = moved
            change = checked.solve(flat - checked.matrix.times(lift.ravel())) + lift.ravel()
        else:
            change = checked.solve(flat)
        changes = checked.verified(change, flat).reshape(right.shape)
        new = state + changes[-1]
        new[indices] = values[-1]
        self.taken = [Step(start, times[-1], length, state, new, 1.0, self.tableau.slopes, changes)]
        return new

    def frozen(self, time: float, state: np.ndarray, length: float) -> Stages:
        """The Jacobian, were its matrices at all stages those of this time and state."""
        if self.operator.constant:
            return Stages(self.tableau.slopes / length, *self._constant)
        matrices = self.operator.mass(time, state), self.operator.jacobian(time, state)
        return Stages(self.tableau.slopes / length, *(Matrix(self.scales, m) for m in matrices))

    @cached_property
    def _constant(self) -> tuple[Matrix, Matrix]:
        mass, stiffness = self.operator.mass(0.0), self.operator.stiffness(0.0)
        return Matrix(self.scales, mass), Matrix(self.scales, stiffness)

    def inverse(self, matrix: Matrix, key: tuple[float, float]) -> Solve:
        """The stages separate along the eigenvectors of `slopes`."""
        assert isinstance(matrix, Stages)
        solvers = []
        for value in self.tableau.values:
            data = value / key[0] * matrix.mass.data + matrix.stiffness.data
            solvers.append(
                self.balances.factorise(data, value / key[0], 1.0)
                if self.balances
                else self.factorised(data)
            )
        return _Separated(self.tableau, solvers)


class _Separated(Factorisation):
    """The stages of a step, by one solver to each eigenvalue of the tableau."""

    def __init__(self, table: Tableau, solvers: list[Solve]) -> None:
        self.table, self.solvers = table, solvers
        self.pairs = [bool(value.imag) for value in table.values]
        self.direct = all(getattr(solver, "direct", True) for solver in solvers)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._through(self.table.left, self.solvers, self.table.right, right)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        solvers = [cast(Factorisation, each).solve_transposed for each in self.solvers]
        return self._through(self.table.right.T, solvers, self.table.left.T, right)

    def _through(
        self, first: np.ndarray, solvers: Sequence[Solve], last: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        rows = first.dot(right.reshape(len(last), -1))
        for k, pair in enumerate(self.pairs):
            rows[k] = solvers[k](rows[k] if pair else rows[k].real)
        return last.dot(rows).real.ravel()
