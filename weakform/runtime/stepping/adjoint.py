"""The transpose of a step: from what its result does to a number, to what its data do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from weakform.errors import ConvergenceError
from weakform.intervals import Reals
from weakform.runtime.equations.convergence import slowest_contraction
from weakform.runtime.kernels.operators import Operator
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.scales import ROUNDING, UNDERFLOW
from weakform.runtime.linalg.solver import Factorisation, Solve
from weakform.runtime.stepping.conserving import AVERAGE, ConservingStepper
from weakform.runtime.stepping.leapfrog import LeapfrogStepper
from weakform.runtime.stepping.radau import RadauStepper
from weakform.runtime.stepping.stepper import Step, Stepper
from weakform.runtime.stepping.theta import ThetaStepper

_CONVERGED = 1e-10
"""The last correction, relative to the size of its component."""
_MOST_ITERATIONS, _SLOWEST_IF_OLD, _SLOWEST_IF_NEW = 40, 0.1, 0.5
_SOLVES_TO_A_CHECK = 32
"""With constant matrices, factors that have passed are trusted for so many steps."""


class Stage(NamedTuple):
    """`weight` times the residual of `operator`, which is added to one copy of the equations.

    The values of a step are its old state, and then one state to each copy.
    """

    operator: Operator
    explicit: bool
    time: float
    state: np.ndarray
    rate: np.ndarray | None
    copy: int
    weight: Reals
    at: int
    """Which of the values its state is."""
    slopes: np.ndarray
    """Its rate, as a combination of them."""
    blend: np.ndarray | None = None
    """Its state as one, where `at` is 0 and does not tell."""

    @property
    def combination(self) -> np.ndarray:
        return 1.0 * (np.arange(len(self.slopes)) == self.at) if self.blend is None else self.blend


class Adjoint(NamedTuple):
    stages: list[Stage]
    multipliers: list[np.ndarray]
    """One to each copy of the equations."""
    effects: np.ndarray
    """What each value does to the number. A new one does so only where it is held."""
    times: list[float]
    """Those of the new values."""
    sides: np.ndarray | None
    """For the new values: which lie on the lower obstacle, and which on the upper."""


Further = Callable[[Stage, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a test function to its products with the derivatives, by state and by rate, that the
module's matrices lack."""


class _Coupling(NamedTuple):
    """A matrix by which one copy of the equations depends on a combination of the values."""

    data: np.ndarray
    copy: int
    rows: Reals
    combination: np.ndarray


def _of_leapfrog(stepper: LeapfrogStepper, step: Step) -> list[Stage]:
    """Two halves. In each the forces are those of its outer end, and the rates those between."""
    assert step.between is not None
    between = step.between()
    values, moving = np.array([step.old, between, step.new]), stepper.moving * 1.0
    first, second = np.array([[-2, 2, 0], [0, -2, 2]]) / step.length
    middle, given = (step.start + step.end) / 2, (stepper.operator, False)
    return [
        Stage(*given, step.start, step.old, first @ values, 0, moving, 0, first),
        Stage(*given, middle, between, first @ values, 0, 1 - moving, 1, first),
        Stage(*given, middle, between, second @ values, 1, 1 - moving, 0, second, np.eye(3)[1]),
        Stage(*given, step.end, step.new, second @ values, 1, moving, 2, second),
    ]


