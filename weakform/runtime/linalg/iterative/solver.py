"""The iterative solver: a Krylov method, with the preconditioner that the structure calls for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from weakform.errors import ConvergenceError
from weakform.native.algebra.vectors import norm
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.iterative.krylov import Operator, Residuals, conjugate_gradients, gmres
from weakform.runtime.linalg.iterative.preconditioner import Preconditioner, preconditioner_for
from weakform.runtime.linalg.iterative.recycling import Recycled
from weakform.runtime.linalg.solver import (
    ESTIMATE,
    KRYLOV_TOLERANCE,
    Factorisation,
    LinearSolver,
    MatrixHints,
    TransposedAnew,
)

_PROGRESS = 1e-6
"""A solve that ran out of iterations is worth refining if its residual fell by this factor."""
_SLOWER = 1.5
"""An old preconditioner is kept until it takes this many times the iterations that it did."""
_WORTH_RECYCLING = 8
"""Solves to come."""


class Patience:
    """When iterating had better be left. This one never says so."""

    def too_long(self, iterations: float) -> bool:
        """For a solve that needs so many more."""
        return False

    def too_many(self, solves: int, iterations: int) -> bool:
        """For a matrix that has served so many, more than were expected."""
        return False


class IterativeSolver(LinearSolver[np.ndarray]):
    def __init__(self, space: Discretisation) -> None:
        super().__init__(space)
        self.patience = Patience()
        """That for the next matrix."""
        self.iterations: list[int] = []
        """Those of each solve so far, but for incidental ones."""
        self._preconditioner: Preconditioner | None = None

    def analyse(self, fixed: np.ndarray) -> np.ndarray:
        self._preconditioner = None
        return fixed.copy()

    def decompose(
        self, analysis: np.ndarray, data: np.ndarray, hints: MatrixHints
    ) -> Factorisation:
        matrix, patience = Operator(self.space.pattern.matrix(data), analysis), self.patience

        def renew() -> Preconditioner:
            self._preconditioner = None
            made = preconditioner_for(self.space, data, analysis, hints)
            self._preconditioner = made if hints.accuracy and data.dtype.kind == "f" else None
            return made

        def transpose() -> Factorisation:
            self.patience, turned = patience, self.space.pattern.transposed(data)
            known = replace(hints, regular=True, accuracy=None, structure=None)
            return self.decompose(analysis, turned, known)

        old = self._preconditioner if hints.accuracy and data.dtype.kind == "f" else None
        old = old if old and old.serves(matrix) else None
        tally = [] if hints.incidental else self.iterations
        found = Krylov(matrix, old or renew(), hints, patience, tally, transpose)
        found.renew = renew if old else None
        return found


class Krylov(TransposedAnew):
    """Conjugate gradients, or GMRES where the matrix is not symmetric."""

    direct = False

    def __init__(
        self,
        matrix: Operator,
        preconditioner: Preconditioner,
        hints: MatrixHints,
        patience: Patience,
        iterations: list[int],
        transpose: Callable[[], Factorisation],
    ) -> None:
        super().__init__(transpose)
        self.matrix, self.preconditioner, self.patience = matrix, preconditioner, patience
        self.tolerance, self.iterations = hints.accuracy or KRYLOV_TOLERANCE, iterations
        self.name = "CG" if preconditioner.symmetric else "GMRES"
        self.method = f"{self.name} with {preconditioner.name}"
        self.renew: Callable[[], Preconditioner] | None = None
        """Set while the preconditioner is that of an earlier matrix."""
        self.served = 0, 0
        """Solves and iterations."""
        recycles = hints.related and hints.solves >= _WORTH_RECYCLING
        shape = len(matrix.fixed), matrix.matrix.dtype, preconditioner.symmetric
        self.recycled = Recycled(*shape) if recycles else None

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._solve(right, self.tolerance)

    def estimate(self, right: np.ndarray, accuracy: float = ESTIMATE) -> np.ndarray:
        return self._solve(right, max(self.tolerance, accuracy))

    def _solve(self, right: np.ndarray, tolerance: float) -> np.ndarray:
        if self.patience.too_many(*self.served):
            raise ConvergenceError("The matrix serves for longer than iterating pays.")
        right = self.matrix.free(right.astype(np.result_type(right, self.matrix.matrix.dtype)))
        size = np.abs(right).max() if right.dtype.kind == "c" else max(right.max(), -right.min())
        if not 0 < size < np.inf:
            return np.full_like(right, size and np.nan)
        right /= size
        goal = tolerance * norm(right)
        with np.errstate(all="ignore"):
            if self.recycled is None:
                x = self._iterate(right, goal)[0]
            else:
                x = self.recycled.guess(right)
                right -= self.matrix.times(x)
                correction, left = self._iterate(right, goal)
                if self.iterations[-1]:
                    image = self.matrix.times(correction) if left is None else right - left
                    self.recycled.add(correction, image)
                x += correction
        return x * size

    def _iterate(self, right: np.ndarray, goal: float) -> tuple[np.ndarray, np.ndarray | None]:
        """The solution, and its residual if that is at hand."""
        used, left = self.preconditioner, []

        def too_long(done: int, more: float) -> bool:
            if self.renew:
                return done + more > 2 * _SLOWER * used.pace * math.log10(1 / self.tolerance)
            left.append(self.patience.too_long(more))
            return left[-1]

        residuals = Residuals(goal, too_long)
        method = conjugate_gradients if used.symmetric and right.dtype.kind == "f" else gmres
        x = method(self.matrix, used.apply, right, residuals)
        self.iterations.append(residuals.iterations)
        self.served = self.served[0] + 1, self.served[1] + residuals.iterations
        if residuals.converged and np.isfinite(x.sum()):
            if residuals.iterations:
                first, last = residuals.least[0], max(residuals.least[-1], goal / 10)
                pace = residuals.iterations / math.log10(first / last)
                used.worn |= bool(self.renew) and pace > _SLOWER * used.pace
                used.pace = pace if not self.renew and used.pace == math.inf else used.pace
            return x, residuals.vector
        if self.renew:
            self.preconditioner, self.renew = self.renew(), None
            return self._iterate(right, goal)
        share = norm(self.matrix.times(x) - right) / residuals.least[0]
        if any(left) or not share <= _PROGRESS:
            raise ConvergenceError(
                f"{self.name} did not converge: the relative residual is {share:.1e} after "
                f"{residuals.iterations} iterations. The matrix may be singular or indefinite; try "
                'linear_solver="direct".',
                [1.0, float(share)],
            )
        return x, None

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        symmetric = self.preconditioner.symmetric
        return self.solve(right) if symmetric else super().solve_transposed(right)
