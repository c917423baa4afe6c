"""The default for large problems with constant matrices: steps by the matrix exponential.

Radau's method needs two new factorisations, one of them complex, for each length of step, and very
short steps after rough data. These steps need one in all, and are exact but for the error of a
`Subspace`, which is bounded, and for that of the data, which are polynomials in a step. Where the
space does not serve, Radau's steps take over.
"""

from __future__ import annotations

import math
import weakref
from functools import cache, cached_property

import numpy as np

from weakform.native import memory
from weakform.native.algebra.matrices import diagonal_of
from weakform.native.algebra.vectors import combine
from weakform.runtime.dofs.gram import integrals
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.solver import Factorisation, Solve
from weakform.runtime.linalg.symmetry import is_symmetric
from weakform.runtime.stepping.radau import RadauStepper, radau_nodes
from weakform.runtime.stepping.schemes import FADED, Radau
from weakform.runtime.stepping.subspace import MOST_VECTORS, Span, Subspace, Unfit

_LARGE = 2000
"""With fewer unknowns, factorisations cost too little to be worth avoiding."""
_LEAST_TOL = {True: 1e-9, False: 1e-8}
"""By whether the solves are direct. Their errors are magnified by the span over γ."""
_OF_SOLVES = 1 / 16
"""The share of tol that the residuals of iterations may reach, when so magnified."""
_STEPS_TO_A_POLE = 1 / 4, 32
"""γ is the length of the first step. For lengths within these multiples, a new space keeps it."""
_SOLVES = 30
_NODES = 7
"""Data are interpolated at so many times in a step."""
_DATA_LOST = 1e-5
"""The share of a load or of the boundary values, over tol, that may be left out of their span."""
_STEPS_THAT_PAY = 25
"""A step of Radau's costs four solves, so a full space must have served this many."""
_MOST_GROWTH = 7
"""The logarithm of that over the span. A faster mode could rise unseen from outside the space."""
_MOST_FADING = 40
"""A run's rounding errors are in proportion to its first state. This far below, another begins."""
_SPENT, _ROUGHEST = 1e-3, 1e-4
"""A rough solve's residual, as a share of what its vector may err by; and the most that it is."""
_SHORT = 1 / 64
"""A step may err by its share of the span, and by this share at least."""


def suits(system: System) -> bool:
    manifest = system.manifest
    if system.ties or manifest.rates or manifest.imaginary:
        return False
    return system.mesh.dim > 1 and system.dofmap.global_size > _LARGE


class ExponentialStepper(RadauStepper):
    def __init__(self, system: System, span: float, tol: float) -> None:
        super().__init__(system, Radau())
        self.span, self.tol, self.in_use = span, tol, True
        self.served = False
        """Whether any step has been by the exponential, and not by Radau's method."""
        self.largest = np.zeros(self.scales.count)
        """The size that each component has had."""
        self._steady_data = self.may_relax = self.operator.load.constant and not self._moving
        self._run: _Run | None = None
        self._pole: tuple[float, Factorisation] | None = None

    def release(self) -> None:
        super().release()
        self._run = self._pole = None

    @property
    def effort(self) -> float:
        return 0.0 if self.in_use and self.plain else super().effort

    def _linear_step(
        self, time: float, times: list[float], state: np.ndarray, length: float
    ) -> np.ndarray:
        self.exact = False
        while self.in_use:
            try:
                if self._run is None or (start := self._run.coordinates_of(state)) is None:
                    self._run = None
                    self._run = _Run(self, *self._pole_for(length), state, times[0])
                    start = np.zeros(MOST_VECTORS)
                result = self._run.step(start, state, times[-1], length)
            except (Unfit, np.linalg.LinAlgError):
                paid = self._run is not None and self._run.steps >= _STEPS_THAT_PAY
                # Rough solves that had to be redone may be what filled the space.
                if rough := self._run is not None and self._run.relaxed:
                    self.may_relax = False
                self._run, self.in_use = None, paid or rough or not self._pole_serves(length)
                continue
            self.exact, self.served = self._steady_data, True
            return result
        self._pole = None
        return super()._linear_step(time, times, state, length)

    def _pole_serves(self, length: float) -> bool:
        low, high = _STEPS_TO_A_POLE
        return self._pole is None or low <= length / self._pole[0] <= high

    def _pole_for(self, length: float) -> tuple[float, Factorisation]:
        if self._pole is None or not self._pole_serves(length):
            self._pole, gamma = None, length
            room = memory.fits(2 * 8 * MOST_VECTORS * self.system.dofmap.size)
            if self.system.comm.max(not room) or self.tol < _LEAST_TOL[True]:
                raise Unfit
            if not self.densities.all():
                raise Unfit
            data = self.operator.mass(0.0) / gamma + self.operator.stiffness(0.0)
            self._pole = gamma, self.system.factorise(data, solves=_SOLVES)
        if self.tol < _LEAST_TOL[self._pole[1].direct]:
            raise Unfit
        return self._pole

    @cached_property
    def _gram(self) -> np.ndarray:
        return integrals(self.system.mesh, self.system.dofmap, 2)

    @cached_property
    def densities(self) -> np.ndarray:
        """The least factor of the rate in each component, with its sign; zero if that changes."""
        scales, mass = self.scales, self.system.pattern.matrix(self.operator.mass(0.0))
        ratios = scales.total(diagonal_of(mass)) / scales.total(self._gram)
        highest, lowest = scales.highest(ratios), -scales.highest(-ratios)
        # Unequal factors also find a rate in another's equation, which would spoil the norm.
        separate = not scales.comm.max(not is_symmetric(mass, 1.0 + scales.components))
        return (np.maximum(lowest, 0) + np.minimum(highest, 0)) * separate

    def sizes(self, state: np.ndarray) -> np.ndarray:
        """The L2 norm of each component, or a little less."""
        scales = self.scales
        units = scales.sizes(state)
        squares = (state / scales.spread(np.where(units > 0, units, 1), len(state))) ** 2
        starts = [block.start for block in scales.dofmap.blocks]
        return units * np.sqrt(scales.comm.sum(np.add.reduceat(squares * self._gram, starts)))


