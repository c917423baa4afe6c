"""Explicit steps for equations of second order in time, and the longest that is stable."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from weakform.elements.families.lagrange import Lagrange
from weakform.elements.gauss import Rule
from weakform.errors import ConvergenceError, SingularSystemError, WeakformError
from weakform.modules.manifest import Manifest
from weakform.native.algebra.leaps import Leaps
from weakform.native.algebra.matrices import Part, in_c, times
from weakform.runtime.equations.convergence import TOLERANCE
from weakform.runtime.equations.system import System, declared_name
from weakform.runtime.linalg.solver import probe
from weakform.runtime.linalg.supernodal import factorised
from weakform.runtime.stepping.schemes import Leapfrog
from weakform.runtime.stepping.stepper import Step, Stepper

_SAFE = 0.9
"""The share of the stable step that is taken, if the user gives no steps."""
_DENSE = 300
_MOST_ITERATIONS, _ITERATIONS_TO_A_MATRIX = 50, 10


class UnstableStepError(WeakformError):
    """Shorter steps would do."""


def lumps_well(manifest: Manifest) -> bool:
    """Whether row sums keep the order, as the trapezoidal rule and Simpson's do."""
    cell = manifest.geometry.cell
    nodal = all(isinstance(element, Lagrange) for element in manifest.elements)
    if not nodal or manifest.bends:
        return False
    if max(manifest.degrees) > (1 if cell.simplex and cell.dim > 1 else 2):
        return False
    return all(
        (test, unknown, axis) == (-1, rate, -1)
        for k, rate in manifest.rates.items()
        if (couplings := manifest.components[k].couplings)
        for test, unknown, axis, order in couplings.terms
        if order
    ) and not any(
        k.role == "mass" and not k.linear and k.holds_unknown and "rate" in k.reads
        for k in manifest.kernels
    )


def _coupled(matrix: sparse.csr_array) -> np.ndarray:
    """The rows and columns that have entries off the diagonal. Stored zeros are dropped."""
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    off = entries.row != entries.col
    return np.union1d(entries.row[off], entries.col[off])


