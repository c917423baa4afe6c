"""Saying so where rounding has destroyed the digits of a solution."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from weakform.errors import ConvergenceError, NotFiniteError, SingularSystemError
from weakform.runtime.dofs.islands import may_be_hinged
from weakform.runtime.equations.balances import Balances, loose_modes
from weakform.runtime.equations.refining import refine
from weakform.runtime.equations.system import System
from weakform.runtime.kernels.assembly import separate_terms
from weakform.runtime.kernels.operators import Operator
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.conditioning import DOUBTFUL, condition, is_suspect, refuse_singular
from weakform.runtime.linalg.floating.gauge import CANCELLED
from weakform.runtime.linalg.scales import EPSILON, UNDERFLOW
from weakform.runtime.linalg.solver import Solve

_DRIFT = 1e-7
"""The bound on the relative drift of a mean from which its balance is stated apart. Steps then
take about twice as long. The drift itself is mostly ten to a hundred times smaller.
"""
_STEPS_TO_A_LOOK = 64
"""Matrices that change are looked at after so many steps, or when the time has grown fourfold."""
_HORIZONS = (1024.0, 4.0, 1.0)
"""Multiples of the time so far for which the condition is estimated, until one is harmless."""


def check_digits(system: System, state: np.ndarray) -> None:
    """After a steady solve, by the condition of its last matrix. At fourth order it mends them."""
    found, matrix = system.algebra.condition, system.algebra.iterated
    if (error := refine(system, state)) is not None:
        found = 2 * error / EPSILON
    if found is None and matrix is not None and system.latest is not None:
        _, fixed, solve = system.latest
        if is_suspect(matrix, fixed, state) or (system.vectors and may_be_hinged(system.mesh)):
            try:
                found = condition(matrix, solve.estimate, fixed)
                refuse_singular(found)
            except ConvergenceError:
                found = np.inf
    if found is not None and found > DOUBTFUL and system.algebra.largest(state):
        _caution(system, found)


def _estimated(matrix: Matrix, solve: Solve, fixed: np.ndarray) -> float:
    try:
        return condition(matrix, solve, fixed)
    except (ConvergenceError, SingularSystemError):
        return np.inf


def _caution(system: System, found: float) -> None:
    share = found * EPSILON / 2
    loss = f"up to {share:.0e} of its size" if share < 0.1 else "all of it"
    cause = (
        "a reaction or Robin coefficient that is tiny beside the diffusion, coefficients many "
        "orders of magnitude apart, a parameter near an eigenvalue, or very small cells"
        if system.manifest.time is None
        else "a time far longer than diffusion needs to cross a cell (a huge Fourier number), or "
        "coefficients or reaction rates many orders of magnitude apart"
    )
    if system.manifest.bends:
        cause = "small cells, whose size counts with the fourth power; raise the degree instead"
    if system.vectors and may_be_hinged(system.mesh):
        cause = f"a body that can turn about the vertex or edge where it touches another, {cause}"
    system.caution(
        "digits",
        f"Rounding errors may have changed {', '.join(system.manifest.names)}, by {loss}: the "
        f"equations are too ill-conditioned for double precision. The usual cause is {cause}. "
        "Bring the terms closer in size, use a coarser mesh, or give a value on the boundary.",
    )


def check_floating(system: System, time: float, state: np.ndarray) -> None:
    """A component may float only because the term that fixes its level is lost in rounding."""
    manifest, scales = system.manifest, system.algebra.scales
    floating = [k for k in system.gauge.floating if not manifest.components[k].multiplier]
    kernels = [k for k in manifest.kernels if k.role in ("stiffness", "jacobian")]
    if not floating or sum(len(kernel.terms) for kernel in kernels) < 2:
        return
    images, noises = np.zeros((2, len(floating), system.dofmap.size))
    for data in separate_terms(system.assembler, kernels, time, state):
        matrix = Matrix(scales, data)
        for k, image, noise in zip(floating, images, noises):
            member = scales.components == k
            found = scales.total(scales.net(matrix.times(member * 1.0))) * member
            image += found * (
                np.abs(found) > CANCELLED * matrix.terms(np.arange(scales.count) == k)
            )
            noise += CANCELLED * np.abs(found)
    for k, image, noise in zip(floating, images, noises):
        if system.comm.max((np.abs(image) > noise).any()):
            name = manifest.names[k]
            system.caution(
                f"level of {name}",
                f"The term that fixes the level of {name}, a reaction or a Robin condition, is so "
                "small beside the diffusion that it is lost in rounding, so that level cannot be "
                "computed. Make the term larger, or give a value on the boundary.",
            )


class Drift:
    """Follows a run in time, in which rounding acts like a reaction of rate ε |K| / M."""

    def __init__(self, system: System, operator: Operator, may_balance: bool) -> None:
        manifest, self.system, self.operator = system.manifest, system, operator
        self.may_balance = may_balance and not (system.ties or manifest.rates or manifest.imaginary)
        self.may_balance &= not manifest.shifted
        self.balances: Balances | None = None
        self._origin, self._time = np.nan, 0.0
        self._safe, self._cleared, self._steps = 0.0, 0.0, 0
        self._floating_checked = False

    def due(self, start: float, end: float) -> bool:
        """Whether to `look` before this step."""
        self._steps, self._time = self._steps - (not self.operator.constant), start
        return not abs(end - self._origin) <= self._safe or self._steps < 0

    def check_floating(self, state: np.ndarray) -> None:
        if not self._floating_checked:
            self._floating_checked = True
            check_floating(self.system, self._time, state)

    def look(self, start: float, state: np.ndarray, end: float) -> Balances | None:
        """The balances that steps must keep from here on. Warns of what they cannot save."""
        system, operator = self.system, self.operator
        self._origin = start if np.isnan(self._origin) else self._origin
        elapsed, self._steps = abs(end - self._origin), _STEPS_TO_A_LOOK
        self._safe = 4 * elapsed
        try:
            mass, stiffness = operator.mass(end, state), operator.jacobian(end, state)
        except NotFiniteError:
            return self.balances  # The step explains this.
        scales, diagonal = system.algebra.scales, system.pattern.diagonal
        slow, fast = np.abs(scales.total(mass[diagonal])), np.abs(scales.total(stiffness[diagonal]))
        # The other entries of a row of diffusion add up to about as much as its diagonal.
        rate = 2 * float(system.comm.max((fast / np.where(slow, slow, np.inf)).max())) + UNDERFLOW
        suspect = rate * elapsed > DOUBTFUL or (system.algebra.condition or 0) > DOUBTFUL
        limit = DOUBTFUL / rate
        balancing = self.may_balance and operator.constant and not system.constraints.bounded
        if balancing and self.balances is None:
            # The pieces of the mesh are looked for only once the worst cell could make them drift.
            drift = EPSILON * rate
            if drift * elapsed > _DRIFT:
                modes = self._modes
                sums = system.comm.sum(np.array([modes @ slow, modes @ fast]))
                shares = sums[1] / np.where(sums[0], sums[0], np.inf)
                drift = 2 * EPSILON * float(shares.max(initial=0)) + UNDERFLOW
                if drift * elapsed > _DRIFT:
                    self.balances = Balances(system, operator, modes)
            limit = min(limit, _DRIFT / drift)
        if self.balances:
            self._check_sources(self.balances, end, state, elapsed)
        if suspect and not (operator.constant and elapsed <= self._cleared):
            self._check_condition(mass * np.sign(end - start), stiffness, elapsed)
        if operator.constant and not system.algebraic and not self.balances:
            self._safe = max(limit, 2 * elapsed * suspect)
        return self.balances

    @cached_property
    def _modes(self) -> np.ndarray:
        """Those whose balance can be stated apart. The others are warned of by the condition."""
        modes = loose_modes(self.system)
        return np.zeros((0, self.system.dofmap.size)) if modes is None else modes

    def _check_sources(
        self, balances: Balances, time: float, state: np.ndarray, elapsed: float
    ) -> None:
        """Large sources and sinks that cancel leave their rounding errors in the mean."""
        load, comm = self.operator.load(time), self.system.comm
        contents = comm.sum(np.abs(balances.mass) @ np.abs(state))
        known = contents > 0
        gross, net = balances.sums(np.abs(load)), np.abs(balances.sums(load))
        found = (elapsed * gross / (contents + elapsed * net + ~known))[known].max(initial=0)
        if found > DOUBTFUL:
            _caution(self.system, found)

    def _check_condition(self, mass: np.ndarray, stiffness: np.ndarray, elapsed: float) -> None:
        """The errors of all steps add up as in a single step over the whole time."""
        system, fixed = self.system, self.system.constraints.fixed
        if self.balances:
            fixed = fixed | self.balances.pins.any(axis=0)
        if "digits" in system.cautions:
            return
        for horizon in _HORIZONS:
            data = mass / (horizon * elapsed) + stiffness
            try:
                solve = system.gauge.factorise(
                    data, fixed, replace(system.hints, regular=True, incidental=True, solves=2)
                )
                found = _estimated(Matrix(system.algebra.scales, data), solve, fixed)
            except SingularSystemError:
                found = np.inf
            if found <= DOUBTFUL:
                self._cleared = horizon * elapsed
                return
        _caution(system, found)
