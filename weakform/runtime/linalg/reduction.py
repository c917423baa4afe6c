"""Solvers that take a SciPy matrix of the free unknowns alone."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy import sparse

from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Factorisation, LinearSolver, MatrixHints, Solve


class Reduction:
    """The free unknowns, and where the entries that couple them lie in the data."""

    def __init__(self, space: Discretisation, fixed: np.ndarray) -> None:
        self.size, self._space, self._used = len(fixed), space, False
        order = space.order if self.size == space.dofmap.size else np.arange(self.size)
        self.free = order[~fixed[order]]
        self._places: sparse.csr_array | None = None

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        """The places take two thirds of a matrix's memory, so only a second matrix keeps them."""
        if not self._used:
            matrix, self._used = self._cut(data), True
        else:
            if self._places is None:
                numbers = np.arange(data.size, dtype=np.int32 if data.size < 2**31 else int)
                self._places = self._cut(numbers.reshape(data.shape))
            places = self._places
            arrays = data.ravel().take(places.data), places.indices.copy(), places.indptr.copy()
            matrix = sparse.csr_array(arrays, shape=places.shape)
        matrix.eliminate_zeros()
        return matrix

    def _cut(self, data: np.ndarray) -> sparse.csr_array:
        return self._space.matrix(data)[self.free][:, self.free]


class Reduced(Factorisation):
    """That of the free unknowns, as one of all."""

    def __init__(self, inner: Factorisation, free: np.ndarray, dtype: np.dtype) -> None:
        self.inner, self.free, self.dtype, self.direct = inner, free, dtype, inner.direct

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
