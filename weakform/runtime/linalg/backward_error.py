"""Checking that a vector solves its linear equations, and refining it until it does.

The measure is the backward error of each equation: its residual over the sum of its terms'
magnitudes, with each unknown at the largest value of its component. It has no units.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from weakform.errors import ConvergenceError
from weakform.runtime.dofs.ties import Ties
from weakform.runtime.linalg.scales import ROUNDING, UNDERFLOW, Scales, dot
from weakform.runtime.linalg.solver import Solve

DIRECT = 1e-12
"""The backward error asked of a factorisation: rounding, with room for the growth of pivots."""
ITERATIVE = 1e-10
"""The one asked of a Krylov method, whose own tolerance is a tenth of it."""
ACCEPTED = 1e-9
"""Above this backward error, a result that cannot be improved is refused."""

_FEW_ENTRIES = 5000
"""Below so many, SciPy spends longer on making a transpose than on its product."""
_OFFSET = 1e3
"""An offset counts towards the size of a component up to this many times its variation."""
_MOST_REFINEMENTS = 10
_WITHIN_REACH = 1e5
"""What a correction by an estimate can be relied on to gain."""
_CHECKSUMS_IN_A_ROW = 128
"""After these, the sizes of the unknowns, by which a checksum is weighted, are measured again."""

Excuse = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From a consistent residual and the sizes of the equations, the part that should vanish."""


class Matrix:
    """Data on the pattern: one array, or (k, k) of them for k coupled copies."""

    is_transpose = False
    """Whether it is that of a problem's matrix, so that test and trial functions trade ties."""

    def __init__(self, scales: Scales, data: np.ndarray) -> None:
        self.scales, self._data = scales, data
        self._sums: np.ndarray | None = None
        self._combined: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def data(self) -> np.ndarray:
        return self._data

    @cached_property
    def sparse(self) -> csr_array:
        """The matrix of a single array of data."""
        return self.scales.pattern.matrix(self._data)

    def times(self, x: np.ndarray) -> np.ndarray:
        return self.scales.pattern.product(self._data, x)

    def transposed_times(self, x: np.ndarray) -> np.ndarray:
        pattern, data = self.scales.pattern, self.data
        if data.ndim == 1 and pattern.count < _FEW_ENTRIES and data.dtype.kind == "f":
            return np.bincount(pattern.indices, data * x[pattern.rows], pattern.size)
        if data.ndim == 1:
            return self.sparse.T @ x
        parts, single = x.reshape(len(data), -1), pattern.matrix
        columns = data.swapaxes(0, 1)
        return np.concatenate([sum(single(b).T @ p for b, p in zip(c, parts)) for c in columns])

    def combined_rows(self, weights: np.ndarray) -> np.ndarray:
        """The transpose times each copy in `weights`. The latest is remembered."""
        if self._combined is None or self._combined[0] is not weights:
            copies = weights.reshape(-1, self.scales.dofmap.size)
            self._combined = weights, np.array([*map(self.transposed_times, copies)])
        return self._combined[1]

    @property
    def sums(self) -> np.ndarray:
        if self._sums is None:
            self._sums = self.scales.row_sums(self.data)
        return self._sums

    def terms(self, sizes: np.ndarray) -> np.ndarray:
        """The size of each equation, where the components have the given `sizes`."""
        terms = (sizes + UNDERFLOW).dot(self.sums)
        return (terms if self.ties is None else self.ties.magnitudes.condensed(terms)) + UNDERFLOW

    @property
    def ties(self) -> Ties | None:
        ties = self.scales.ties
        return ties.transposed if ties and self.is_transpose else ties

    def residual(self, x: np.ndarray, right: np.ndarray) -> np.ndarray:
        found = right - self.times(x)
        return found if self.ties is None else self.ties.condensed(found)


