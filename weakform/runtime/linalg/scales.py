"""The size of each unknown and of each equation, so that no decision depends on their units."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.pattern import BlockPattern
from weakform.runtime.dofs.ties import Ties
from weakform.runtime.linalg.solver import SMALL, probe

_ONE_THREAD = 10_000
EPSILON = float(np.finfo(float).eps)
ROUNDING = 16 * EPSILON
"""What rounding leaves of a sum that should vanish, relative to the sum of its magnitudes."""
UNDERFLOW = 1e-200
"""Counts as zero: products of numbers below it leave the range in which doubles keep digits."""

_ALIKE = 1e3
"""Blocks within this factor of one another mislead neither pivots nor multigrid."""
_DOMINANT = 2
"""Multigrid's smoothers need couplings that are at most this many times the blocks they join."""
_SWEEPS = 12


class Scales:
    """Measures vectors that hold one or several copies of a state, component by component."""

    def __init__(
        self,
        dofmap: DofMap,
        pattern: BlockPattern,
        ties: Ties | None = None,
        imaginary: Mapping[int, int] | None = None,
    ) -> None:
        self.dofmap, self.pattern, self.ties = dofmap, pattern, ties
        self.partners: np.ndarray | None = None
        """For each part of a complex component, the other. The two have one size."""
        if imaginary:
            both = {**imaginary, **{b: a for a, b in imaginary.items()}}
            self.partners = np.array([both.get(k, k) for k in range(len(dofmap.blocks))])
        self.comm, self.count = dofmap.comm, len(dofmap.blocks)
        self._starts = np.array([block.start for block in dofmap.blocks])
        self._signs: dict[int, np.ndarray] = {}

    def total(self, additive: np.ndarray) -> np.ndarray:
        if not self.comm.distributed:
            return additive
        vectors = additive.reshape(-1, self.dofmap.size)
        return self.dofmap.total(vectors).reshape(additive.shape)

    def net(self, residual: np.ndarray) -> np.ndarray:
        """The equations that must hold: those of followers are added to others, and left zero."""
        return residual if self.ties is None else self.ties.condensed(residual)

    def at_owners(self, additive: np.ndarray) -> np.ndarray:
        """The same sums, each on one rank: the shares of a residual may be large and cancel."""
        whole = self.total(additive).reshape(-1, self.dofmap.size)
        return (whole * self._owned).ravel()

    @cached_property
    def _owned(self) -> np.ndarray:
        return self.dofmap.owners == self.comm.rank

    @cached_property
    def _small(self) -> bool:
        return self.dofmap.global_size <= SMALL

    def highest(self, consistent: np.ndarray) -> np.ndarray:
        """The greatest value in each component."""
        if len(consistent) == self.dofmap.size or self.count == 1:
            return self.comm.max(np.maximum.reduceat(consistent, self._starts))
        copies = consistent.reshape(-1, self.dofmap.size)
        return self.comm.max(np.maximum.reduceat(copies, self._starts, axis=1).max(axis=0))

    def sizes(self, consistent: np.ndarray) -> np.ndarray:
        found = self.highest(np.abs(consistent))
        return found if self.partners is None else np.maximum(found, found[self.partners])

    def variations(self, consistent: np.ndarray) -> np.ndarray:
        """From the lowest to the highest value, which an offset does not change."""
        found = self.highest(consistent) + self.highest(-consistent)
        return found if self.partners is None else np.maximum(found, found[self.partners])

    def spread(self, values: np.ndarray, length: int) -> np.ndarray:
        """One value to a component, as one to each of `length` unknowns."""
        once = values[self.components]
        return once if length == len(once) else np.tile(once, length // len(once))

    def signs(self, length: int) -> np.ndarray:
        """Consistent weights with no pattern to them, of which none is small."""
        if length not in self._signs:
            values = self.total(probe(length))
            self._signs[length] = (values + np.sign(values)) / 2
        return self._signs[length]

    @cached_property
    def components(self) -> np.ndarray:
        """The component of each unknown."""
        return self.dofmap.spread(np.arange(self.count))

    def row_sums(self, data: np.ndarray) -> np.ndarray:
        """Entry (c, i) sums the magnitudes in row i over the columns of component c."""
        return self.total(self.pattern.magnitudes_by_component(data))

    def equilibration(self, sums: np.ndarray) -> np.ndarray | None:
        """Factors for the equations and for the components that bring the blocks of a matrix with
        these row sums to like size, whatever the units. None if they are so already.
        """
        rows = sums.reshape(self.count, -1, self.dofmap.size).sum(axis=1)
        blocks = self.comm.sum(np.add.reduceat(rows, self._starts, axis=1)).T
        present, diagonal = blocks > 0, blocks.diagonal()
        if not (present.any(axis=0) & present.any(axis=1)).all() or not np.isfinite(blocks).all():
            return None
        if diagonal.all():
            dominant = blocks <= _DOMINANT * np.minimum.outer(diagonal, diagonal)
            if dominant.all() and diagonal.max() <= _ALIKE * diagonal.min():
                return None
        # GMRES weighs a constraint against the rest, and must do so alike on every mesh.
        elif self._small and blocks.max() <= _ALIKE * blocks[present].min():
            return None
        # Least squares in the logarithms removes the units (Curtis and Reid).
        equations, unknowns = np.nonzero(present)
        unit = np.eye(self.count)
        incidence = np.hstack([unit[equations], unit[unknowns]])
        logarithms = np.linalg.lstsq(incidence, -np.log(blocks[present]), rcond=None)[0]
        factors = np.exp(logarithms).reshape(2, -1)
        # It also inflates weak couplings, which sweeps towards equal sums undo (Ruiz).
        for _ in range(_SWEEPS):
            scaled = factors[0, :, None] * blocks * factors[1]
            factors /= np.sqrt([scaled.sum(axis=1), scaled.sum(axis=0)])
        return factors


def dot(a: np.ndarray, b: np.ndarray) -> complex:
    """For a long product BLAS wakes its threads, and they go on spinning while ours assemble."""
    return a.dot(b) if len(a) <= _ONE_THREAD else np.einsum("i,i", a, b)
