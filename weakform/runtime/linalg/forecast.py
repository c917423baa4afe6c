"""Whether to factorise a matrix or to iterate: by its kind, its fill and the solves to come."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from weakform.native import memory
from weakform.native.algebra.tasks import compiled
from weakform.runtime.linalg.costs import Fill, Sweeps, sample
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.iterative.auxiliary import holds_gradients
from weakform.runtime.linalg.iterative.preconditioner import real_for_multigrid
from weakform.runtime.linalg.iterative.solver import Patience
from weakform.runtime.linalg.solver import MatrixHints
from weakform.runtime.linalg.structure import structure_of

_SLIGHT = 0.06
"""Seconds that are not worth the risks of iterating, nor the reuse of old factors."""
_ITERATIONS = {"mass": 8, "scalar": 20, "system": 30, "saddle point": 45}
"""What one solve is expected to take at degree one or two, in iterations with multigrid."""
_ITERATIONS |= {"curl in 2D": 350, "curl in 3D": 100}
"""These count the auxiliary spaces in, and that factors on edges are sparser than on nodes."""
_RECYCLED = 0.3
"""The share of them that is left when earlier solutions give the first guess."""
_ROUGH = 0.35
"""The share that a rough solve takes."""
_CHECKS = 3
"""Solves by which factors are tested."""
_WORTH_ANALYSING = 8
"""An iteration that foresees this many times the cost of ordering has the true fill looked up."""
_WAVES = 10
"""Multigrid is not tried on a matrix with about so many negative eigenvalues."""


class Forecast:
    def __init__(
        self, space: Discretisation, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> None:
        self.space, self.data, self.fixed, self.hints = space, data, fixed, hints
        self.matrix = data, fixed, hints
        unknowns, is_complex = np.count_nonzero(~fixed), data.dtype.kind == "c"
        nonzeros = data.size * unknowns / len(fixed)
        self.fill = Fill(nonzeros, *space.dissected(int(unknowns)), data.ndim == 1, is_complex)
        self.sweeps = Sweeps(nonzeros, True, is_complex)

    def factorising(self, fill: Fill) -> float:
        """Seconds, for all solves. One ordering serves the many matrices of an outer loop."""
        ordering = fill.ordering / (1 + 3 * bool(self.hints.accuracy))
        return ordering + fill.factorising + (self.hints.solves + _CHECKS) * fill.solving

    def iterating(self, iterations: float) -> float:
        """The same, if the first solve takes so many."""
        later = (self.hints.solves - 1) * (_RECYCLED if self.hints.related else 1)
        return iterations * self.sweeps.iteration * (1 + later)

    @property
    def effort(self) -> float:
        fill = self.fill
        return fill.factorising / fill.solving + _CHECKS if self._weighty else 0.0

    @property
    def effort_of_iterating(self) -> float:
        """The preconditioner is kept, so a new matrix costs less than a solve."""
        return 1.0 if self._weighty else 0.0

    @property
    def _weighty(self) -> bool:
        return self.fill.factorising > _SLIGHT / 20

    @cached_property
    def verdict(self) -> tuple[bool, str]:
        """Whether to factorise, and why or why not."""
        directly, hints = self.factorising(self.fill), self.hints
        if self.data.ndim > 1:
            return True, "multigrid cannot take the coupled stages of a step"
        if not self.space.suits_multigrid and not hints.mass:
            return True, "multigrid does not suit these elements or this order"
        if directly < _SLIGHT and not hints.mass:
            return True, "the system is small"
        self.sweeps = Sweeps(self.sweeps.nonzeros, compiled(self.data.size), self.sweeps.complex)
        degree = max(element.polynomial_degree for element in self.space.dofmap.elements)
        iterations = (
            _ITERATIONS[self._kind] * max(1, degree / 2) * (_ROUGH if hints.accuracy else 1)
        )
        iteratively = self.sweeps.coarsening * (not hints.mass) + self.iterating(iterations)
        if not memory.fits(self.fill.bytes):
            return False, "a factorisation would not fit in memory"
        if directly > iteratively and not hints.mass and self._indefinite:
            return True, "the matrix is indefinite, as for waves"
        ratio = max(directly / iteratively, iteratively / directly)
        factor = f"{ratio:.{int(ratio < 10)}f} times" if ratio > 1.05 else "about"
        solves = f" for {hints.solves:,.0f} solves" * bool(hints.solves > 1 and not hints.accuracy)
        other = "iterating" if directly <= iteratively else "factorising"
        return directly <= iteratively, f"{other} was estimated to take {factor} as long{solves}"

    @cached_property
    def _kind(self) -> str:
        if self.hints.mass:
            return "mass"
        if self.space.edge_element:
            return f"curl in {self.space.mesh.dim}D"
        real = self.data if self.data.dtype.kind == "f" else self.data.real + self.data.imag
        structure = structure_of(self.space, real, self.fixed)
        if real is self.data:
            self.matrix = self.data, self.fixed, replace(self.hints, structure=structure)
        if structure.constraints:
            return "saddle point"
        return "scalar" if max(map(len, structure.groups)) == 1 else "system"

    @property
    def _indefinite(self) -> bool:
        """By Weyl's count, from what the rows sum to against their diagonals: (k h)², in effect."""
        dofmap, pattern, data = self.space.dofmap, self.space.pattern, self.data
        if self.space.edge_element:
            return not holds_gradients(self.space, real_for_multigrid(data))
        for block in dofmap.blocks:
            size = block.stop - block.start
            rows = block.start + sample(size)
            some = pattern.matrix(data)[rows]
            own = some.data[some.indices == np.repeat(rows, np.diff(some.indptr))].sum()
            total = some.data[(some.indices >= block.start) & (some.indices < block.stop)].sum()
            share = -(total / own).real if own else 0.0
            if share > 0 and size * (share / 3) ** (self.space.mesh.dim / 2) > _WAVES:
                return True
        return False


class Weighing(Patience):
    """Whether factorising now is cheaper than going on. The mesh's shape may have misled."""

    def __init__(
        self, forecast: Forecast, true_fill: Callable[[np.ndarray, np.ndarray], Fill | None]
    ) -> None:
        self.forecast, self.true_fill, self.outlasted = forecast, true_fill, False

    @property
    def reason(self) -> str:
        if self.outlasted:
            return "a matrix served for more solves than was foreseen"
        return "the iteration that was tried first converged too slowly, or not at all"

    @cached_property
    def _fill(self) -> Fill | None:
        """By an analysis. None if the factors would not fit."""
        try:
            fill = self.true_fill(self.forecast.data, self.forecast.fixed) or self.forecast.fill
        except memory.TooLargeError:
            return None
        return fill if memory.fits(fill.bytes) else None

    def too_long(self, iterations: float) -> bool:
        forecast, guess = self.forecast, self.forecast.fill
        ahead = forecast.iterating(iterations)
        if ahead < min(forecast.factorising(guess), _WORTH_ANALYSING * guess.ordering):
            return False
        fill = self._fill
        return fill is not None and ahead > forecast.factorising(fill) - fill.ordering

    def too_many(self, solves: int, iterations: int) -> bool:
        """As much again is taken to come."""
        forecast, guess = self.forecast, self.forecast.fill
        lost = iterations * forecast.sweeps.iteration - solves * guess.solving
        if solves > forecast.hints.solves and lost > guess.ordering + guess.factorising:
            self.outlasted = self._fill is not None
        return self.outlasted
