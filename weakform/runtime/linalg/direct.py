"""Sparse direct solvers."""

from __future__ import annotations

import importlib.util
import weakref
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from weakform.errors import SingularSystemError, optional_import
from weakform.native import support
from weakform.runtime.linalg.reduction import Reduction, SparseSolver
from weakform.runtime.linalg.solver import (
    Factorisation,
    MatrixHints,
    Rescaled,
    Solve,
    TransposedAnew,
)

_STABLE = 1e-13
"""The backward error of a factorisation whose pivots have not grown."""
# A pivot on the diagonal is kept down to this share of the largest in its column.
_DIAGONAL_PIVOT, _CAREFUL_PIVOT = 1e-3, 0.1


_FOR_PARDISO = 20_000
_FOR_ROWS = 10_000


def probe(size: int) -> np.ndarray:
    """A vector with no pattern to it, and the same in every run."""
    return np.cos(np.arange(size) ** 2.0)


def has_pardiso() -> bool:
    return importlib.util.find_spec("pypardiso") is not None


class SuperLUSolver(SparseSolver):
    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        single = reduction.size == self.space.dofmap.size
        return superlu(matrix, hints.repeated and hints.regular and single)


class PivotingSolver(SparseSolver):
    """The slowest and safest."""

    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        return pivoted(matrix)


class PardisoSolver(SparseSolver):
    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        return pardiso(matrix)


def pardiso_pays(unknowns: int) -> bool:
    return unknowns > _FOR_PARDISO and has_pardiso()


def superlu(matrix: sparse.csr_array, repeated: bool = False) -> Factorisation:
    """Pivots on the diagonal keep the fill low; they are given up if they lose accuracy."""
    if matrix.diagonal().all():
        factors = _factors(matrix.tocsc(), "MMD_AT_PLUS_A", _DIAGONAL_PIVOT, SymmetricMode=True)
        large = repeated and matrix.dtype.kind == "f" and matrix.shape[0] > _FOR_ROWS
        found = _ByRows(matrix, factors) if large and support.available() else _Factors(factors)
        if _accurate(matrix, found):
            return found
    return pivoted(matrix)


def _factors(matrix: sparse.csc_array, ordering: str, threshold: float, **options: bool) -> SuperLU:
    try:
        return splu(matrix, ordering, threshold, options=options)
    except RuntimeError as error:
        raise SingularSystemError("a pivot is zero") from error


class _Factors(Factorisation):
    def __init__(self, factors: SuperLU) -> None:
        self.factors = factors

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.factors.solve(right)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.factors.solve(right, "T")


class _ByRows(TransposedAnew):
    """SuperLU's own substitution calls BLAS for each small block, which costs more than it does."""

    def __init__(self, matrix: sparse.csr_array, factors: SuperLU) -> None:
        super().__init__(lambda: superlu(matrix.T.tocsr(), True))
        upper = factors.U
        self.arrays = [
            array
            for part in (sparse.tril(factors.L, -1, "csr"), sparse.triu(upper, 1, "csr"))
            for array in (part.indptr.astype(np.int32), part.indices.astype(np.int32), part.data)
        ]
        self.arrays.append(1 / upper.diagonal())
        self.rows, self.columns = np.argsort(factors.perm_r), factors.perm_c.astype(np.intp)

    def solve(self, right: np.ndarray) -> np.ndarray:
        x = np.asarray(right, dtype=float)[self.rows]
        support.call("substitute", len(x), *self.arrays, x)
        return x[self.columns]


def pivoted(rows: sparse.csr_array) -> Factorisation:
    """Rows and columns of like size, so that pivots do not depend on the units of the unknowns."""
    matrix, scales = rows.tocsc(), np.ones((2, rows.shape[0]))
    columns = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    for _ in range(4):
        for scale, index in zip(scales, (matrix.indices, columns)):
            sums = np.bincount(index, np.abs(matrix.data), len(scale))
            factor = 1 / np.where(sums > 0, sums, 1)
            scale *= factor
            matrix.data *= factor[index]
    return Rescaled(_RefinedOnce(matrix), *scales)


class _RefinedOnce(Factorisation):
    def __init__(self, matrix: sparse.csc_array) -> None:
        self.matrix, self.factors = matrix, _factors(matrix, "COLAMD", _CAREFUL_PIVOT)

    def solve(self, right: np.ndarray) -> np.ndarray:
        x = self.factors.solve(right)
        return x + self.factors.solve(right - self.matrix @ x)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        x = self.factors.solve(right, "T")
        return x + self.factors.solve(right - self.matrix.T @ x, "T")


def _accurate(matrix: sparse.csr_array, solve: Solve) -> bool:
    """Whether each equation of a trial problem is met, on its own scale."""
    sums = abs(matrix) @ np.ones(matrix.shape[0])
    right = (probe(len(sums)) * sums).astype(matrix.dtype)
    x = solve(right)
    with np.errstate(all="ignore"):
        return bool((np.abs(matrix @ x - right) <= _STABLE * sums * np.abs(x).max()).all())


def pardiso(matrix: sparse.csr_array) -> Factorisation:
    """PARDISO perturbs small pivots in silence, so SuperLU takes over if the result is poor."""
    library = optional_import("pypardiso", "pardiso", "The PARDISO solver")
    if matrix.dtype.kind == "c" or not np.diff(matrix.indptr).all():
        return superlu(matrix)
    found = _Pardiso(library, matrix)
    return found if not found.perturbed and _accurate(matrix, found) else superlu(matrix)


class _Pardiso(TransposedAnew):
    def __init__(self, library: ModuleType, matrix: sparse.csr_array) -> None:
        super().__init__(lambda: pardiso(matrix.T.tocsr()))
        self.solver, self.rows = library.PyPardisoSolver(), sparse.csr_matrix(matrix)
        self.rows.sort_indices()
        self.solver.factorize(self.rows)
        weakref.finalize(self, self.solver.free_memory, True)
        self.perturbed = self.solver.get_iparm(14) > 0

    def solve(self, right: np.ndarray) -> np.ndarray:
        self.solver.set_phase(33)
        return self.solver._call_pardiso(self.rows, np.asfortranarray(right))
