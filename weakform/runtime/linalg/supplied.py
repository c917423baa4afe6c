"""A user's own function of the matrix and the right-hand side."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from weakform.errors import ConvergenceError, WeakformError
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.reduction import Reduction, SparseSolver
from weakform.runtime.linalg.solver import Factorisation, MatrixHints, TransposedAnew

UserSolver = Callable[[sparse.csr_array, np.ndarray], ArrayLike]


class SuppliedSolver(SparseSolver):
    def __init__(self, space: Discretisation, function: UserSolver) -> None:
        super().__init__(space)
        self.function = function

    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        return _Calls(self.function, matrix)


class _Calls(TransposedAnew):
    direct, method = False, "the given function"

    def __init__(self, function: UserSolver, matrix: sparse.csr_array) -> None:
        super().__init__(lambda: _Calls(function, matrix.T.tocsr()))
        self.function, self.matrix = function, matrix

    def solve(self, right: np.ndarray) -> np.ndarray:
        x = np.asarray(self.function(self.matrix, right))
        if x.shape != right.shape:
            raise WeakformError(f"linear_solver must return a vector of shape {right.shape}.")
        if not np.isfinite(x).all():
            raise ConvergenceError("The given linear_solver left a residual that is not finite.")
        return x
