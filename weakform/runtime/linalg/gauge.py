"""Unknowns that an equation fixes only up to a constant."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from weakform.errors import SingularSystemError
from weakform.mesh.mesh import comm_of
from weakform.native.algebra.vectors import combine, dots
from weakform.runtime.dofs.gram import integrals
from weakform.runtime.linalg.algebra import Algebra
from weakform.runtime.linalg.backward_error import Excuse
from weakform.runtime.linalg.solver import (
    ESTIMATE,
    Factorisation,
    MatrixHints,
    Solve,
    TransposedAnew,
)

CANCELLED = 2e-14
"""What assembly leaves of a row sum that should vanish, relative to the row's magnitudes."""
_INDEPENDENT = 1e-10
"""The least share of a uniform source that must reach the pinned equation."""
# An imbalance, relative to the data that discretisation may explain: at least, and at most.
_LEAST_ALLOWED, _MOST_ALLOWED = 1e-8, 0.05
_ROUNDED_BALANCE = 1e-12
"""The imbalance that solving may leave, relative to the terms."""


class Gauge:
    """Gives such a component mean zero, and spreads any imbalance of its data evenly."""

    def __init__(self, algebra: Algebra, candidates: Sequence[int], names: Sequence[str]) -> None:
        self.algebra, self.candidates, self.names = algebra, candidates, names
        self.floating: list[int] = []
        """The components that floated in the latest matrix."""
        self.imbalance: dict[int, float] = {}
        """What the latest solve took out of the sum of each one's equations."""

    @cached_property
    def weights(self) -> np.ndarray:
        return integrals(self.algebra.mesh, self.algebra.dofmap)

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        if not self.candidates:
            return self.algebra.factorise(data, fixed, hints)
        algebra, dofmap, comm = self.algebra, self.algebra.dofmap, comm_of(self.algebra.mesh)
        found = []
        for start in range(0, len(fixed), dofmap.size):
            for component in self.candidates:
                mode = np.zeros(len(fixed))
                mode[start:][dofmap.blocks[component]] = 1
                if not comm.max(fixed[mode > 0].any()):
                    image = np.abs(algebra.total(algebra.product(data, mode)))
                    noise = CANCELLED * algebra.total(algebra.magnitudes_times(data, mode))
                    # Rows that the mode barely reaches hold only the noise of their neighbours.
                    if len(dofmap.blocks) > 1:
                        highest = algebra.scales.highest(noise)
                        highest[component] = 0
                        noise += algebra.scales.spread(highest, len(noise))
                    if not comm.max((image > noise)[~fixed].any()):
                        found.append((component, mode))
        self.floating = list(dict.fromkeys(component for component, _ in found))
        if not found:
            return algebra.factorise(data, fixed, hints)
        return _MeanZero(self, data, fixed, hints, found)

    @property
    def excuse(self) -> Excuse | None:
        """Takes out of a residual the imbalance that was spread, if any component floats."""
        return self._without_imbalance if self.floating else None

    def _without_imbalance(self, residual: np.ndarray, terms: np.ndarray) -> np.ndarray:
        algebra, comm = self.algebra, comm_of(self.algebra.mesh)
        result, whole = residual.copy(), algebra.total(self.weights)
        for row, sizes in zip(*(a.reshape(-1, algebra.dofmap.size) for a in (result, terms))):
            for block in (algebra.dofmap.blocks[k] for k in self.floating):
                # A fit by least squares, with each equation on its own scale.
                fit = whole[block] * (-comm.max(-sizes[block].min()) / sizes[block]) ** 2
                row[block] -= whole[block] * (
                    comm.sum(fit @ row[block]) / (comm.sum(fit @ whole[block]) or 1)
                )
        return result

    def pin(self, mode: np.ndarray) -> np.ndarray:
        dofmap = self.algebra.dofmap
        rows = mode.reshape(-1, dofmap.size) > 0
        return (rows & dofmap.first(rows.sum(axis=0) > 0)).ravel()

    def centre(self, state: np.ndarray) -> None:
        comm = comm_of(self.algebra.mesh)
        for component in self.floating:
            block = self.algebra.dofmap.blocks[component]
            weights = self.weights[block]
            state[block] -= comm.sum(weights @ state[block]) / comm.sum(weights.sum())

    def check_balance(self, data: np.ndarray, terms: np.ndarray) -> None:
        """Refuse an imbalance that neither discretising the `data` nor rounding `terms`
        explains.
        """
        mesh, comm = self.algebra.mesh, comm_of(self.algebra.mesh)
        discretisation = comm.sum(len(mesh.cells)) ** (-2 / mesh.dim) * mesh.dim
        allowed = min(_MOST_ALLOWED, max(discretisation, _LEAST_ALLOWED))
        for component in self.floating:
            block = self.algebra.dofmap.blocks[component]
            imbalance = self.imbalance.get(component, 0.0)
            rounding = _ROUNDED_BALANCE * terms[block].sum()
            if imbalance > comm.sum(allowed * data[block].sum() + rounding):
                raise SingularSystemError(
                    f"The data are incompatible. {self.names[component]} is fixed only up to a "
                    "constant, so sources and boundary fluxes must add up to zero, but they add up "
                    f"to {imbalance:.4g}. Balance them, or give a value on part of the boundary."
                )


