"""Whether a matrix is symmetric, or would be with its equations multiplied by constants."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import magnitudes_times, times
from weakform.runtime.linalg.solver import probe

_SYMMETRIC = 1e-13
"""The asymmetry that rounding explains, relative to the magnitudes in the row."""


def asymmetry(matrix: sparse.csr_array, factors: np.ndarray | float = 1.0) -> np.ndarray:
    """That of each row of diag(factors) matrix, relative to its magnitudes."""
    x = probe(matrix.shape[0])
    gaps = np.abs(factors * times(matrix, x) - matrix.T @ (factors * x))
    sums = np.abs(factors) * magnitudes_times(matrix, np.ones(len(x)))
    return gaps / np.where(sums > 0, sums, 1)


def is_symmetric(matrix: sparse.csr_array, factors: np.ndarray | float = 1.0) -> bool:
    return bool((asymmetry(matrix, factors) <= _SYMMETRIC).all())


def symmetrising_factors(matrix: sparse.csr_array, components: np.ndarray) -> np.ndarray | None:
    """A factor to each row, the same within a component, that makes the matrix symmetric.

    Stokes' equations with `grad(p)` and `div(w)` take -1 for the second. None if there are none.
    """
    count = int(components.max()) + 1
    factors = np.ones(count)
    if count > 1 and matrix.dtype.kind == "f":
        # By least squares, factor_b A_ba x_a = factor_a (A_ab)ᵀ x_a.
        x = probe(len(components))
        images = [times(matrix, x * (components == a)) for a in range(count)]
        known = np.zeros(count, dtype=bool)
        for root in range(count):
            reached, known[root] = [root] * (not known[root]), True
            for a in reached:
                mirrored = matrix.T @ (x * (components == a)) if not known.all() else x
                overlaps = np.bincount(components, images[a] * mirrored, count)
                squares = np.bincount(components, images[a] ** 2, count)
                for b in np.flatnonzero(~known & (overlaps != 0) & (squares > 0)).tolist():
                    factors[b], known[b] = factors[a] * overlaps[b] / squares[b], True
                    reached.append(b)
    rows = factors[components]
    return rows if is_symmetric(matrix, rows) else None
