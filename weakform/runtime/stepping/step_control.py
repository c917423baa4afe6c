"""Choosing the steps to meet a tolerance."""

from __future__ import annotations

import contextlib
import itertools

import numpy as np

from weakform.errors import ConvergenceError, NotFiniteError, WeakformError
from weakform.runtime.dofs.gram import integrals
from weakform.runtime.equations.system import System
from weakform.runtime.stepping.regrowth import Regrowth
from weakform.runtime.stepping.responses import Responses
from weakform.runtime.stepping.schemes import FADED, FADED_WAVE
from weakform.runtime.stepping.stepper import Step, Stepper
from weakform.runtime.stepping.switches import Timeline

_NOISE, _ROUNDING = 1e-11, 8 * np.finfo(float).eps
"""What solving may leave of the values that drive a component, and rounding of its terms."""
_RINGING = 1e-13
"""The error that a step may leave in a component of a vector, relative to the largest one."""
_SHORTEST, _SHORTEST_AT_ZERO = 1e-14, 1e-30
"""The shortest step, as a share of the time, or of the span. Data like 1/sqrt(t) need that much."""
_PATIENCE, _STEPS_AHEAD, _FORESEEN = 16, 24, 1e-5
"""After so many rejected steps, so many plain ones look ahead, and this share of the sizes that
they find counts as met. Errors below tol times 1e-9 of what is to come are then let pass.
"""
_STUCK_STEPS, _STUCK_SHARE = 25, 1e-10
"""A run is stuck if, over so many rejected steps, it adds less than this share to its time."""
_SLIGHT = 1e-3
"""So small an error always earns a try at a longer step."""
_SOLVES_TO_A_STEP, _WHOLE, _FORGETTING = 3, 1e-6, 1.02
_SPARE, _AT_ONCE = 0.5, 0.2
"""The share of tol that a run of waves, and one step of it, may spend beyond its own. Faint modes
of the mesh are then damped once, instead of being followed to the end.
"""
_EARLY = (1 / 1024, 1 / 32)
"""Where a term can jump with the solution, the finer steps also end here. A jump before the first
stage of both would else be taken for one at the very start, and by both alike.
"""


