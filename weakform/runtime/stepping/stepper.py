"""What all implicit steps share: solving their equations, and reusing factorisations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from weakform.elements.gauss import Rule
from weakform.errors import NotFiniteError, WeakformError
from weakform.runtime.equations.balances import Balances
from weakform.runtime.equations.convergence import (
    STALL,
    TOLERANCE,
    Linearisation,
    settled,
    slowest_contraction,
)
from weakform.runtime.equations.newton import Equations
from weakform.runtime.equations.obstacles import solve_equations
from weakform.runtime.equations.rounding import Drift
from weakform.runtime.equations.system import System
from weakform.runtime.kernels.operators import Operator
from weakform.runtime.linalg.backward_error import CheckedSolver, Matrix
from weakform.runtime.linalg.scales import EPSILON, ROUNDING, UNDERFLOW, Scales
from weakform.runtime.linalg.solver import Factorisation, Solve

_FACTORISATIONS_KEPT = 3
_SAME_LENGTH = 1e-13
"""Steps whose lengths differ by this share, or by the rounding of their times, are equal."""
_MOST_FROZEN_STEPS = 40
_ITERATIONS_TO_A_STEP, _STEPS_TO_A_FROZEN_MATRIX = 5, 6
# The share of a correction that the next may keep, with an old matrix and with a new one.
_SLOWEST_IF_OLD, _SLOWEST_IF_NEW = 0.1, 0.5
_LEFT_TO_A_STEP = 1e-3
"""The share of tol that the iteration of a chosen step may leave, where iterating is dear."""
_UNMOVED = 1e-2
"""A residual that an iteration changed by less than this share was out of its reach."""
_SIMILAR = 4
"""Steps whose lengths are within this ratio weigh their equations alike."""
_RECOMBINED = 10
"""How much larger the backward error of a step may be than those of the solves within it."""


class Step(NamedTuple):
    """One set of implicit equations that was solved."""

    start: float
    end: float
    length: float
    old: np.ndarray
    new: np.ndarray
    theta: float = 1.0
    slopes: np.ndarray | None = None
    """Those of Radau's tableau, if it is a step of that method."""
    changes: np.ndarray | None = None
    """From `old` to each of its stages."""
    between: Callable[[], np.ndarray] | None = None
    """Gives the state in the middle of a step of Leapfrog."""

    @property
    def rate(self) -> np.ndarray:
        """That which the equations were given at the end."""
        if self.between is not None:
            return 2 * (self.new - self.between()) / self.length
        if self.slopes is None:
            return (self.new - self.old) / self.length
        return self.slopes[-1] @ self.changes / self.length


