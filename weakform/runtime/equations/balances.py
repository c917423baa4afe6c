"""The balance of a component that no boundary value holds, stated apart from its equations.

Diffusion cancels in the sum of such a component's equations, but its rounding errors do not. At a
large Fourier number they outweigh the mass, and the mean drifts. So one of the equations gives way
to their sum, from which diffusion is left out.
"""

from __future__ import annotations

import numpy as np

from weakform.runtime.dofs.islands import islands
from weakform.runtime.equations.system import System
from weakform.runtime.kernels.assembly import separate_terms
from weakform.runtime.kernels.operators import Operator
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.floating.gauge import CANCELLED
from weakform.runtime.linalg.solver import Solve

_MOST_PIECES = 64
"""Each takes a solve for each matrix, and a few vectors."""


def loose_modes(system: System) -> np.ndarray | None:
    """Ones on each piece of the mesh where no value holds a component. None for too many."""
    dofmap, fixed, modes = system.dofmap, system.constraints.fixed, []
    components, pattern = system.algebra.scales.components, system.pattern
    own = components[pattern.rows] == components[pattern.indices]
    count, labels = islands(dofmap, pattern.matrix(own * 1.0))
    for component, block, element in zip(
        system.manifest.components, dofmap.blocks, dofmap.elements
    ):
        if not (component.evolves and component.has_rate) or not element.sums_to_one:
            continue
        pieces = labels[block]
        present, held = (
            system.comm.sum(np.bincount(pieces, weights, count)) > 0
            for weights in (None, fixed[block])
        )
        loose = np.flatnonzero(present & ~held)
        if len(loose) > _MOST_PIECES:
            return None
        for piece in loose:
            modes.append(np.zeros(dofmap.size))
            modes[-1][block] = pieces == piece
    return np.reshape(modes, (-1, dofmap.size))


class Balances:
    """For an operator with constant matrices. Each array has one row to a mode."""

    def __init__(self, system: System, operator: Operator, modes: np.ndarray) -> None:
        self.system, self.operator, self.modes = system, operator, modes
        scales, dofmap, comm = system.algebra.scales, system.dofmap, system.comm
        self.pins = np.array([dofmap.first(mode > 0) for mode in self.modes])
        self._shares = self.pins / comm.sum(self.pins.sum(axis=1))[:, None]
        self.mass = self._column_sums(operator.mass(0.0))
        self.stiffness = np.zeros_like(self.mass)
        for kernel in operator.stiffness.kernels:
            for data in separate_terms(system.assembler, [kernel]):
                sums = self._column_sums(data)
                noise = CANCELLED * scales.total(self._column_sums(np.abs(data)))
                self.stiffness += sums * (np.abs(scales.total(sums)) > noise)

    def _column_sums(self, data: np.ndarray) -> np.ndarray:
        matrix = Matrix(self.system.algebra.scales, data)
        return np.array([matrix.transposed_times(mode) for mode in self.modes])

    def sums(self, additive: np.ndarray | float) -> np.ndarray:
        return self.system.comm.sum((self.modes * additive).sum(axis=1))

    def at(self, time: float, state: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """The sum of each component's residuals."""
        terms = self.system.comm.sum(self.mass @ rate + self.stiffness @ state)
        return terms - self.sums(self.operator.load(time))

    def put(self, residual: np.ndarray, sums: np.ndarray) -> None:
        """Write the balances in place of the equations that give way."""
        residual[self.pins.any(axis=0)] = 0
        residual += sums @ self._shares

    def factorise(self, data: np.ndarray, of_mass: complex, of_stiffness: float) -> Solve:
        """`data` is that combination of the matrices. The solver takes what `put` has made."""
        system, comm = self.system, self.system.comm
        fixed = system.constraints.fixed | self.pins.any(axis=0)
        pinned = system.factorise(data, fixed, checked_later=True)
        rows = of_mass * self.mass + of_stiffness * self.stiffness
        # How the other unknowns follow a pinned one.
        lifts = np.array(
            [pin - pinned(system.algebra.product(data, pin * 1.0)) for pin in self.pins]
        )
        coupling = comm.sum(rows @ lifts.T)
        units = np.abs(coupling).max(axis=1)
        responses = np.linalg.inv(coupling / units[:, None]).T @ lifts / units[:, None]

        def solve(right: np.ndarray) -> np.ndarray:
            x = pinned(right)
            return x + comm.sum(self.pins @ right - rows @ x) @ responses

        return solve
