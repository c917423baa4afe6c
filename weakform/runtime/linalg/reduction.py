"""Solvers that take a SciPy matrix of the free unknowns alone."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import Part
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Factorisation, LinearSolver, MatrixHints, Solve


class Reduction:
    """The free unknowns. If the pattern must stay `whole`, their matrix stores its zeros."""

    def __init__(self, space: Discretisation, fixed: np.ndarray, whole: bool = False) -> None:
        self._space, self._whole = space, whole
        self.free = np.flatnonzero(~fixed)

    @cached_property
    def components(self) -> np.ndarray:
        """That of each free unknown. Those of a copy count on."""
        dofmap = self._space.dofmap
        copies, places = np.divmod(self.free, dofmap.size)
        return copies * len(dofmap.blocks) + dofmap.spread(np.arange(len(dofmap.blocks)))[places]

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        return Part(self._space.matrix(data), self.free, self.free).copied(self._whole)


class Reduced(Factorisation):
    """That of the free unknowns, as one of all."""

    def __init__(self, inner: Factorisation, free: np.ndarray, dtype: np.dtype) -> None:
        self.inner, self.free, self.dtype, self.direct = inner, free, dtype, inner.direct
        self.method = inner.method

    def _through(self, solve: Solve, right: np.ndarray) -> np.ndarray:
        result = np.zeros(len(right), dtype=self.dtype)
        result[self.free] = solve(right[self.free])
        return result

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
