"""Whether the terms of highest order damp short waves, or in a steady problem determine them."""

from __future__ import annotations

import itertools
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from weakform.errors import WeakformError
from weakform.intervals import Interval, as_interval
from weakform.modules.manifest import Manifest
from weakform.runtime.equations.system import System
from weakform.runtime.inputs.inputs import At
from weakform.runtime.posedness.terms import (
    NONE,
    Snapshot,
    anywhere,
    centres,
    entangled,
    extent,
    groups,
    listed,
)
from weakform.runtime.posedness.waves import Factors, extreme_cells, symbols, unit_vectors

_ROUNDING = 1e-10
"""An eigenvalue below this share of the largest may be zero."""
_DEFECTIVE = 1e-6
"""The same without symmetry, where a double eigenvalue moves by the root of the rounding."""
_UNDERSHOOT = 0.15
"""Where diffusion vanishes with the solution, the undershoot at a front makes it negative by up to
this share of its largest value."""
_SHORT, _SHORTER = 1e2, 1e4
"""Wave numbers, times the size of the cell. Bounded growth is the same for both."""
_LEAST_POWER = 0.25
"""Growth that has no bound goes at least as the root of the wave number; this is half of that."""
_CELLS_FOR_A_PROOF = 5000
"""Below this, looking at each cell takes less time than interval arithmetic."""


class Plan(NamedTuple):
    alone: list[int]
    """The components that their own m and D decide."""
    coupled: list[list[int]]


@lru_cache(maxsize=128)
def _plan(manifest: Manifest) -> Plan:
    components, terms = manifest.components, listed(manifest)
    everyone = range(len(components))
    # Where nothing more is known, an equation with no rate may restore stability at higher order.
    simple = all(c.evolves or c.multiplier for c in components)
    if not manifest.described:
        return Plan([k for k in everyone if simple and components[k].transport], [])
    rows = [k for k in everyone if not components[k].has_rate]
    columns = [k for k in everyone if not components[k].evolves]
    # A pressure only confines the other unknowns to a subspace.
    pressures = [
        k
        for k in set(rows) & set(columns)
        if not any(t.unknown in columns for t in terms[k])
        and not any(t.unknown == k for row in rows for t in terms[row])
    ]
    plan = Plan([], [])
    for group in groups(manifest, [k for k in everyone if k not in pressures]):
        square = len(set(rows) & set(group)) == len(set(columns) & set(group)) < len(group)
        if not entangled(manifest, group) or (simple and not square):
            plan.alone.extend(k for k in group if components[k].transport)
        elif square:
            plan.coupled.append(group)
            if simple and not any(t.rate and t.order for k in group for t in terms[k]):
                single = (
                    block[0] for block in groups(manifest, group, leading=True) if len(block) == 1
                )
                plan.alone.extend(k for k in single if components[k].transport)
    return plan


def _extreme_eigenvalues(diffusion: list[list[Any]]) -> tuple[Any, Any]:
    """The lowest and highest of the symmetric part, with rounding noise set to zero."""
    axes = range(len(diffusion))
    diagonal = [diffusion[a][a] for a in axes]
    mixed = [(diffusion[a][b] + diffusion[b][a]) / 2 for a, b in itertools.combinations(axes, 2)]
    if not mixed:
        return diagonal[0], diagonal[0]
    if all(isinstance(entry, float) for entry in (*diagonal, *mixed)) and not any(mixed):
        lowest, highest = min(diagonal), max(diagonal)
    elif not any(np.any(entry) for entry in mixed):
        lowest = np.minimum(np.minimum(*diagonal[:2]), diagonal[-1])
        highest = np.maximum(np.maximum(*diagonal[:2]), diagonal[-1])
    elif len(diffusion) == 2:
        middle, radius = sum(diagonal) / 2, np.hypot((diagonal[0] - diagonal[1]) / 2, mixed[0])
        lowest, highest = middle - radius, middle + radius
    else:
        a, b, c, d, e, f = np.broadcast_arrays(*np.atleast_1d(*diagonal, *mixed))
        minor = a * b - d * d
        determinant = c * minor - a * f * f + 2 * d * e * f - b * e * e
        # The trace stands for both where the minors prove one sign.
        lowest, highest = a + b + c, a + b + c
        unclear = (minor <= 0) | (determinant * np.sign(a) <= 0)
        entries = np.stack([entry[unclear] for entry in (a, d, e, d, b, f, e, f, c)], axis=-1)
        lowest[unclear], highest[unclear] = np.linalg.eigvalsh(entries.reshape(-1, 3, 3)).T[::2]
    noise = _ROUNDING * np.maximum(-lowest, highest)
    return lowest * (np.abs(lowest) > noise), highest * (np.abs(highest) > noise)