class _MeanZero(TransposedAnew):
    """One unknown of each floating mode is pinned, and a uniform source meets its equation."""

    def __init__(
        self,
        gauge: Gauge,
        data: np.ndarray,
        fixed: np.ndarray,
        hints: MatrixHints,
        floating: Sequence[tuple[int, np.ndarray]],
    ) -> None:
        algebra = gauge.algebra
        super().__init__(
            lambda: gauge.factorise(algebra.space.pattern.transposed(data), fixed, hints)
        )
        self.gauge, self.data, self.comm = gauge, data, algebra.dofmap.comm
        self.components = [component for component, _ in floating]
        self.modes = np.array([mode for _, mode in floating])
        self.pins = np.array([gauge.pin(mode) for mode in self.modes])
        self.weights = self.modes * np.tile(gauge.weights, len(fixed) // algebra.dofmap.size)
        self.pinned = algebra.factorise(data, fixed | self.pins.any(axis=0), hints)
        self.volumes, self.direct = self.comm.sum(self.weights.sum(axis=1)), self.pinned.direct
        self.balanced = not self.direct and all(
            _cancels(algebra, data, fixed, m) for m in self.modes
        )
        """Whether the sum of a component's equations holds no unknown, as in a symmetric matrix.
        The imbalance is then known beforehand, which saves a whole iteration."""
        if self.balanced:
            return
        self.responses, self.defects = map(np.array, zip(*map(self._with_defects, self.weights)))
        # Eigenvalues, unlike singular values, do not depend on the units of the equations.
        if np.abs(np.linalg.eigvals(self.defects / self.volumes)).min() < _INDEPENDENT:
            raise SingularSystemError("it has more than a constant in its null space")

    def _with_defects(self, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self.pinned.solve(right.astype(self.data.dtype))
        return x, self.comm.sum(self.pins @ (right - self.gauge.algebra.product(self.data, x)))

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._solve(right, self.pinned.solve)

    def estimate(self, right: np.ndarray, accuracy: float = ESTIMATE) -> np.ndarray:
        return self._solve(right, lambda each: self.pinned.estimate(each, accuracy))

    def _solve(self, right: np.ndarray, pinned: Solve) -> np.ndarray:
        if self.balanced:
            shifts = self.comm.sum(dots(self.modes, right)) / self.volumes
            x = pinned(combine(right.copy(), -shifts, self.weights))
        else:
            x, defect = self._with_defects(right)
            shifts = np.linalg.solve(self.defects.T, defect)
            x = x - shifts @ self.responses
        self.gauge.imbalance = dict(zip(self.components, np.abs(shifts) * self.volumes))
        return x - self.comm.sum(dots(self.weights, x)) / self.volumes @ self.modes


def _cancels(algebra: Algebra, data: np.ndarray, fixed: np.ndarray, mode: np.ndarray) -> bool:
    """Whether the rows in which `mode` is one add up to zero, in the free columns."""
    if data.ndim > 1:
        return False
    rows, scales = algebra.space.pattern.matrix(data)[mode > 0], algebra.scales
    sums, noise = (algebra.total(each.T @ np.ones(rows.shape[0])) for each in (rows, abs(rows)))
    noise = CANCELLED * scales.spread(scales.highest(noise), len(mode))
    return not scales.comm.max((np.abs(sums) > noise)[~fixed].any())
