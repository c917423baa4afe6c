"""Solvers that take a SciPy matrix of the free unknowns alone."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import Part
from weakform.native.algebra.vectors import Mover
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Factorisation, LinearSolver, MatrixHints, Solve

_LONG = 10_000
"""C takes indices of 32 bits, and NumPy is faster with its own."""


class Reduction:
    """The free unknowns. If the pattern must stay `whole`, their matrix stores its zeros."""

    def __init__(self, space: Discretisation, fixed: np.ndarray, whole: bool = False) -> None:
        self._space, self._whole = space, whole
        self.free, self._renumbered = np.flatnonzero(~fixed), False

    def renumber(self) -> None:
        """By reverse Cuthill-McKee, which puts neighbours close together. For a single copy."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        pattern = self._space.pattern
        order = reverse_cuthill_mckee(pattern.matrix(np.broadcast_to(1.0, pattern.count)), True)
        self.free, self._renumbered = order[np.isin(order, self.free, kind="table")], True

    def exchange(self, first: int, second: int) -> np.ndarray | None:
        """The order in which two components trade places. None if their rows differ in pattern."""
        dofmap, coupled = self._space.dofmap, self._space.pattern.coupled
        alike = dofmap.elements[first] == dofmap.elements[second]
        if (
            not (alike and self._space.pattern.local_only)
            or (coupled[first] != coupled[second]).any()
        ):
            return None
        places = np.full(dofmap.size, -1)
        places[self.free] = np.arange(len(self.free))
        a, b = dofmap.blocks[first], dofmap.blocks[second]
        places[a], places[b] = places[b].copy(), places[a].copy()
        order = places[self.free]
        return order if order.min() >= 0 else None

    @cached_property
    def components(self) -> np.ndarray:
        """That of each free unknown. Those of a copy count on."""
        dofmap = self._space.dofmap
        copies, places = np.divmod(self.free, dofmap.size)
        return copies * len(dofmap.blocks) + dofmap.spread(np.arange(len(dofmap.blocks)))[places]

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        matrix = Part(self._space.matrix(data), self.free, self.free).copied(self._whole)
        if self._renumbered:
            matrix.sort_indices()
        return matrix


class Reduced(Factorisation):
    """That of the free unknowns, as one of all."""

    def __init__(self, inner: Factorisation, free: np.ndarray, dtype: np.dtype) -> None:
        self.inner, self.dtype, self.direct = inner, dtype, inner.direct
        self.free = free.astype(np.int32) if len(free) > _LONG else free
        self.method = inner.method

    def _through(self, solve: Solve, right: np.ndarray) -> np.ndarray:
        mover = Mover(self.free)  # A lasting one would keep the vectors.
        x = solve(mover.gather(right, np.empty(len(self.free), right.dtype)))
        return mover.scatter(x, np.zeros(len(right), dtype=self.dtype))

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._through(self.inner.solve, right)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self._through(self.inner.solve_transposed, right)


class SparseSolver(LinearSolver[Reduction]):
    """A method needs to give only `prepare`."""

    @abstractmethod
    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation: ...

    def analyse(self, fixed: np.ndarray) -> Reduction:
        return Reduction(self.space, fixed)

    def decompose(self, analysis: Reduction, data: np.ndarray, hints: MatrixHints) -> Factorisation:
        inner = self.prepare(analysis.matrix(data), analysis, hints)
        return Reduced(inner, analysis.free, data.dtype)