class Stepper:
    order = 1
    treats_explicit = False
    """Whether its steps add the operator of the terms marked explicit()."""
    keeps_balances = False
    """Whether its steps obey `balances`. If not, a drift of the mean is warned of instead."""
    tol = 0.0
    """That by which its steps are chosen, if they are."""
    exact = False
    """Whether the latest step met the tolerance by itself, and needs no comparison with others."""

    def __init__(self, system: System, operator: Operator) -> None:
        if not self.treats_explicit and any(k.part == "explicit" for k in system.manifest.kernels):
            scheme = type(self).__name__.removesuffix("Stepper")
            raise WeakformError(
                f"{scheme} treats every term implicitly. For explicit(), use Theta."
            )
        self.system, self.operator, self.constraints = system, operator, system.constraints
        self.solvers: dict[tuple[float, float], CheckedSolver] = {}
        """By step length and variant, the latest last."""
        self.last_length, self.fixed = 0.0, self.constraints.fixed
        self.plain = operator.constant and not system.algebraic and not self.constraints.bounded
        self.plain &= not (system.ties and self.constraints.moves) and not system.manifest.shifted
        """Whether a step is one solve with a matrix that depends on its length alone."""
        self.scales, self.drift = (
            system.algebra.scales,
            Drift(system, operator, self.keeps_balances),
        )
        self._moving = self.constraints.moves
        self.freezes = system.mesh.dim > 1 or bool(
            system.manifest.rates or system.manifest.imaginary
        )
        """Whether old matrices are worth keeping. A narrow band is factorised in no time."""
        self._values: np.ndarray | None = None
        self.balances: Balances | None = None
        """Set once the steps must state the balance of a component apart, to keep its mean."""
        self.taken: list[Step] = []
        """What the latest call of `step` solved, if the scheme tells."""

    def step(self, start: float, state: np.ndarray, end: float, number: int) -> np.ndarray:
        """The state at `end`. `number` counts the steps before this one."""
        raise NotImplementedError

    @property
    def rule_in_time(self) -> Rule:
        """How a step of length one integrates a source."""
        raise NotImplementedError

    @property
    def effort(self) -> float:
        """What a new length of step costs, in solves. Zero if that is too little to count."""
        effort = self.system.algebra.effort if self.solvers else 0.0
        return effort if self.operator.constant else effort / _ITERATIONS_TO_A_STEP

    def knows(self, length: float) -> bool:
        """Whether it has the factors for steps of this length."""
        return any(abs(known / length - 1) < 1e-6 for known, _ in self.solvers)

    def release(self) -> None:
        """Free the memory that only speeds up further steps."""
        self.solvers.clear()
        self.taken = []

    def guard(self, start: float, state: np.ndarray, end: float) -> None:
        """Before a step: see to it that rounding does not destroy the solution in silence."""
        if self.drift.due(start, end):
            balances = self.drift.look(start, state, end)
            if balances is not self.balances:
                self.balances, self.plain, self.exact = balances, False, False
                self.release()

    def boundary_values(self, time: float) -> np.ndarray:
        """Those of the fixed unknowns. Callers must not change them."""
        if self._moving or self._values is None:
            self._values = self.constraints.values(time)
        return self._values

    def imposed(self, state: np.ndarray, time: float) -> np.ndarray:
        state = state.copy()
        state[self.constraints.indices] = self.boundary_values(time)
        return self.constraints.tied(state, time)

    def inverse(self, matrix: Matrix, key: tuple[float, float]) -> Solve:
        """A solver for the matrix of a step, whose results are checked later."""
        raise NotImplementedError

    def factorised(self, data: np.ndarray) -> Factorisation:
        """Where matrices change, one serves in an iteration, which makes up for rough solves."""
        if self.operator.constant:
            return self.system.factorise(data, checked_later=True)
        solves = _ITERATIONS_TO_A_STEP * min(self.system.hints.solves, _STEPS_TO_A_FROZEN_MATRIX)
        return self.system.factorise(data, checked_later=True, solves=solves, rough=True)

    def anticipate(self, times: np.ndarray) -> None:
        """Hear of the next steps. On a small mesh, their data cost more than their solves."""
        if not self.system.manifest.coefficients:
            self.operator.anticipate(times)
            if self._moving:
                self.constraints.anticipate(times)

    def length(self, start: float, end: float) -> float:
        """The length of a step, made equal to an earlier one if only rounding parts them."""
        noise = 8 * EPSILON * max(abs(start), abs(end)) + _SAME_LENGTH * abs(end - start)
        if abs(self.last_length - (end - start)) <= noise and self.last_length:
            return self.last_length
        for known, _ in self.solvers:
            if abs(known - (end - start)) <= noise:
                return known
        self.last_length = end - start
        return self.last_length

    def remembered(
        self, key: tuple[float, float], linearise: Callable[[], Matrix]
    ) -> CheckedSolver:
        """The solver of a step's equations, which checks its results against all of them."""
        checked = self.solvers.pop(key, None)
        if checked is None:
            if len(self.solvers) >= _FACTORISATIONS_KEPT:
                del self.solvers[next(iter(self.solvers))]
            matrix, system = linearise(), self.system
            solve, fixed = self.inverse(matrix, key), self.fixed
            if self.balances:
                fixed = fixed | np.resize(self.balances.pins.any(axis=0), len(fixed))
            tolerance = _RECOMBINED * system.algebra.tolerance
            checked = CheckedSolver(
                matrix,
                fixed,
                solve,
                tolerance,
                "A step",
                excuse=system.gauge.excuse,
                repeated=self.plain,
            )
            if self.plain and self.solvers:
                (length, variant), latest = next(reversed(self.solvers.items()))
                if variant == key[1] and 1 / _SIMILAR <= length / key[0] <= _SIMILAR:
                    checked.follow(latest)
        self.solvers[key] = checked
        return checked

    def solve(
        self,
        equations: Equations,
        x: np.ndarray,
        key: tuple[float, float],
        linearise: Callable[[], Matrix],
        prediction: np.ndarray | None = None,
    ) -> np.ndarray:
        """`linearise` gives the Jacobian if that is constant, and else something close to it.

        A `prediction` is tried before x, which is the safer guess.
        """
        system, result = self.system, None
        first = x if prediction is None else np.where(equations.fixed, x, prediction)
        if equations.distant:
            result = solve_equations(system, equations, x)[0]
        elif equations.bounds is None and self.operator.constant:
            result = x - self.remembered(key, linearise)(equations.residual(x))
        elif equations.bounds is None and self.freezes:
            if key in self.solvers:
                slowest = max(_SLOWEST_IF_OLD, slowest_contraction(self.effort))
                result = self._frozen(equations, first, self.solvers[key], linearise, slowest)
            if result is None:
                self.solvers.pop(key, None)
                fresh = self.remembered(key, linearise)
                result = self._frozen(
                    equations, first, fresh, lambda: fresh.matrix, _SLOWEST_IF_NEW
                )
            if result is not None and system.poles.guarded:
                result = None if equations.crossed(system, x, result) else result
        if result is None:
            result = solve_equations(system, equations, x)[0]
        if system.gauge.loose:
            size = system.dofmap.size
            self.drift.check_floating(result[-size:])
            sizes = system.algebra.magnitudes_times(equations.jacobian(result), np.abs(result))
            data = self._data(equations, x)[-size:]
            if system.gauge.bodies:
                loads = partial(system.loads, equations.times[-1], result[-size:])
                system.gauge.check_bodies(equations.residual(result)[-size:], sizes[-size:], loads)
            system.gauge.check_balance(np.abs(data), sizes[-size:])
            # Every stage: nothing else corrects a level, which predictions would then magnify.
            for copy in result.reshape(-1, size):
                system.gauge.centre(copy)
        return result

    def _data(self, equations: Equations, x: np.ndarray) -> np.ndarray:
        """What sources and boundary values put into the equations that have no rate."""
        try:
            return equations.residual(x * equations.fixed)
        except NotFiniteError:
            return equations.residual(x)

    def _frozen(
        self,
        equations: Equations,
        x: np.ndarray,
        frozen: CheckedSolver,
        linearise: Callable[[], Matrix],
        slowest: float,
    ) -> np.ndarray | None:
        """Newton's method with a fixed matrix, for as long as it contracts fast enough."""
        system, scales = self.system, self.scales
        model = Linearisation(frozen.matrix, frozen.solve, frozen.fixed, frozen.excuse)
        before, noise, first = np.full(scales.count, np.inf), None, None
        reach, enough = scales.sizes(x), _LEFT_TO_A_STEP * self.tol * bool(self.effort)
        for count in range(_MOST_FROZEN_STEPS):
            if (residual := equations.finite_residual(system, x)) is None:
                return None
            correction, first = model.solve(residual), residual if first is None else first
            x, left = x - correction, scales.sizes(correction)
            # Until the corrections are small or slow, there is nothing to decide.
            sizes = scales.sizes(x)
            if count and enough and _near(scales, x, before, left, enough):
                if _unmoved(scales, first, residual, model):
                    model.matrix = linearise()
                if model.satisfied(residual, sizes):
                    return x
            if all(
                TOLERANCE * size < now < min(slowest, STALL) * then
                for size, now, then in zip(sizes.tolist(), left.tolist(), before.tolist())
            ):
                before = left
                continue
            if not sum(sizes.tolist()) < np.inf:
                return None
            small = settled(scales, x, sizes, before if count else left, left)
            if np.count_nonzero(~small & (left >= min(slowest, STALL) * before)):
                noise = np.maximum(model.noise(x), system.resolution) if noise is None else noise
                quiet = ~small & (left <= noise)
                quiet &= (noise >= sizes) | (left >= STALL * before)
                small, sizes = small | quiet, np.where(quiet, noise / ROUNDING, sizes)
            if np.count_nonzero(small) == len(small):
                # Where the matrix is far too large, corrections are small but achieve nothing.
                if _unmoved(scales, first, residual, model):
                    model.matrix = linearise()
                return x if model.satisfied(residual, np.maximum(sizes, reach)) else None
            # A component that the others drive may start late.
            slow = ~small & ~(left < before * (slowest if count > 1 else 1))
            if slow.any() and (count > 1 or (slow | small).all()):
                return None
            before = left
        return None


def _near(
    scales: Scales, x: np.ndarray, before: np.ndarray, left: np.ndarray, share: float
) -> bool:
    """Whether corrections that go on falling like these two add up to that share of x at most."""
    rates = left / (before + UNDERFLOW)
    sizes = np.minimum(scales.sizes(x), scales.variations(x))
    return bool(((rates < STALL) & (2 * rates * left <= share * sizes)).all())


def _unmoved(scales: Scales, first: np.ndarray, last: np.ndarray, model: Linearisation) -> bool:
    old, new = (scales.total(scales.net(residual)) for residual in (first, last))
    unmoved = (np.abs(new - old) < _UNMOVED * np.abs(old)) & ~model.fixed
    return bool(scales.comm.max(np.count_nonzero(unmoved)))
