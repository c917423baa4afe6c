"""Unknowns that an equation fixes only up to a constant, or to a rigid motion."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from weakform.errors import SingularSystemError
from weakform.mesh.mesh import comm_of
from weakform.runtime.dofs.gram import gram, integrals
from weakform.runtime.linalg.algebra import Algebra
from weakform.runtime.linalg.backward_error import Excuse, Matrix
from weakform.runtime.linalg.floating import motions
from weakform.runtime.linalg.floating.bordered import Border, Bordered
from weakform.runtime.linalg.solver import Factorisation, MatrixHints

CANCELLED = 2e-14
"""What assembly leaves of a row sum that should vanish, relative to the row's magnitudes."""
# An imbalance, relative to the data that discretisation may explain: at least, and at most.
_LEAST_ALLOWED, _MOST_ALLOWED = 1e-8, 0.05
_GLANCE, _CLEARLY = 64, 1e-10
"""If one of so many rows of a large matrix has a sum of this share, the others need no look."""
_ROUNDED_BALANCE = 1e-12
"""The imbalance that solving may leave, relative to the terms."""


class Gauge:
    """Takes the mean, or the rigid motion, out of such an unknown, and spreads any imbalance of
    its data evenly. `candidates` are scalars, and `vectors` those that no value holds.
    """

    def __init__(
        self,
        algebra: Algebra,
        candidates: Sequence[int],
        names: Sequence[str],
        vectors: Mapping[str, Sequence[int]],
    ) -> None:
        self.algebra, self.candidates, self.names = algebra, candidates, names
        self.vectors = vectors
        self.bodies: dict[str, list[motions.Body]] = {}
        """By the name of their unknown. Once free, a body stays so: stress may stiffen a rotation,
        but then the loads must balance without it."""
        self.spread: dict[str, str] = {}
        """The imbalance of the loads on a body that was small enough to be spread, in words."""
        self.rigid: Border | None = None
        self.sliding: np.ndarray | None = None
        self.pressures: Sequence[int] = ()
        """The unknowns of slip walls, and the components that push on them."""
        self._leaks = False
        self.floating: list[int] = []
        """The components that floated in the latest matrix."""
        self.imbalance: dict[int, float] = {}
        """What the latest solve took out of the sum of each one's equations."""

    @cached_property
    def weights(self) -> np.ndarray:
        return integrals(self.algebra.mesh, self.algebra.dofmap)

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        unseen, self.vectors = self.vectors, {}
        for name, vector in unseen.items():
            first = (data if data.ndim == 1 else data[0, 0]).real
            if bodies := motions.free_bodies(self.algebra, vector, np.ascontiguousarray(first)):
                self.bodies[name] = bodies
        if self.bodies and self.rigid is None:
            self.rigid = self._border_of_bodies()
        if not self.candidates and not self.bodies:
            return self.algebra.factorise(data, fixed, hints)
        algebra, dofmap, comm = self.algebra, self.algebra.dofmap, comm_of(self.algebra.mesh)
        found, self._leaks = [], False
        for start in range(0, len(fixed), dofmap.size):
            for component in self.candidates:
                mode = np.zeros(len(fixed))
                mode[start:][dofmap.blocks[component]] = 1
                if not comm.max(fixed[mode > 0].any()) and self._floats(
                    data, fixed, component, mode
                ):
                    found.append((component, mode))
        self.floating = list(dict.fromkeys(component for component, _ in found))
        if not self.loose:
            return algebra.factorise(data, fixed, hints)
        return self._bordered(data, fixed, hints, found)

    def _floats(
        self, data: np.ndarray, fixed: np.ndarray, component: int, mode: np.ndarray
    ) -> bool:
        algebra, scales = self.algebra, self.algebra.scales
        if (
            data.ndim == 1
            and len(data) > _GLANCE**3
            and not scales.ties
            and not scales.comm.distributed
        ):
            first = int(np.argmax(mode))
            rows = algebra.space.pattern.matrix(data)[first : first + min(_GLANCE, int(mode.sum()))]
            if (np.abs(rows @ mode) > _CLEARLY * (abs(rows) @ mode)).any():
                return False
        image = np.abs(algebra.total(scales.net(algebra.product(data, mode))))
        noise = CANCELLED * algebra.total(algebra.magnitudes_times(data, mode))
        # Rows that the mode barely reaches hold only the noise of their neighbours.
        if scales.count > 1:
            highest = scales.highest(noise)
            highest[component] = 0
            noise += scales.spread(highest, len(noise))
        if ties := scales.ties:
            if np.abs(ties.expanded(mode) - mode).max() > _LEAST_ALLOWED:
                return False
            noise = ties.magnitudes.condensed(noise)
        felt = (image > noise) & ~fixed
        if self.sliding is not None and component in self.pressures:
            # A wall takes up a constant pressure, though its nodes may not quite face its way.
            sliding = np.resize(self.sliding, len(felt))
            self._leaks |= bool((felt & sliding).any())
            felt &= ~sliding
        return not scales.comm.max(felt.any())

    def _border_of_bodies(self) -> Border:
        algebra = self.algebra
        free = [body.free for bodies in self.bodies.values() for body in bodies]
        mass = gram(algebra.mesh, algebra.dofmap, algebra.space.pattern)
        modes, pins = np.vstack(free), np.vstack([motions.pins_of(algebra, each) for each in free])
        return Border(modes, np.array([algebra.product(mass, m) for m in modes]), pins, mass.dtype)

    def _bordered(
        self,
        data: np.ndarray,
        fixed: np.ndarray,
        hints: MatrixHints,
        constants: Sequence[tuple[int, np.ndarray]],
    ) -> Bordered:
        algebra, copies = self.algebra, len(fixed) // self.algebra.dofmap.size
        rows = [(m, m * np.tile(self.weights, copies), self.pin(m)) for _, m in constants]
        if rigid := self.rigid:
            arrays = rigid.modes, rigid.weights, rigid.pins
            rows += zip(*(np.kron(np.eye(copies, dtype=bool), array) for array in arrays))
        modes, weights, pins = map(np.array, zip(*rows))
        pinned = algebra.factorise(data, fixed | pins.any(axis=0), hints)
        in_kernel = not self._leaks and (
            rigid is None or motions.annuls(algebra, data, rigid.modes, False)
        )
        balanced = (
            not pinned.direct
            and all(_cancels(algebra, data, fixed, mode) for _, mode in constants)
            and (rigid is None or motions.annuls(algebra, data, rigid.modes, True))
        )

        def report(imbalance: np.ndarray) -> None:
            self.imbalance = {k: abs(each) for (k, _), each in zip(constants, imbalance)}

        return Bordered(
            Border(modes, weights, pins, data.dtype, in_kernel, balanced),
            pinned,
            (partial(algebra.product, data), Matrix(algebra.scales, data).transposed_times),
            algebra.dofmap.comm,
            report,
        )

    @property
    def loose(self) -> bool:
        """Whether any component floats, or any body is free."""
        return bool(self.floating or self.bodies)

    @property
    def excuse(self) -> Excuse | None:
        """Takes out of a residual the imbalance that was spread, if anything is loose."""
        return self._without_imbalance if self.loose else None

    def _without_imbalance(self, residual: np.ndarray, terms: np.ndarray) -> np.ndarray:
        algebra, comm = self.algebra, comm_of(self.algebra.mesh)
        result, whole = residual.copy(), algebra.total(algebra.scales.net(self.weights))
        for row, sizes in zip(*(a.reshape(-1, algebra.dofmap.size) for a in (result, terms))):
            for block in (algebra.dofmap.blocks[k] for k in self.floating):
                # A fit by least squares, with each equation on its own scale.
                own = np.where(whole[block] == 0, np.inf, sizes[block])
                fit = whole[block] * (-comm.max(-own.min()) / own) ** 2
                row[block] -= whole[block] * (
                    comm.sum(fit @ row[block]) / (comm.sum(fit @ whole[block]) or 1)
                )
            if rigid := self.rigid:
                spread = algebra.total(algebra.scales.net(rigid.weights))
                moving = np.where(rigid.modes.any(axis=0), sizes, np.inf)
                fit = spread * (comm.max(-moving.min()) / moving) ** 2
                row -= np.linalg.solve(comm.sum(fit @ spread.T), comm.sum(fit @ row)) @ spread
        return result

    def pin(self, mode: np.ndarray) -> np.ndarray:
        dofmap = self.algebra.dofmap
        rows = mode.reshape(-1, dofmap.size) > 0
        marked, ties = rows.sum(axis=0) > 0, self.algebra.scales.ties
        for barred in (ties.following, ties.involved) if ties else ():
            marked = marked & ~barred if (marked & ~barred).any() else marked
        return (rows & dofmap.first(marked)).ravel()

    def centre(self, state: np.ndarray) -> None:
        comm = comm_of(self.algebra.mesh)
        for component in self.floating:
            block = self.algebra.dofmap.blocks[component]
            weights = self.weights[block]
            state[block] -= comm.sum(weights @ state[block]) / comm.sum(weights.sum())
        if self.rigid:
            state -= self.rigid.share_of(state, comm)

    def check_bodies(
        self, residual: np.ndarray, terms: np.ndarray, loads: Callable[[], Iterable[np.ndarray]]
    ) -> None:
        """Refuse `loads`, the residuals of single terms, that would set a free body in motion."""
        for name, bodies in self.bodies.items():
            for body in bodies:
                net, words = motions.imbalance(self.algebra, body, residual, terms)
                if net and net > motions.explained(self.algebra, body, loads()):
                    raise SingularSystemError(
                        f"The loads are incompatible. No boundary value holds {name} against a "
                        f"rigid motion, so they must balance, but {words}. Balance them, or give "
                        "values on part of the boundary."
                    )
                if net:
                    self.spread.setdefault(name, words)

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


def _cancels(algebra: Algebra, data: np.ndarray, fixed: np.ndarray, mode: np.ndarray) -> bool:
    """Whether the rows in which `mode` is one add up to zero, in the free columns."""
    if data.ndim > 1:
        return False
    rows, scales = algebra.space.pattern.matrix(data)[mode > 0], algebra.scales
    sums, noise = (algebra.total(each.T @ np.ones(rows.shape[0])) for each in (rows, abs(rows)))
    noise = CANCELLED * scales.spread(scales.highest(noise), len(mode))
    return not scales.comm.max((np.abs(sums) > noise)[~fixed].any())