class CheckedSolver:
    """A solver of `matrix` x = right in the rows that are not `fixed`, with checked results.

    Once a solver that is `repeated` has passed, a result is tested by one random combination of
    its equations, each on its own scale. That takes two dot products.
    """

    def __init__(
        self,
        matrix: Matrix,
        fixed: np.ndarray,
        solve: Solve,
        tolerance: float,
        what: str,
        *,
        excuse: Excuse | None = None,
        fallback: Callable[[], Solve] | None = None,
        iterative: bool = False,
        correct: Callable[..., np.ndarray] | None = None,
        repeated: bool = False,
    ) -> None:
        self.matrix, self.fixed, self.solve, self.tolerance = matrix, fixed, solve, tolerance
        self.what, self.excuse, self.fallback = what, excuse, fallback
        self.iterative, self._repeated, self._credit = iterative, repeated, 0
        self._weights = self._combination = fixed
        self.correct = correct
        """Serves for corrections, if those can be had for less."""

    def __call__(self, right: np.ndarray) -> np.ndarray:
        try:
            return self.verified(self.solve(right), right)
        except ConvergenceError:
            if self.fallback is None:
                raise
            self.solve, self.correct, self.fallback = self.fallback(), None, None
            return self(right)

    def follow(self, other: CheckedSolver) -> None:
        """Go on with the checksums of a solver whose matrix is much like this one."""
        if other._credit:
            self._weights, self._credit = other._weights, other._credit * 3 // 4
            self._combination = self.matrix.transposed_times(self._weights)

    def verified(self, x: np.ndarray, right: np.ndarray) -> np.ndarray:
        """x, refined if it must be. One that is not finite is left for the caller to explain."""
        matrix = self.matrix
        scales = matrix.scales
        if scales.comm.distributed:
            right = scales.at_owners(right)
        # The equations of followers may be large and cancel, and their rounding must not change.
        right = matrix.ties.condensed(right) if matrix.ties else right
        if self._credit:
            self._credit -= 1
            checksum = dot(self._combination, x) - dot(self._weights, right)
            if abs(scales.comm.sum(checksum)) <= self.tolerance:
                return x
        sizes = self._sizes(x)
        if not sum(sizes.tolist()) < np.inf:
            return x
        terms, self._credit = matrix.terms(sizes), 0
        residual = scales.total(matrix.residual(x, right))
        residual[self.fixed] = 0
        if scales.comm.max(np.count_nonzero(np.abs(residual) > self.tolerance * terms)):
            return self._refined(x, right)
        if self._repeated:
            self._weights = scales.signs(len(x)) * ~self.fixed / terms
            if matrix.ties:
                self._weights = matrix.ties.transposed.expanded(self._weights)
            self._combination = matrix.transposed_times(self._weights)
            self._credit = _CHECKSUMS_IN_A_ROW
        self._repeated = True
        return x

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        """An iteration must not stop at the offset of 300 + 1e-6 f."""
        scales = self.matrix.scales
        sizes = scales.sizes(x)
        if not self.iterative or not sum(sizes.tolist()) < np.inf:
            return sizes
        variations = sum(scales.highest(np.where(self.fixed, -np.inf, s * x.real)) for s in (1, -1))
        floor = sizes * (4 * ROUNDING / self.tolerance)
        return sizes if x.dtype.kind == "c" else np.clip(_OFFSET * variations, floor, sizes)

    def _refined(self, x: np.ndarray, right: np.ndarray) -> np.ndarray:
        matrix, scales, free = self.matrix, self.matrix.scales, ~self.fixed
        data, first = np.abs(scales.total(right)) * free, self._sizes(x)
        largest = scales.comm.max(data.max())
        # What an excuse takes out of the right-hand side leaves its rounding errors behind.
        data *= self.excuse is not None
        history: list[float] = []
        for count in range(_MOST_REFINEMENTS + 1):
            residual, sizes = matrix.residual(x, right), self._sizes(x)
            if not sizes.sum() < np.inf:
                break
            # A component that is zero shrinks with each refinement, and its residual with it.
            sizes = np.maximum(sizes, first * (count > 2))
            errors = backward_errors(
                scales, residual, matrix.terms(sizes) + data, self.fixed, self.excuse
            )
            history.append(float(scales.comm.max(errors.max())))
            slow = count > 3 and not history[-1] < history[-2] / 2
            last = count == _MOST_REFINEMENTS
            if not history[-1] > max(ACCEPTED * (slow or last), self.tolerance):
                return x
            # A Krylov method sees only the largest residuals, so those that are done step aside.
            done = errors <= (ROUNDING if count < 3 else self.tolerance / 4)
            residual = residual * (free if self.excuse else ~done)
            # At the size of the first right-hand side, an absolute tolerance serves again.
            size = scales.comm.max(np.abs(residual).max())
            factor = largest / size if largest and size and not self.excuse else 1.0
            correct = self.correct if history[-1] < _WITHIN_REACH * self.tolerance else None
            x = x + (correct or self.solve)(residual * factor) / factor
        raise ConvergenceError(
            f"{self.what} did not converge: its result leaves a residual of "
            f"{min(history, default=np.inf):.1e} in an equation, relative to that equation's "
            'terms, even after refinement. Try another linear_solver, such as "direct".',
            history,
        )


def backward_errors(
    scales: Scales,
    residual: np.ndarray,
    terms: np.ndarray,
    fixed: np.ndarray,
    excuse: Excuse | None = None,
) -> np.ndarray:
    """That of each equation, from an additive residual and the consistent sizes of the terms."""
    residual = scales.total(scales.net(residual))
    errors = np.abs(excuse(residual, terms) if excuse else residual)
    errors[fixed] = 0
    return np.minimum(errors, terms) / terms