class _Run:
    """Steps from one state on. Each later state is that one, a lift and a vector of the space."""

    def __init__(
        self,
        stepper: ExponentialStepper,
        gamma: float,
        solve: Factorisation,
        origin: np.ndarray,
        time: float,
    ) -> None:
        system, operator, scales = stepper.system, stepper.operator, stepper.scales
        self.stepper, self.gamma, self.solve, self.origin = stepper, gamma, solve, origin.copy()
        self.steps = 0
        product, mass, stiffness = (
            system.pattern.product,
            operator.mass(0.0),
            operator.stiffness(0.0),
        )
        self.mass_times = lambda x: product(mass, x) / gamma
        self.stiffness_times = lambda x: product(stiffness, x)
        self.first_load = operator.load(time)
        drift = solve(self.first_load - self.stiffness_times(origin))
        # A component that starts from little may go on rising as it does at first.
        self.first_sizes = sizes = stepper.sizes(origin)
        rises = stepper.sizes(drift)
        units = np.where(sizes > rises, sizes, rises * abs(stepper.span / gamma) ** 0.5)
        self.units = np.where(units > 0, units, units.max() or 1)
        """In these, the norm of the space is at least that of each component in L2."""
        weights = scales.spread(
            self.units.min() ** 2 / self.units**2 / stepper.densities, len(origin)
        )
        span = Span(len(origin), lambda x: weights * product(mass, x), system.comm)
        mass_times, usual = self.mass_times, _OF_SOLVES * stepper.tol * abs(gamma / stepper.span)
        self.space = Subspace(span, lambda x, rough: solve.roughly(mass_times(x), rough or usual))
        self._usual, self._accuracy, self.relaxed = usual, 0.0, False
        self.drift = span.coordinates(drift)
        # Each row counts by what it does to its unknown, so that none is lost beside others.
        reach = scales.spread(self.units.min() / self.units, len(origin))
        pivots = np.abs(scales.total(diagonal_of(system.pattern.matrix(mass / gamma + stiffness))))
        rows = (reach * system.algebra.largest(pivots) / np.where(pivots, pivots, np.inf)) ** 2
        fixed = reach[system.constraints.indices] ** 2
        lost = _DATA_LOST * stepper.tol
        self.loads = _Data(Span(len(origin), lambda x: rows * x, system.comm, lost))
        self.values = _Data(Span(len(fixed), lambda x: fixed * x, system.comm, lost))
        self.lifts: list[np.ndarray] = []
        """For each vector of `values`, one that takes those values and has C q = 0 inside."""
        self._states: dict[int, np.ndarray] = {}
        self._latest = self.origin, np.zeros(MOST_VECTORS)

    def coordinates_of(self, state: np.ndarray) -> np.ndarray | None:
        """Those of a state that this run has reached."""
        known = self._states.get(id(state))
        if known is None and np.array_equal(state, self._latest[0]):
            known = self._latest[1]
        return None if self.stepper.system.comm.max(known is None) else known

    def step(self, start: np.ndarray, state: np.ndarray, end: float, length: float) -> np.ndarray:
        stepper, space, indices = self.stepper, self.space, self.stepper.constraints.indices
        times = [*(end - length * (1 - _nodes()[:-1])).tolist(), end]
        values = np.array([*map(stepper.boundary_values, times)])
        impulse, forcing, lifted = self._of_boundary(state[indices], values, length)
        forcing += self._of_loads(times)
        steps, allowed, before = abs(stepper.span / length), math.inf, stepper.sizes(state)
        share = stepper.tol * max(1 / steps, _SHORT) / 2
        while True:
            found = space.advance(start, impulse, forcing, length / self.gamma)
            if not np.isfinite(error := found.errors.sum() / self.units.min()):
                raise Unfit
            roughly = (before / self.units).max() + _norm(found.coordinates) / self.units.min()
            if error <= min(allowed, share * roughly):
                if (growth := found.growth * steps) > _MOST_GROWTH:
                    raise Unfit
                used = found.coordinates[: space.span.count]
                result = combine(self.origin.copy(), used, space.span.vectors)
                for factor, lift in zip(lifted.tolist(), self.lifts):
                    result += factor * lift
                result[indices] = values[-1]
                size = self._followed(before, after := stepper.sizes(result), steps)
                if error <= (allowed := share * size * math.exp(-growth)):
                    break
            if stepper.may_relax and not self.solve.direct and space.span.count % 2:
                whole = space.advance(start, impulse, forcing, abs(stepper.span / self.gamma))
                weight = max(error, whole.errors.sum() / self.units.min())
                self._relax(min(allowed, share * roughly) / weight)
            space.grow(int(found.errors.argmax()), self._accuracy)
        self.steps += 1
        faded = np.maximum(after, FADED * stepper.largest) < self.first_sizes / _MOST_FADING
        if not faded.any():
            self._latest, self._states[id(result)] = (result, found.coordinates), found.coordinates
            weakref.finalize(result, self._states.pop, id(result))
        return result

    def _relax(self, spare: float) -> None:
        """Late vectors count for little in this step and in all to come, and need few digits."""
        accuracy = min(_SPENT * spare, _ROUGHEST)
        self._accuracy = accuracy if accuracy > self._usual else 0.0
        self.relaxed |= bool(self._accuracy)

    def _followed(self, before: np.ndarray, after: np.ndarray, steps: float) -> float:
        """The least size, in its units, against which a component may be judged from now on.

        An error may outlast a solution that goes on fading at its present rate.
        """
        stepper = self.stepper
        stepper.largest = np.maximum(stepper.largest, before)
        fading = np.minimum(after / np.where(before > 0, before, np.inf) + (before == 0), 1)
        with np.errstate(under="ignore"):
            sizes = np.maximum(after * fading**steps, FADED * np.maximum(stepper.largest, after))
        return float((sizes / self.units)[sizes > 0].min(initial=math.inf if after.any() else 0))

    def _of_loads(self, times: list[float]) -> np.ndarray:
        """The coordinates of C⁻¹f, by powers of the share of the step."""
        load, owned = self.stepper.operator.load, self.stepper.scales.at_owners
        forcing = np.zeros((_NODES, MOST_VECTORS))
        if not load.constant:
            loads = self.first_load, *map(load, times)
            first, *shares = (self.loads.span.coordinates(owned(each)) for each in loads)
            responses = self.loads.responses(lambda q: self.space.span.coordinates(self.solve(q)))
            forcing = _powers(shares - first) @ responses
        forcing[0] += self.drift
        return forcing

    def _of_boundary(
        self, old: np.ndarray, values: np.ndarray, length: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same for boundary values, after the impulse by which they leave the `old` ones; then
        the factors of the lifts at the end. A lift q with C q = 0 forces by (c - γ c') B q.
        """
        system, indices = self.stepper.system, self.stepper.constraints.indices
        given = np.array([self.origin[indices], old, *values])
        if not self.lifts and not system.comm.max((given != given[0]).any()):
            return np.zeros(MOST_VECTORS), np.zeros((_NODES, MOST_VECTORS)), np.zeros(0)
        first, last, *shares = map(self.values.span.coordinates, given)

        def respond(boundary: np.ndarray) -> np.ndarray:
            lift = np.bincount(indices, boundary, len(self.origin))
            lift -= self.solve(self.mass_times(lift) + self.stiffness_times(lift))
            self.lifts.append(lift)
            return self.space.span.coordinates(self.space.apply(lift, 0.0))

        powers, responses = _powers(shares - first), self.values.responses(respond)
        factors = powers.copy()
        factors[:-1] -= self.gamma / length * np.arange(1, _NODES)[:, None] * powers[1:]
        return (last - first - powers[0]) @ responses, factors @ responses, shares[-1] - first


class _Data:
    """The span of the loads, or boundary values, that have been met. Mostly it stays very small."""

    def __init__(self, span: Span) -> None:
        self.span, self._known = span, 0
        self._responses = np.zeros((MOST_VECTORS, MOST_VECTORS))

    def responses(self, respond: Solve) -> np.ndarray:
        """A row to each vector of the basis. Each is computed once."""
        for vector in self.span.vectors[self._known :]:
            self._responses[self._known] = respond(vector)
            self._known += 1
        return self._responses


@cache
def _nodes() -> np.ndarray:
    """Radau's, which hold the end of a step but not its start, where data may jump."""
    return radau_nodes(_NODES)


def _powers(values: np.ndarray) -> np.ndarray:
    """The coefficients of the polynomials with these values at the nodes."""
    return np.linalg.solve(np.vander(_nodes(), increasing=True), values)


def _norm(coordinates: np.ndarray) -> float:
    return math.hypot(*coordinates.tolist())