def _proven(system: System, k: int, start: float, end: float) -> bool:
    """Whether intervals show that m and D each keep one sign, on a box around mesh and span."""
    mesh, inputs, dim = system.mesh, system.inputs, system.mesh.dim
    box = [Interval(low, high) for low, high in zip(*extent(mesh))]
    time = Interval(np.float64(min(start, end)), np.float64(max(start, end)))
    values = [*inputs.values[:-2], time, inputs.values[-1]]
    formula, proven = system.manifest.components[k].transport, False
    if formula and not system.manifest.coefficients:
        try:
            with np.errstate(all="ignore"):
                found = formula(At(inputs, SimpleNamespace(x=box), values, None))
                capacity, *rest = map(as_interval, found)
                rows = [rest[dim * i : dim * (i + 1)] for i in range(1, dim + 1)]
                mixed = [
                    sum((rows[a][b] + rows[b][a]).largest / 2 for b in range(dim) if b != a)
                    for a in range(dim)
                ]
            proven = (capacity.low >= 0 or capacity.high <= 0) and (
                all(rows[a][a].low >= mixed[a] for a in range(dim))
                or all(-rows[a][a].high >= mixed[a] for a in range(dim))
            )
        except (TypeError, AttributeError):
            pass  # The formula asks for more than coordinates and time.
    return not anywhere(system, not proven)