class Controller:
    """Step-size control by comparing one step with two of half its length.

    Lengths are the span over powers of two, so that few factorisations serve all steps.
    """

    def __init__(self, span: float, tol: float, timeline: Timeline, names: list[str]) -> None:
        self.regrowth = Regrowth(names)
        self.timeline, self.rejected = timeline, 0
        self.responses = Responses()
        self._mark = timeline.grid.start, 0
        self.span, self.tol, self.length = span, tol, span / 64
        self.scale = np.zeros(len(names))
        """The largest size that each component has had."""
        self.accepted: tuple[list[float], list[Step]] = [], []
        """The times through which the latest step went, and what its last part solved."""
        self._doubled_at: float | None = None
        self._spare = _SPARE
        self._too_bold = np.inf
        """The error of a step whose double was then rejected, where steps are dear."""
        self._weights: tuple[System | None, np.ndarray] = None, np.zeros(0)

    def advance(
        self,
        stepper: Stepper,
        time: float,
        state: np.ndarray,
        end: float,
        number: int,
    ) -> tuple[float, np.ndarray]:
        failure: Exception | None = None
        known = self.rejected
        if stepper.system.manifest.jumps_with_state:
            self._check_progress(time)
        shortest = max(_SHORTEST_AT_ZERO * abs(self.span), _SHORTEST * abs(time))
        longest = self.timeline.longest_step(time)
        while min(abs(self.length), abs(end - time)) > max(longest, 4 * shortest):
            self.length /= 2
        while abs(self.length) > shortest:
            target = end if abs(end - time) <= abs(self.length) * 1.001 else time + self.length
            shares = (*_EARLY, 0.5) if stepper.system.manifest.jumps_with_state else (0.5,)
            times = dict.fromkeys([time, *(time + s * (target - time) for s in shares), target])
            try:
                coarse, fine = stepper.step(time, state, target, number), state
                if stepper.exact:
                    fine, times = coarse, {}
                for start, stop in itertools.pairwise(times):
                    fine = stepper.step(start, fine, stop, number)
                error = self._error(stepper, time, target - time, (state, coarse, fine))
                if error <= 1 and self.responses.passed_over(stepper.system, state, fine):
                    error = 2.0
            except (ConvergenceError, NotFiniteError) as caught:
                failure, error = caught, np.inf
            if error <= 1:
                self.accepted = list(times or (time, target)), stepper.taken
                self._follow(stepper, (time, target, number), state, coarse)
                room = abs(self.length) < min(abs(self.span) / 16, 1.5 * abs(target - time))
                bold = min(0.7 / 2**stepper.order, self._too_bold / 2)
                self._doubled_at, self._too_bold = None, self._too_bold * _FORGETTING
                if error < bold and room and self._pays(stepper, target, end):
                    self.length, self._doubled_at = 2 * self.length, error
                return target, fine
            self.rejected += 1
            if self._doubled_at is not None and stepper.effort:
                self._too_bold, self._doubled_at = max(self._doubled_at, _SLIGHT), None
            if self.rejected == _PATIENCE:
                self._look_ahead(stepper, time, state, number)
            while abs(self.length) > 2 * abs(target - time):
                self.length /= 2
            # Each length that is tried costs factorisations, so a long way down is taken in leaps.
            leap = stepper.effort and self.rejected > known + 1 and abs(self.length) > 64 * shortest
            self.length /= 16 if leap else 2 if error < 4**stepper.order else 4
        if isinstance(failure, NotFiniteError):
            raise failure
        raise ConvergenceError(
            f"The step size fell to nothing at the time {time:.8g}. The solution may blow up "
            "there, or tol may be too small." + f" The last step failed: {failure}" * bool(failure),
            getattr(failure, "history", ()),
        ) from failure

    def _pays(self, stepper: Stepper, time: float, end: float) -> bool:
        """Whether steps of twice the length save more solves than their factorisations cost."""
        if not stepper.effort:
            return True
        steps = (end - time) / self.length
        # With an odd number left, the last would be of yet another length.
        if abs(steps % 2 - 1) < _WHOLE:
            return False
        return stepper.knows(2 * self.length) or _SOLVES_TO_A_STEP * steps / 2 > stepper.effort

    def _follow(
        self,
        stepper: Stepper,
        step: tuple[float, float, int],
        state: np.ndarray,
        coarse: np.ndarray,
    ) -> None:
        (time, target, number), (before, size) = step, self._latest[:2]

        def growth(k: int) -> float:
            changed = state.copy()
            changed[stepper.system.dofmap.blocks[k]] *= 1 + FADED
            with contextlib.suppress(WeakformError):
                response = stepper.step(time, changed, target, number) - coarse
                return self._norms(stepper.system, response[None])[0, k] / (FADED * before[k])
            return 0.0

        rates, faded = stepper.system.manifest.rates, size < FADED * self.scale
        faded[[*rates, *rates.values()]] = False
        self.regrowth.record(target, self._latest[:3], faded, growth)

    def _check_progress(self, time: float) -> None:
        then, rejected = self._mark
        if self.rejected - rejected < _STUCK_STEPS:
            return
        if abs(time - then) < _STUCK_SHARE * abs(time - self.timeline.grid.start):
            raise ConvergenceError(
                f"The steps make no headway at the time {time:.8g}. A term that jumps with the "
                "solution may be pushing it back from both sides; smooth that jump, as with tanh.",
                (),
            )
        self._mark = time, self.rejected

    def _look_ahead(self, stepper: Stepper, time: float, state: np.ndarray, number: int) -> None:
        """Learn from a few plain steps how large the solution will be.

        Before a steep ramp, a solution at rest holds only the rounding errors of the data, and
        those are not worth following.
        """
        times = [time, *self.timeline.busy_times(time, _STEPS_AHEAD)]
        with contextlib.suppress(WeakformError), np.errstate(all="ignore"):
            for start, stop in itertools.pairwise(times):
                state = stepper.step(start, state, stop, number)
                size = self._norms(stepper.system, state[None])[0]
                self.scale = np.maximum(self.scale, _FORESEEN * np.nan_to_num(size, posinf=0))

    def _norms(self, system: System, vectors: np.ndarray) -> np.ndarray:
        """Of each vector, the L2 norm of each component that evolves."""
        dofmap = system.dofmap
        if self._weights[0] is not system:
            weights = np.abs(integrals(system.mesh, dofmap))
            for k, block in enumerate(dofmap.blocks):
                # At higher degree, the shape function of a vertex may have no integral.
                weights[block] += (
                    0.5 * weights[block].mean() * (dofmap.elements[k].polynomial_degree > 1)
                )
                weights[block] *= system.manifest.components[k].evolves
            self._weights = system, weights
        firsts = [block.start for block in dofmap.blocks]
        with np.errstate(all="ignore"):
            # In units of the largest value, so that the squares neither overflow nor vanish.
            units = system.comm.max(
                np.maximum.reduceat(np.abs(vectors), firsts, axis=1).max(axis=0)
            )
            units = np.where(units > 0, units, 1)
            scaled = vectors / dofmap.spread(units)
            squares = np.add.reduceat(scaled**2 * self._weights[1], firsts, axis=1)
            norms, partners = (
                units * np.sqrt(system.comm.sum(squares)),
                system.algebra.scales.partners,
            )
        if partners is None:
            return norms
        return np.where(
            partners == np.arange(len(partners)), norms, np.hypot(norms, norms[:, partners])
        )

    def _error(self, stepper: Stepper, time: float, length: float, states: tuple) -> float:
        """The largest error of a component, over what this step may add to it."""
        state, coarse, fine = states
        vectors = np.array([state, fine, fine - coarse, fine - state])
        before, size, gap, change = self._latest = self._norms(stepper.system, vectors)
        if not np.isfinite(size + gap).all():
            return np.inf
        # Errors of the steps add up, but a very short step need not be accurate in proportion.
        share = max(abs(length / self.span), 0.1 if stepper.order > 2 else 1e-3)
        manifest, faded = stepper.system.manifest, np.full(len(size), FADED)
        if manifest.rates or manifest.imaginary:
            # Nothing damps them. The finer steps leave 1 / (2^order - 1) of the gap.
            share = min(share, max(abs(length / self.span) * 2.0 ** (stepper.order - 3), 1e-5))
            faded[[*manifest.rates, *manifest.rates.values()]] = FADED_WAVE
        allowed = self.tol * share * np.maximum(size, faded * self.scale)
        # Far from the origin of time, the very length of a step is uncertain.
        allowed += change * 16 * np.spacing(abs(time)) / abs(length)
        for own, rate in manifest.rates.items():
            if gap[rate] > allowed[rate]:
                # The mesh's own modes ring in a rate, and matter only by what they do to the wave.
                frequency = _frequency(stepper, time, state, own, vectors[2])
                varying = stepper.scales.variations(fine)[own] / (
                    stepper.scales.sizes(fine)[own] or 1
                )
                allowed[rate] = max(allowed[rate], frequency * min(varying, 1) * allowed[own] / 3)
        whole = allowed / share
        if len(gap) > 1 and (gap > allowed).any():
            allowed = np.maximum(allowed, self._noise(stepper, time, length, state))
        # A rejected step also shows how large a component will be that starts from rest.
        telling = gap <= np.where(before > 0, 2, 1000) * size
        self.scale = np.maximum(self.scale, size * telling)
        with np.errstate(all="ignore"):
            error = float(np.where(gap > 0, gap / allowed, 0).max())
            spent = float(np.where(gap > allowed, gap / whole, 0).max())
        if (manifest.rates or manifest.imaginary) and 0 < spent <= min(self._spare, _AT_ONCE):
            self._spare -= spent
            return 1.0
        return error

    def _noise(self, stepper: Stepper, time: float, length: float, state: np.ndarray) -> np.ndarray:
        """What rounding in the other components leaves in each. Some hold nothing else."""
        system, operator = stepper.system, stepper.operator
        dofmap, pattern = system.dofmap, system.pattern
        matrices = [operator.mass(time, state) / length, operator.jacobian(time, state)]
        if (explicit := getattr(stepper, "explicit", None)) is not None and not explicit.empty:
            matrices.append(explicit.jacobian(time, state))
        data, comm = np.abs(matrices).sum(axis=0), system.comm
        itself, others = np.zeros((2, dofmap.size))
        rates = [(dofmap.blocks[u], dofmap.blocks[w]) for u, w in system.manifest.rates.items()]
        for block in dofmap.blocks:
            inside = np.zeros(dofmap.size)
            inside[block] = 1
            weights = pattern.product(data, inside)
            itself[block] += weights[block]
            for own in (own for own, rate in rates if rate == block):
                itself[own] += weights[own] / abs(length)
            # An offset drives nothing through a derivative, and leaves only its rounding there.
            offset = (comm.max(state[block].max()) - comm.max(-state[block].min())) / 2
            sizes = _NOISE * np.abs(state - offset) + _ROUNDING * np.abs(state)
            level = sum(np.abs(pattern.product(matrix, inside)) for matrix in matrices)
            reach = pattern.product(data, sizes * inside) + _NOISE * abs(offset) * level
            for own in (own for own, rate in rates if rate == block):
                inside[own] = 1
            others += reach * (1 - inside)
        itself, others = system.algebra.total(np.array([itself, others]))
        noise = others / np.where(itself > 0, itself, np.inf)
        for own, rate in rates:
            noise[rate] = (noise[own] + _ROUNDING * np.abs(state[own])) / abs(length)
        found = self._norms(system, noise[None])[0]
        # What rounding has put into a component stays there, and in a wave it rings.
        for vector in system.vectors:
            found[vector] += _RINGING * self._latest[1][vector].max() * (found[vector] > 0)
        return found


def _frequency(
    stepper: Stepper, time: float, state: np.ndarray, component: int, vector: np.ndarray
) -> float:
    """That of the shape which one component's rate has in the vector, by Rayleigh's quotient."""
    system, operator, energies = stepper.system, stepper.operator, []
    own, rate = (system.dofmap.blocks[k] for k in (component, system.manifest.rates[component]))
    shape = vector[rate] / (system.algebra.largest(vector[rate]) or 1)
    for data, block in (operator.jacobian(time, state), own), (operator.mass(time, state), rate):
        placed = np.zeros(len(state))
        placed[block] = shape
        energies.append(system.comm.sum(shape @ system.pattern.product(data, placed)[own]))
    return float(abs(energies[0] / energies[1]) ** 0.5) if energies[1] else 0.0