class Transposer:
    """It shares the stepper's factorisations. With `doubtful`, conditions are estimated."""

    def __init__(self, stepper: Stepper, further: Further | None, doubtful: bool) -> None:
        self.stepper, self.system, self.further = stepper, stepper.system, further
        self.doubtful, self.condition = doubtful, 0.0
        explicit = getattr(stepper, "explicit", stepper.operator)
        self._constant = stepper.operator.constant and explicit.constant
        self._couplings: dict[tuple[float, float], list[_Coupling]] = {}
        self._transposes: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        """By its identity: a constant matrix, which is thus kept alive, and its transpose."""
        self._exact: tuple[tuple[float, float], Solve] | None = None
        self._trusted: tuple[object, int] = None, 0

    def __call__(self, step: Step, effect: np.ndarray) -> Adjoint:
        """`effect` is additive, and is that of the step's result."""
        stages, key = self._stages(step), (step.length, step.theta if step.slopes is None else 0.0)
        news = sorted((stage for stage in stages if stage.at), key=lambda stage: stage.at)
        couplings = self._couplings.get(key) or self._coupled(stages)
        if self._constant:
            self._couplings = {key: couplings}
        seeds = np.zeros((1 + len(news), len(effect)))
        seeds[-1] = effect
        sides = self._sides(step, news)
        found = None if sides is not None else self._by_factors(step, key, stages, couplings, seeds)
        if found is None:
            solve = self._exactly(key, couplings, sides)
            found = self._iterated(solve, stages, couplings, seeds, 1.0, not self.further)
        if found is None:
            raise ConvergenceError(
                f"The adjoint of the step to the time {step.end:g} did not converge. Take shorter "
                "steps, or leave out lumped=True."
            )
        return Adjoint(stages, list(found[0]), found[1], [stage.time for stage in news], sides)

    def _stages(self, step: Step) -> list[Stage]:
        stepper, operator = self.stepper, self.stepper.operator
        if isinstance(stepper, RadauStepper):
            assert step.slopes is not None and step.changes is not None
            slopes = step.slopes / step.length
            rows = np.column_stack([-slopes.sum(axis=1), slopes])
            each = zip(stepper.times(step.start, step.end), step.changes, slopes @ step.changes)
            return [
                Stage(operator, False, time, step.old + change, rate, k, 1.0, k + 1, rows[k])
                for k, (time, change, rate) in enumerate(each)
            ]
        if isinstance(stepper, LeapfrogStepper):
            return _of_leapfrog(stepper, step)
        assert isinstance(stepper, ThetaStepper)
        rate, row = step.rate, np.array([-1, 1]) / step.length
        if isinstance(stepper, ConservingStepper) and not operator.linear:
            return [
                Stage(operator, False, step.end, step.new, rate, 0, 1 - stepper.with_rate, 1, row),
                *(
                    Stage(
                        operator,
                        False,
                        step.start + s * (step.end - step.start),
                        step.old + s * (step.new - step.old),
                        rate,
                        0,
                        weight * stepper.with_rate,
                        0,
                        row,
                        np.array([1 - s, s]),
                    )
                    for s, weight in AVERAGE
                ),
            ]
        weights = stepper.weights(step.theta)
        stages = [Stage(operator, False, step.end, step.new, rate, 0, weights, 1, row)]
        if step.theta != 1:
            stages.append(
                Stage(operator, False, step.start, step.old, rate, 0, 1 - weights, 0, row)
            )
        if not stepper.explicit.empty:
            stages.append(Stage(stepper.explicit, True, step.start, step.old, None, 0, 1.0, 0, row))
        return stages

    def _coupled(self, stages: list[Stage]) -> list[_Coupling]:
        merged: dict[tuple[int, int, int], _Coupling] = {}
        for k, stage in enumerate(stages):
            operator, rows = stage.operator, stage.weight
            # A lumped mass is not within the residual that the Jacobian belongs to.
            rate = None if operator.lumped else stage.rate
            pairs = [(operator.jacobian(stage.time, stage.state, rate), stage.combination)]
            if stage.rate is not None:
                pairs.append((operator.mass(stage.time, stage.state, stage.rate), stage.slopes))
            for data, combination in pairs:
                by_row = isinstance(rows, np.ndarray)
                key = id(data), stage.copy, k if by_row else -1
                combination = combination if by_row else rows * combination
                combination = (
                    combination + merged[key].combination if key in merged else combination
                )
                merged[key] = _Coupling(data, stage.copy, rows if by_row else 1.0, combination)
        return list(merged.values())

    def _sides(self, step: Step, news: list[Stage]) -> np.ndarray | None:
        constraints, sides = self.system.constraints, []
        for stage in news:
            if (bounds := constraints.bounds(stage.time)) is None:
                return None
            # A stage is the old state plus a change, and has the rounding of that sum.
            noise = ROUNDING * (np.abs(step.old) + np.abs(stage.state)) * (step.slopes is not None)
            lower = stage.state <= bounds[0] + noise
            sides.append([lower, ~lower & (stage.state >= bounds[1] - noise)])
        return np.array(sides) & ~constraints.fixed

    def _effects(
        self, stages: list[Stage], couplings: list[_Coupling], seeds: np.ndarray, found: np.ndarray
    ) -> np.ndarray:
        pattern, scales = self.system.pattern, self.system.algebra.scales
        products = np.empty((len(couplings), found.shape[1]))
        for product, (data, copy, rows, _) in zip(products, couplings):
            test = found[copy] * rows if isinstance(rows, np.ndarray) else found[copy]
            if self._constant:
                if id(data) not in self._transposes:
                    self._transposes[id(data)] = data, pattern.transposed(data)
                product[:] = pattern.product(self._transposes[id(data)][1], test)
            else:
                product[:] = Matrix(scales, data).transposed_times(test)
        effects = seeds - np.array([each.combination for each in couplings]).T @ products
        for stage in stages if self.further else ():
            if self.further and stage.rate is not None:
                by_state, by_rate = self.further(stage, stage.weight * found[stage.copy])
                effects -= np.outer(stage.combination, by_state)
                effects -= np.outer(stage.slopes, by_rate)
        return effects

    def _by_factors(
        self,
        step: Step,
        key: tuple[float, float],
        stages: list[Stage],
        couplings: list[_Coupling],
        seeds: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """By those of the stepper, which may be of another matrix. None if they do not serve."""
        stepper, constant = self.stepper, self.stepper.operator.constant
        known = self._exact is not None and self._exact[0] == key
        if (
            self.doubtful
            or stepper.balances
            or known
            or isinstance(stepper, LeapfrogStepper)
            or (self.system.mesh.dim == 1 and not constant)
        ):
            return None

        def linearise() -> Matrix:
            if isinstance(stepper, RadauStepper):
                middle = stages[len(stages) // 2]
                return stepper.frozen(middle.time, middle.state, step.length)
            return Matrix(stepper.scales, self._matrix(couplings))

        if key in stepper.solvers and not constant:
            slowest = max(_SLOWEST_IF_OLD, slowest_contraction(stepper.effort))
            old = cast(Factorisation, stepper.solvers[key].solve).solve_transposed
            if found := self._iterated(old, stages, couplings, seeds, slowest, False):
                return found
            del stepper.solvers[key]
        factors = cast(Factorisation, stepper.remembered(key, linearise).solve)
        credit = self._trusted[1] if self._trusted[0] is factors else 0
        trusted = constant and (credit > 0 or not factors.direct)
        self._trusted = factors, credit - 1
        solve = factors.solve_transposed
        return self._iterated(solve, stages, couplings, seeds, _SLOWEST_IF_NEW, trusted)

    def _iterated(
        self,
        solve: Solve,
        stages: list[Stage],
        couplings: list[_Coupling],
        seeds: np.ndarray,
        slowest: float,
        trusted: bool,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        scales, shape = self.system.algebra.scales, seeds[1:].shape
        found, before = solve(seeds[1:].ravel()), np.full(scales.count, np.inf)
        for count in range(_MOST_ITERATIONS):
            effects = self._effects(stages, couplings, seeds, found.reshape(shape))
            if trusted:
                return found.reshape(shape), effects
            correction = solve(effects[1:].ravel())
            left = scales.sizes(correction)
            large = ~(left <= _CONVERGED * scales.sizes(found) + UNDERFLOW)
            if not large.any():
                self._trusted = self._trusted[0], _SOLVES_TO_A_CHECK * (count == 0)
                return found.reshape(shape), effects
            if count > 1 and (large & ~(left < slowest * before)).any():
                return None
            found, before = found + correction, left
        return None

    def _matrix(self, couplings: list[_Coupling]) -> np.ndarray:
        """The Jacobian of the step's equations."""
        pattern, count = self.system.pattern, len(couplings[0].combination) - 1
        result = np.zeros((count, count, pattern.count))
        for data, copy, rows, combination in couplings:
            weighted = data * rows[pattern.rows] if isinstance(rows, np.ndarray) else data
            for k in np.flatnonzero(combination[1:]):
                result[copy, k] += combination[1 + k] * weighted
        return result if count > 1 else result[0, 0]

    def _exactly(
        self, key: tuple[float, float], couplings: list[_Coupling], sides: np.ndarray | None
    ) -> Solve:
        if self._exact is not None and self._exact[0] == key:
            return self._exact[1]
        system, fixed, self._exact = self.system, self.stepper.fixed, None
        held = fixed if sides is None else fixed | sides.any(axis=1).ravel()
        hints = replace(system.hints, solves=1, related=False)
        hints = replace(hints, regular=hints.regular and not self.doubtful)
        solve = system.gauge.factorise(self._matrix(couplings), held, hints).solve_transposed
        self.condition = max(self.condition, system.algebra.condition or 0.0)
        if self.stepper.operator.constant and sides is None:
            self._exact = key, solve
        return solve