class Direction:
    """Follows the sign of the diffusion through a run on one mesh."""

    def __init__(self, system: System, start: float, end: float) -> None:
        self.system, self.sign = system, 1.0 if end > start else -1.0
        self.plan = _plan(system.manifest)
        self.largest = dict.fromkeys(self.plan.alone, 0.0)
        members = [*self.plan.alone, *itertools.chain(*self.plan.coupled)]
        self.nonlinear = {k for k in members if "unknown" in system.manifest.components[k].leading}
        self.timed = {
            k
            for k in members
            if k not in self.nonlinear and "time" in system.manifest.components[k].leading
        }
        self.span = start, end

    def start(self, now: Snapshot) -> list[str]:
        for k in self.plan.alone:
            diffuses = self._alone(now, k, refuse=True) is not None
            if diffuses and k in self.timed and _proven(self.system, k, *self.span):
                self.timed.remove(k)
        return [note for group in self.plan.coupled for note in self._coupled(now, group, True)]

    def step(self, now: Snapshot) -> list[str]:
        """Coefficients that are functions of time."""
        for k in self.timed.intersection(self.plan.alone):
            self._alone(now, k, refuse=True)
        changing = (
            group
            for group in self.plan.coupled
            if self.timed.intersection(group) and not self.nonlinear.intersection(group)
        )
        return [note for group in changing for note in self._coupled(now, group, True)]

    def look(self, now: Snapshot) -> list[str]:
        """Coefficients that may follow the solution."""
        found = [self._alone(now, k, refuse=False) for k in self.plan.alone if k in self.nonlinear]
        for group in self.plan.coupled:
            found += self._coupled(now, group, not self.nonlinear.intersection(group))
        return [note for note in found if note]

    def _opening(self, now: Snapshot, members: list[int]) -> str:
        manifest = self.system.manifest
        names = ", ".join(manifest.names[k] for k in members)
        subject = f"equations for {names} are" if len(members) > 1 else f"equation for {names} is"
        return (
            f"The {subject} ill-posed at {manifest.time} = {now.time:g} with time running "
            f"{'forward' if self.sign > 0 else 'backward'}"
        )

    def _range_alone(self, now: Snapshot, k: int) -> tuple[float, float]:
        capacity, _, diffusion = now.transport(k, centres(self.system.mesh))
        lowest, highest = _extreme_eigenvalues(diffusion)
        sign = np.sign(capacity) * self.sign
        ends = [lowest * sign] if lowest is highest else [lowest * sign, highest * sign]
        below = max(-np.asarray(end).min() for end in ends)
        above = max(np.asarray(end).max() for end in ends)
        below, above = self.system.comm.max(np.array([below, above]))
        return -below, above

    def _alone(self, now: Snapshot, k: int, refuse: bool) -> str | None:
        """What is wrong, if anything; None where there is no diffusion to judge."""
        lowest, highest = self._range_alone(now, k)
        initial = self.system.manifest.components[k].initial
        rough = initial is not None and initial.rough
        fronts = k in self.nonlinear and (rough or not refuse)
        allowed = max(_ROUNDING * self.largest[k], _UNDERSHOOT * highest * bool(fronts))
        self.largest[k] = max(self.largest[k], highest)
        if lowest >= -allowed:
            return "" if highest > 0 else None
        advice = (
            "It is so in some places, times or directions only, so neither direction of time is "
            "well posed. Check the signs of the coefficients."
            if self.largest[k] > 0
            else "Reverse t_span, so that `initial` holds at the other end, or check the sign "
            "of the second derivative."
        )
        message = f"{self._opening(now, [k])}: its diffusion is negative. {advice}"
        if refuse:
            raise WeakformError(message)
        return message

    def _coupled(self, now: Snapshot, group: list[int], strict: bool) -> list[str]:
        """Petrovskii's condition: the growth of waves in frozen coefficients has a bound."""
        system = self.system
        try:
            found = self._growth(group, *extreme_cells(now, group), strict)
        except np.linalg.LinAlgError:
            found = 0.0, 0.0  # The rates cannot be solved for, so this test does not apply.
        growth, eigenvalue = system.comm.max(np.array(found))
        if not growth:
            return []
        cause = (
            f"the matrix of diffusion, over that of the rates, has an eigenvalue with the real "
            f"part {-eigenvalue:.3g}"
            if eigenvalue
            else "the shorter a wave, the faster it grows"
        )
        message = (
            f"{self._opening(now, group)}: {cause}. The result depends on the mesh and the steps. "
            "Check the signs and sizes of the terms that couple them, and the order of t_span."
        )
        evolving = all(system.manifest.components[k].evolves for k in group)
        if strict and evolving and any(self._range_alone(now, k)[0] < 0 for k in group):
            raise WeakformError(f"{message} Reverse t_span if all diffusion is negative.")
        return [message]

    def _growth(
        self, group: list[int], factors: Factors, sizes: np.ndarray, strict: bool
    ) -> tuple[float, float]:
        """Whether growth has no bound; and its factor, if it goes as the wave number squared."""
        matrices = self._generators(group, factors, _SHORTER / sizes)
        rates = np.linalg.eigvals(matrices)
        worst = rates.real.max(axis=-1)
        if not (worst > _DEFECTIVE * np.abs(rates).max(axis=-1)).any():
            return 0.0, 0.0
        # The spectral radius of the magnitudes is a size that no choice of units alters.
        size = np.abs(np.linalg.eigvals(np.abs(matrices))).max(axis=-1)
        longer = np.linalg.eigvals(self._generators(group, factors, _SHORT / sizes))
        with np.errstate(all="ignore"):
            power = np.log(worst / np.abs(longer.real.max(axis=-1))) / np.log(_SHORTER / _SHORT)
        unbounded = (worst > _DEFECTIVE * size) & (power > _LEAST_POWER)
        if not strict:
            unbounded &= worst * sizes**2 > _UNDERSHOOT * (size * sizes**2).max()
        quadratic = unbounded & (np.abs(power - 2) < _LEAST_POWER)
        return float(unbounded.any()), (worst * (sizes / _SHORTER) ** 2)[quadratic].max(initial=0)

    def _generators(self, group: list[int], factors: Factors, numbers: np.ndarray) -> np.ndarray:
        """G in a' = G a, for the amplitudes of waves: (directions, cells, n, n)."""
        components = [self.system.manifest.components[k] for k in group]
        rest, mass = symbols(group, factors, unit_vectors(self.system.mesh.dim), numbers)
        rows = np.argsort([not c.has_rate for c in components], kind="stable")[:, None]
        columns = np.argsort([not c.evolves for c in components], kind="stable")
        rest, mass = rest[..., rows, columns], mass[..., rows, columns]
        n = sum(c.evolves for c in components)
        reduced = rest[..., :n, :n]
        if n < len(group):
            reduced = reduced - rest[..., :n, n:] @ np.linalg.solve(
                rest[..., n:, n:], rest[..., n:, :n]
            )
        return -self.sign * np.linalg.solve(mass[..., :n, :n], reduced)