class _Inverse:
    """Of a matrix from the free rates to their equations. Most of its rows may be divisions."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        diagonal, self.coupled = matrix.diagonal(), _coupled(matrix)
        diagonal[self.coupled] = 1
        if not diagonal.all():
            raise SingularSystemError("the mass vanishes in places, which Leapfrog cannot take")
        self.reciprocals = 1 / diagonal
        part = sparse.csr_array(matrix[self.coupled][:, self.coupled])
        self.factors = factorised(part) if len(self.coupled) else None

    def __call__(self, right: np.ndarray) -> np.ndarray:
        x = right * self.reciprocals
        if self.factors is not None:
            x[self.coupled] = self.factors(right[self.coupled])
        return x


class LeapfrogStepper(Stepper):
    """Half a step of the rates, by the old forces; a whole one of the unknowns; and the other half
    of the rates, by the new forces. Only damping is implicit, in that last half.
    """

    order = 2

    def __init__(self, system: System, scheme: Leapfrog) -> None:
        system.comm.refuse("Leapfrog")
        super().__init__(system, system.operator("implicit", "convection"))
        manifest, blocks = system.manifest, system.dofmap.blocks
        first = [
            declared_name(manifest, k)
            for k in range(len(blocks))
            if k not in (*manifest.rates, *manifest.rates.values())
        ]
        if first or system.algebraic:
            raise WeakformError(
                f"Leapfrog needs a second derivative in time of each unknown, in its own equation"
                f"{f', and {first[0]} has none' if first else ''}. Use EnergyConserving()."
            )
        self.pairs = [(blocks[u], blocks[w]) for u, w in manifest.rates.items()]
        self.moving = system.dofmap.spread([k in manifest.rates for k in range(len(blocks))])
        """The unknowns themselves, whose rows hold the equations of motion."""
        self.fixed = np.tile(self.constraints.fixed, 2)
        self._inverses: dict[float, _Inverse] = {}
        self._latest: tuple[float, np.ndarray, np.ndarray] | None = None
        """A time, the state then, and the rate of that; after `_leaps`, of the free rates alone."""

    @property
    def rule_in_time(self) -> Rule:
        return Rule(np.array([[0.0], [1.0]]), np.full(2, 0.5))

    @cached_property
    def _maps(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """From all equations to those that hold; from free values to unknowns, and to rates."""
        size, ties = self.system.dofmap.size, self.system.ties
        free = ~self.constraints.fixed & ~(ties.following if ties else np.zeros(size, bool))

        def spreading(chosen: np.ndarray, test: bool) -> sparse.csr_array:
            whole = sparse.csr_array(sparse.identity(size))[:, np.flatnonzero(free & chosen)]
            if ties:
                place = sparse.csr_array(sparse.identity(size))[:, ties.followers]
                whole = whole + place @ (ties.test if test else ties.trial) @ whole
            return sparse.csr_array(whole)

        return (
            sparse.csr_array(spreading(self.moving, True).T),
            spreading(self.moving, False),
            spreading(~self.moving, False),
        )

    def _part(self, data: np.ndarray, columns: sparse.csr_array | None = None) -> sparse.csr_array:
        """The equations that hold, by the free values that `columns` spreads, or by all."""
        whole, rows = self.system.pattern.matrix(data), self._maps[0]
        if not self.system.ties:
            chosen = None if columns is None else np.flatnonzero(np.diff(columns.indptr))
            return Part(whole, rows.indices, chosen).copied()
        found = rows @ whole
        return sparse.csr_array(found if columns is None else found @ columns)

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        return self._part(self.operator.stiffness(0.0))

    def _inverse(
        self, time: float, state: np.ndarray, half: float, fresh: bool = False
    ) -> _Inverse:
        """Of the mass, plus `half` a step times the damping."""
        if fresh or half not in self._inverses:
            data = self.operator.mass(time, state)
            data = data + half * self.operator.jacobian(time, state) if half else data
            self._inverses = {k: v for k, v in self._inverses.items() if not k}
            self._inverses[half] = _Inverse(self._part(data, self._maps[2]))
        return self._inverses[half]

    def _settle(self, time: float, state: np.ndarray, rate: np.ndarray, half: float) -> None:
        """Change the rate until the equations hold. The state moves by `half` times as much."""
        rows, _, rates = self._maps
        operator, scales = self.operator, self.scales
        for count in range(1, _MOST_ITERATIONS):
            if operator.constant and not self._moving:
                residual = times(self._stiffness, state)
                if operator.load.kernels:
                    residual -= times(rows, operator.load(time))
            else:
                residual = times(rows, operator.residual(time, state, rate))
            inverse = self._inverse(time, state, half, count % _ITERATIONS_TO_A_MATRIX == 0)
            change = times(rates, inverse(residual))
            rate -= change
            if half:
                state -= half * change
            if operator.constant or not np.isfinite(change.sum()):
                return
            reach = scales.sizes(rate) + (scales.sizes(state) / abs(half) if half else 0)
            if (scales.sizes(change) <= TOLERANCE * reach).all():
                return
        raise ConvergenceError("The damping or the mass changes too fast. Take shorter steps.")

    def step(self, start: float, state: np.ndarray, end: float, number: int) -> np.ndarray:
        length = self.length(start, end)
        half, middle = length / 2, (start + end) / 2
        known = self._latest if self._latest and self._latest[1] is state else None
        if known and known[0] == start and not self._moving:
            rate = known[2]
        else:
            rate = (self.imposed(state, middle) - state) / half * ~self.moving
            self._settle(start, state, rate, 0.0)
        if self._leaps:
            rate, self._latest = rate[self._leaps.rates] if len(rate) == len(state) else rate, None
            load, inverse = self.operator.load(end), self._inverse(end, state, half)
            new = self._leaps.step(state, rate, half, load, inverse.reciprocals)
            between = partial(self._leaps.between, state, new, length)
        else:
            halfway, new, rate = self._halves(middle, state, rate, half, end)
            between = partial(np.asarray, halfway)
        self._latest = end, new, rate
        self.taken = [Step(start, end, length, state, new, between=between)]
        return new

    def _halves(
        self, middle: float, state: np.ndarray, rate: np.ndarray, half: float, end: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The state in the middle and at the end, and the rate of the latter."""
        between = state + half * rate
        for u, w in self.pairs:
            between[u] += half * between[w]
        between = self.imposed(between, middle) if self._moving else between
        new = between.copy()
        for u, w in self.pairs:
            new[u] += half * between[w]
        rate = np.zeros(len(new))
        if self._moving:
            new = self.imposed(new, end)
            rate = (new - between) / half * ~self.moving
        self._settle(end, new, rate, half)
        return between, new, rate

    @cached_property
    def _leaps(self) -> Leaps | None:
        """The same in compiled code, where mass and damping are constant and diagonal."""
        operator, (_, unknowns, rates) = self.operator, self._maps
        if not operator.constant or self._moving or self.system.ties or not in_c(self._stiffness):
            return None
        damping = self._part(operator.stiffness(0.0), rates)
        if self._inverse(0.0, np.zeros(0), 0.0).factors or _coupled(damping).size:
            return None
        return Leaps(self._stiffness, unknowns.nonzero()[0], rates.nonzero()[0])

    def stable_step(
        self, time: float, state: np.ndarray, enough: float = 0.0, accuracy: float = 1e-5
    ) -> float:
        """Two over the highest frequency. A lower bound serves if it is `enough`."""
        stiffness = self._part(self.operator.jacobian(time, state), self._maps[1])
        inverse, size = (
            self._inverse(time, state, 0.0, not self.operator.constant),
            stiffness.shape[0],
        )
        if not stiffness.count_nonzero():
            return math.inf
        if enough and inverse.factors is None:
            bound = 2 / math.sqrt(np.abs(inverse(abs(stiffness) @ np.ones(size))).max())
            if bound >= enough:
                return bound
        if size <= _DENSE:
            values = np.linalg.eigvals([inverse(column) for column in stiffness.toarray().T])
        else:
            product = linalg.LinearOperator(
                (size, size), lambda x: inverse(stiffness @ x), dtype=float
            )
            values = linalg.eigs(
                product, 1, v0=probe(size), ncv=30, tol=accuracy, return_eigenvectors=False
            )
        return 2 / math.sqrt(np.abs(values).max())

    def check_stable(self, time: float, state: np.ndarray, length: float, span: float) -> None:
        limit = self.stable_step(time, state, abs(length), 1e-2)
        if _SAFE * 1.05 * limit < abs(length):
            limit = self.stable_step(time, state, abs(length))
        if abs(length) > limit * (1 + 1e-9):
            raise UnstableStepError(
                f"Leapfrog is unstable with the step {abs(length):.6g}: at the time {time:g} the "
                f"largest stable step is {limit:.6g}. Take at least {math.ceil(abs(span) / limit)} "
                "steps, or scheme=EnergyConserving()."
            )

    def steps_for(self, time: float, state: np.ndarray, span: float) -> int:
        return max(
            math.ceil(abs(span) / (_SAFE * self.stable_step(time, state, accuracy=1e-2))), 16
        )
