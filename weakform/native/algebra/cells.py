"""Many small dense matrices, one to a cell: arrays (cells, rows, columns)."""

from __future__ import annotations

import numpy as np

from weakform.native.algebra.tasks import Task, compiled, parts_for


def _in_c(matrices: np.ndarray) -> bool:
    return matrices.dtype == np.float64 and compiled(matrices.size)


def inverted(matrices: np.ndarray) -> float:
    """In place. Returns the largest diagonal entry of |A⁻¹||A|: a condition, in any units."""
    if _in_c(matrices):
        (count, size, _), parts = matrices.shape, parts_for(matrices.size)
        room, pivots = np.empty((parts, size * size + 16)), np.empty((parts, size + 16), np.int64)
        Task("invert", parts, count, size, matrices, room, pivots, worst := np.empty(parts))()
        return float(worst.max())
    magnitudes = np.abs(matrices)
    try:
        matrices[:] = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.einsum("cij,cji->ci", np.abs(matrices), magnitudes).max())


def cell_products(matrices: np.ndarray, x: np.ndarray, transposed: bool) -> np.ndarray:
    """Each matrix, or its transpose, times its row of x."""
    if transposed or x.dtype != np.float64 or not _in_c(matrices):
        return np.einsum("cji,cj->ci" if transposed else "cij,cj->ci", matrices, x)
    Task("cell_products", parts_for(matrices.size), *x.shape, matrices, x, y := np.empty_like(x))()
    return y
