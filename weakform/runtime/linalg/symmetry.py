"""Whether a matrix is symmetric, or would be with its equations multiplied by constants, or
with two of them exchanged.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import Part, magnitudes_times, scaled, times
from weakform.runtime.linalg.solver import Factorisation, Rescaled, probe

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


class Symmetrised(NamedTuple):
    """diag(factors) A[order]. Cahn-Hilliard's equations take another order; None keeps it."""

    matrix: sparse.csr_array
    order: np.ndarray | None
    factors: np.ndarray | None

    def undone(self, found: Factorisation) -> Factorisation:
        """That of A, from that of `matrix`."""
        if self.factors is not None:
            found = Rescaled(found, self.factors, np.ones(len(self.factors)))
        return found if self.order is None else _Reordered(found, self.order)


def symmetrised(
    matrix: sparse.csr_array, components: np.ndarray, order: np.ndarray | None = None
) -> Symmetrised | None:
    if order is not None:
        matrix = Part(matrix, order).copied(zeros=True)
    if (factors := symmetrising_factors(matrix, components)) is None:
        return None
    if (factors == 1).all():
        return Symmetrised(matrix, order, None)
    return Symmetrised(scaled(matrix, factors), order, factors)


class _Reordered(Factorisation):
    """The order is its own inverse."""

    def __init__(self, inner: Factorisation, order: np.ndarray) -> None:
        self.inner, self.order, self.method = inner, order, inner.method

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.inner.solve(right[self.order])

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.inner.solve_transposed(right)[self.order]
