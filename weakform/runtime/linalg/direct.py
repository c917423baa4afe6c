"""Sparse direct solvers."""

from __future__ import annotations

import importlib.util
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from weakform.errors import SingularSystemError, optional_import
from weakform.native import support

Solve = Callable[[np.ndarray], np.ndarray]

_STABLE = 1e-13
"""The backward error of a factorisation whose pivots have not grown."""
# A pivot on the diagonal is kept down to this share of the largest in its column.
_DIAGONAL_PIVOT, _CAREFUL_PIVOT = 1e-3, 0.1


def probe(size: int) -> np.ndarray:
    """A vector with no pattern to it, and the same in every run."""
    return np.cos(np.arange(size) ** 2.0)


def has_pardiso() -> bool:
    return importlib.util.find_spec("pypardiso") is not None


def superlu(matrix: sparse.csr_array, repeated: bool = False) -> Solve:
    """Pivots on the diagonal keep the fill low; they are given up if they lose accuracy."""
    if matrix.diagonal().all():
        factors = _factors(matrix.tocsc(), "MMD_AT_PLUS_A", _DIAGONAL_PIVOT, SymmetricMode=True)
        large = repeated and matrix.dtype.kind == "f" and matrix.shape[0] > 10_000
        solve = _by_rows(factors) if large and support.available() else factors.solve
        if _accurate(matrix, solve):
            return solve
    return pivoted(matrix)


def _factors(matrix: Any, ordering: str, threshold: float, **options: bool) -> Any:
    try:
        return splu(matrix, ordering, threshold, options=options)
    except RuntimeError as error:
        raise SingularSystemError("a pivot is zero") from error


def _by_rows(factors: Any) -> Solve:
    """SuperLU's own substitution calls BLAS for each small block, which costs more than it does."""
    upper = factors.U
    parts = sparse.tril(factors.L, -1, "csr"), sparse.triu(upper, 1, "csr")
    arrays = [
        a for p in parts for a in (p.indptr.astype(np.int32), p.indices.astype(np.int32), p.data)
    ]
    over, rows, columns = (
        1 / upper.diagonal(),
        np.argsort(factors.perm_r),
        factors.perm_c.astype(np.intp),
    )

    def solve(right: np.ndarray) -> np.ndarray:
        x = np.asarray(right, dtype=float)[rows]
        support.call("substitute", len(x), *arrays, over, x)
        return x[columns]

    return solve


def pivoted(rows: sparse.csr_array) -> Solve:
    """Rows and columns of like size, so that pivots do not depend on the units of the unknowns."""
    matrix, scales = rows.tocsc(), np.ones((2, rows.shape[0]))
    columns = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    for _ in range(4):
        for scale, index in zip(scales, (matrix.indices, columns)):
            sums = np.bincount(index, np.abs(matrix.data), len(scale))
            factor = 1 / np.where(sums > 0, sums, 1)
            scale *= factor
            matrix.data *= factor[index]
    factors = _factors(matrix, "COLAMD", _CAREFUL_PIVOT)

    def solve(right: np.ndarray) -> np.ndarray:
        x = factors.solve(scaled := scales[0] * right)
        return scales[1] * (x + factors.solve(scaled - matrix @ x))

    return solve


def _accurate(matrix: sparse.csr_array, solve: Solve) -> bool:
    """Whether each equation of a trial problem is met, on its own scale."""
    sums = abs(matrix) @ np.ones(matrix.shape[0])
    right = (probe(len(sums)) * sums).astype(matrix.dtype)
    x = solve(right)
    with np.errstate(all="ignore"):
        return bool((np.abs(matrix @ x - right) <= _STABLE * sums * np.abs(x).max()).all())


def pardiso(matrix: sparse.csr_array) -> Solve:
    """PARDISO perturbs small pivots in silence, so SuperLU takes over if the result is poor."""
    solver = optional_import("pypardiso", "pardiso", "The PARDISO solver").PyPardisoSolver()
    if matrix.dtype.kind == "c" or not np.diff(matrix.indptr).all():
        return superlu(matrix)
    rows = sparse.csr_matrix(matrix)
    rows.sort_indices()
    solver.factorize(rows)

    def solve(right: np.ndarray) -> np.ndarray:
        solver.set_phase(33)
        return solver._call_pardiso(rows, np.asfortranarray(right))

    weakref.finalize(solve, solver.free_memory, True)
    perturbed = solver.get_iparm(14) > 0
    return solve if not perturbed and _accurate(matrix, solve) else superlu(matrix)