def ellipticity(now: Snapshot) -> list[str]:
    """What is wrong with the terms of second order in a steady problem."""
    system, manifest = now.system, now.system.manifest
    if len(manifest.names) == 1:
        return _mixed_signs(now, 0)
    found: list[str] = []
    if manifest.described and not any(kernel.role == "jacobian" for kernel in manifest.kernels):
        for group in groups(manifest, range(len(manifest.names))):
            if not entangled(manifest, group):
                found += [note for k in group for note in _mixed_signs(now, k)]
            elif group in system.vectors:
                found += _unstable_material(now, group)
    return found


def _mixed_signs(now: Snapshot, k: int) -> list[str]:
    system = now.system
    uniform = system.manifest.components[k].uniform
    large = not uniform and anywhere(system, len(system.mesh.cells) > _CELLS_FOR_A_PROOF)
    if large and _proven(system, k, 0, 0):
        return []
    lowest, highest = _extreme_eigenvalues(now.transport(k, centres(system.mesh))[2])
    if not (anywhere(system, lowest < 0) and anywhere(system, highest > 0)):
        return []
    return [
        f"The equation for {system.manifest.names[k]} is not elliptic: its diffusion takes both "
        "signs, so boundary values may not determine a stable solution."
    ]


def _unstable_material(now: Snapshot, group: list[int]) -> list[str]:
    """The condition of Legendre and Hadamard, for equations that couple as in elasticity."""
    system = now.system
    if not any(
        term.unknown != k and NONE != term.test != term.axis != NONE
        for k in group
        for term in listed(system.manifest)[k]
    ):
        return []
    factors, sizes = extreme_cells(now, group)
    second = {key: factor for key, factor in factors.items() if key[1].order == 2}
    acoustic = symbols(group, second, unit_vectors(system.mesh.dim), np.ones(len(sizes)))[0].real
    # Each equation may be written with either sign.
    signs = np.sign(system.comm.sum(np.diagonal(acoustic, axis1=2, axis2=3).sum(axis=(0, 1))))
    values = np.linalg.eigvals(acoustic * np.where(signs, signs, 1)[:, None])
    noise = _DEFECTIVE * np.abs(values).max(axis=-1, keepdims=True)
    if not anywhere(system, values.real < -noise):
        return []
    return [
        f"The equations for {', '.join(system.manifest.names[k] for k in group)} are not strongly "
        "elliptic: some waves meet a negative stiffness, so the solution may not be stable. In "
        "elasticity, μ and λ + 2μ must be positive, and Poisson's ratio below 1/2."
    ]
