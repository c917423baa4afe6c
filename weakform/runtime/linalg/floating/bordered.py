"""A singular matrix with a border: A x + Wᵀ s = b and W x = 0.

The rows of W are the modes that A leaves free, times the mass. So x has no share of the modes, and
what the data have beyond a balance is spread as they are. One unknown to each mode is pinned, which
leaves a sparse matrix that any solver takes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from weakform.errors import SingularSystemError
from weakform.mesh.communicator import Communicator
from weakform.native.algebra.vectors import combine, dots
from weakform.runtime.linalg.solver import ESTIMATE, Factorisation, Solve, Transpose

_INDEPENDENT = 1e-10
"""The least share of a spread source that must reach the pinned equations."""


@dataclass(frozen=True)
class Border:
    """Each array has one row to a mode."""

    modes: np.ndarray
    weights: np.ndarray
    pins: np.ndarray
    kind: np.dtype
    """That of the matrix."""
    in_kernel: bool = True
    """Whether the matrix takes the modes to zero."""
    balanced: bool = False
    """Whether its transpose does. The imbalance is then known beforehand, which saves solves."""

    def share_of(self, x: np.ndarray, comm: Communicator) -> np.ndarray:
        """The combination of the modes that is nearest in L2."""
        volumes = comm.sum(self.weights @ self.modes.T)
        return np.linalg.solve(volumes, comm.sum(self.weights @ x)) @ self.modes


class Bordered(Factorisation):
    """In each solve, `report` hears how much was taken out along each mode."""

    def __init__(
        self,
        border: Border,
        pinned: Factorisation,
        products: tuple[Solve, Solve],
        comm: Communicator,
        report: Callable[[np.ndarray], None] | None = None,
    ) -> None:
        self.border, self.pinned, self.comm, self.report = border, pinned, comm, report
        self.products, self.direct = products, pinned.direct
        """With the matrix, and with its transpose."""
        self.volumes = comm.sum(border.modes @ border.weights.T)
        lifts = border.modes
        if not border.in_kernel:
            lifts = np.array(
                [pin - pinned(products[0](pin.astype(border.kind))) for pin in border.pins]
            )
        self.lifts = np.linalg.solve(comm.sum(lifts @ border.weights.T), lifts)
        """They satisfy all equations but the pinned ones, and W takes them to the unit matrix."""
        if not border.balanced:
            pairs = (self._with_defects(weights, pinned.solve) for weights in border.weights)
            self.responses, self.defects = map(np.array, zip(*pairs))
            shares = np.linalg.solve(self.volumes, self.defects @ self._at_pins.T)
            # Eigenvalues, unlike singular values, do not depend on the units of the equations.
            if np.abs(np.linalg.eigvals(shares)).min() < _INDEPENDENT:
                raise SingularSystemError("it has more than a constant in its null space")

    @property
    def _at_pins(self) -> np.ndarray:
        pins = self.border.pins
        return self.comm.sum(self.border.modes @ pins.T) / self.comm.sum(pins.sum(axis=1))

    def _centred(self, x: np.ndarray) -> np.ndarray:
        return x - self.comm.sum(dots(self.border.weights, x)) @ self.lifts

    def _with_defects(self, right: np.ndarray, pinned: Solve) -> tuple[np.ndarray, np.ndarray]:
        x = self._centred(pinned(right.astype(self.border.kind, copy=False)))
        return x, self.comm.sum(self.border.pins @ (right - self.products[0](x)))

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._solve(right, self.pinned.solve)

    def estimate(self, right: np.ndarray, accuracy: float = ESTIMATE) -> np.ndarray:
        return self._solve(right, lambda each: self.pinned.estimate(each, accuracy))

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.transposed.solve(right)

    @cached_property
    def transposed(self) -> Bordered:
        border = replace(
            self.border, in_kernel=self.border.balanced, balanced=self.border.in_kernel
        )
        return Bordered(border, Transpose(self.pinned), self.products[::-1], self.comm)

    def _solve(self, right: np.ndarray, pinned: Solve) -> np.ndarray:
        border = self.border
        if border.balanced:
            shifts = np.linalg.solve(self.volumes, self.comm.sum(dots(border.modes, right)))
            x = self._centred(pinned(combine(right.copy(), -shifts, border.weights)))
        else:
            x, defect = self._with_defects(right, pinned)
            shifts = np.linalg.solve(self.defects.T, defect)
            x = x - shifts @ self.responses
        if self.report:
            self.report(self.volumes @ shifts)
        return x
