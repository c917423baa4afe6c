"""SuperLU, for small matrices and where other factors fail; and PARDISO, on request."""

from __future__ import annotations

import weakref
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from weakform.errors import SingularSystemError, optional_import
from weakform.native import memory
from weakform.native.algebra.matrices import magnitudes_times, times
from weakform.runtime.linalg.costs import Fill
from weakform.runtime.linalg.reduction import Reduction, SparseSolver
from weakform.runtime.linalg.solver import (
    Factorisation,
    MatrixHints,
    Rescaled,
    Solve,
    TransposedAnew,
    probe,
)

_STABLE = 1e-13
"""The backward error of a factorisation whose pivots have not grown."""
# A pivot on the diagonal is kept down to this share of the largest in its column.
_DIAGONAL_PIVOT, _CAREFUL_PIVOT = 1e-3, 0.1


_BYTES_TO_AN_ENTRY = {"diagonal": 60, "pivoted": 250}
"""For each entry that dissection leaves in one factor, SuperLU stores about 2 in its two, or 4 and
more with row exchanges; and it copies them as they grow."""


class PivotingSolver(SparseSolver):
    """The slowest and safest."""

    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        return pivoted(matrix, self.space.dissected(matrix.shape[0])[0])


class PardisoSolver(SparseSolver):
    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        entries, operations = self.space.dissected(matrix.shape[0])
        memory.require(Fill(matrix.nnz, entries, operations, False).bytes, "PARDISO's factors")
        return pardiso(matrix, entries)


def _require_room(matrix: sparse.csr_array, entries: float, way: str) -> None:
    needed = _BYTES_TO_AN_ENTRY[way] * entries * matrix.dtype.itemsize / 8
    memory.require(needed, f"Factorising {matrix.shape[0]:,} unknowns with SuperLU")


def superlu(matrix: sparse.csr_array, entries: float = 0) -> Factorisation:
    """Pivots on the diagonal keep the fill low; they are given up if they lose accuracy.

    `entries` are those that dissection would leave in a factor, and foretell the memory.
    """
    if matrix.diagonal().all():
        _require_room(matrix, entries, "diagonal")
        factors = _factors(matrix.tocsc(), "MMD_AT_PLUS_A", _DIAGONAL_PIVOT, SymmetricMode=True)
        if accurate(matrix, found := _Factors(factors)):
            return found
    return pivoted(matrix, entries)


def _factors(matrix: sparse.csc_array, ordering: str, threshold: float, **options: bool) -> SuperLU:
    try:
        return splu(matrix, ordering, threshold, options=options)
    except RuntimeError as error:
        raise SingularSystemError("a pivot is zero") from error


class _Factors(Factorisation):
    method = "a sparse LU factorisation (SuperLU, direct)"

    def __init__(self, factors: SuperLU) -> None:
        self.factors = factors

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.factors.solve(right)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.factors.solve(right, "T")


def pivoted(rows: sparse.csr_array, entries: float = 0) -> Factorisation:
    """Rows and columns of like size, so that pivots do not depend on the units of the unknowns."""
    _require_room(rows, entries, "pivoted")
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
    method = "a sparse LU factorisation with row exchanges (SuperLU, direct)"

    def __init__(self, matrix: sparse.csc_array) -> None:
        self.matrix, self.factors = matrix, _factors(matrix, "COLAMD", _CAREFUL_PIVOT)

    def solve(self, right: np.ndarray) -> np.ndarray:
        x = self.factors.solve(right)
        return x + self.factors.solve(right - self.matrix @ x)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        x = self.factors.solve(right, "T")
        return x + self.factors.solve(right - self.matrix.T @ x, "T")


def accurate(matrix: sparse.csr_array, solve: Solve) -> bool:
    """Whether each equation of a trial problem is met, on its own scale."""
    sums = magnitudes_times(matrix, np.ones(matrix.shape[0]))
    right = (probe(len(sums)) * sums).astype(matrix.dtype)
    x = solve(right)
    with np.errstate(all="ignore"):
        return bool((np.abs(times(matrix, x) - right) <= _STABLE * sums * np.abs(x).max()).all())


def pardiso(matrix: sparse.csr_array, entries: float = 0) -> Factorisation:
    """PARDISO perturbs small pivots in silence, so SuperLU takes over if the result is poor."""
    library = optional_import("pypardiso", "pardiso", "The PARDISO solver")
    if matrix.dtype.kind == "c" or not np.diff(matrix.indptr).all():
        return superlu(matrix, entries)
    found = _Pardiso(library, matrix)
    return found if not found.perturbed and accurate(matrix, found) else superlu(matrix, entries)


class _Pardiso(TransposedAnew):
    method = "a sparse LU factorisation (PARDISO, direct)"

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
