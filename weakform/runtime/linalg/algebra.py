"""Linear solves whose results satisfy their equations, whatever the solver and the units."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from weakform.errors import ConvergenceError
from weakform.native.algebra.matrices import in_c, scaled_data
from weakform.runtime.linalg.backward_error import DIRECT, ITERATIVE, CheckedSolver, Matrix
from weakform.runtime.linalg.condensed.border import WithBorder
from weakform.runtime.linalg.condensed.complex_form import AsComplex
from weakform.runtime.linalg.condensed.hybrid import Hybrid, can_be_hybridised
from weakform.runtime.linalg.condensed.layer import Layer
from weakform.runtime.linalg.condensed.rates import WithoutRates
from weakform.runtime.linalg.condensed.tied import Tied
from weakform.runtime.linalg.conditioning import refuse_singular, weakest_mode
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.scales import Scales
from weakform.runtime.linalg.selection import Selection
from weakform.runtime.linalg.solver import (
    ESTIMATE,
    Factorisation,
    MatrixHints,
    Rescaled,
    Transpose,
    TransposedAnew,
)
from weakform.runtime.linalg.supplied import UserSolver

_STEPS_TO_AN_EQUILIBRATION = 32
_BEYOND_ACCURACY = 10
"""How much further off than the whole a single equation may be, in a rough solve."""


class Algebra:
    def __init__(self, space: Discretisation, method: str | UserSolver = "auto") -> None:
        self.space, self.mesh, self.dofmap = space, space.mesh, space.dofmap
        self.selection, self.supplied = Selection(space, method), callable(method)
        self.scales = Scales(space.dofmap, space.pattern, space.ties, space.imaginary)
        self._layer, self._latest = _layer(space, method, self.selection.banded), False
        """A way to a smaller matrix, and whether the latest one went it."""
        self.tolerance = DIRECT
        """The backward error that the solver of the latest matrix reaches."""
        self.condition: float | None = None
        """That of the latest matrix, if it was estimated."""
        self.weakest: np.ndarray | None = None
        """The vector that the estimate ended with."""
        self.iterated: Matrix | None = None
        """The latest matrix, if it may be ill-conditioned and no estimate was at hand."""
        self._factors: np.ndarray | None = None
        self._factorisations = 0

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        self.tolerance, self.condition, self.iterated, self.weakest = DIRECT, None, None, None
        if not self.dofmap.comm.distributed and np.count_nonzero(fixed) == len(fixed):
            return _NothingFree()
        matrix = Matrix(self.scales, data)
        found = self._prepared(matrix, fixed, hints)

        def regular(factors: Factorisation) -> Factorisation:
            if not hints.regular:
                self.condition, self.weakest = weakest_mode(matrix, factors.solve, fixed)
                refuse_singular(self.condition)
            return factors

        if found.direct:
            regular(found)
            if hints.checked_later:
                return found
        else:
            self.tolerance = DIRECT if self.supplied else ITERATIVE
            self.iterated = None if hints.repeated or hints.regular else matrix
        if slower := found.fallback:
            found.fallback = lambda: regular(slower())
        what = "The given linear_solver" if self.supplied else "The linear solver"
        rough = hints.accuracy and not found.direct and not self.supplied
        tolerance = (
            _BEYOND_ACCURACY * hints.accuracy if rough and hints.accuracy else self.tolerance
        )
        return _Checked(matrix, fixed, found, tolerance, what)

    def prepared(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        """With no check of the matrix, or of the results."""
        if not self.dofmap.comm.distributed and fixed.all():
            return _NothingFree()
        return self._prepared(Matrix(self.scales, data), fixed, hints)

    def _prepared(self, matrix: Matrix, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        found = self._layer and self._layer.factorise(matrix.data, fixed, hints)
        self._latest = found is not None
        if found and found.direct and isinstance(self._layer, Hybrid):
            found.fallback = lambda: self._equilibrated(matrix, fixed, hints)
        return found or self._equilibrated(matrix, fixed, hints)

    @property
    def effort(self) -> float:
        """What the latest matrix cost to prepare, in solves with it; 0 if next to nothing."""
        return self._layer.inner.effort if self._layer and self._latest else self.selection.effort

    def note(self) -> list[str]:
        """Which solvers ran, and why."""
        used = self._layer is not None and "inner" in vars(self._layer)
        return (self._layer.inner.note() if self._layer and used else []) or self.selection.note()

    def _equilibrated(self, matrix: Matrix, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        """Pivots and multigrid see the equations and unknowns of a system at like sizes."""
        scales, data, pattern = self.scales, matrix.data, self.space.pattern
        if scales.count == 1 or hints.mass or self.supplied:
            return self.selection.factorise(data, fixed, hints)
        # In one dimension, finding the factors costs as much as factorising.
        reuse = hints.repeated and hints.checked_later and self.mesh.dim == 1
        if not reuse or self._factorisations % _STEPS_TO_AN_EQUILIBRATION == 0:
            factors = scales.equilibration(matrix.sums)
            # A preconditioner can serve the next matrix only in the same units.
            if not (hints.accuracy and _alike(factors, self._factors)):
                self._factors = factors
        self._factorisations = self._factorisations + 1 if reuse else 0
        if self._factors is None:
            return self.selection.factorise(data, fixed, hints)
        rows, columns = (scales.spread(factors, len(fixed)) for factors in self._factors)
        if data.ndim == 1 and in_c(single := pattern.matrix(data)):
            scaled = scaled_data(single, rows, columns)
        else:
            scaled = data * (rows[pattern.rows] * columns[pattern.indices])
        found = self.selection.factorise(scaled, fixed, replace(hints, units=columns))
        return Rescaled(found, rows, columns)

    def product(self, data: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.space.pattern.product(data, x)

    def magnitudes_times(self, data: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.space.pattern.magnitudes_times(data, x)

    def total(self, additive: np.ndarray) -> np.ndarray:
        return self.scales.total(additive)

    def largest(self, consistent: np.ndarray) -> float:
        return self.space.largest(consistent)


def _layer(space: Discretisation, method: str | UserSolver, banded: bool) -> Layer | None:
    """A band costs so little that folding it would not pay. PETSc is mostly built real."""
    make, count = partial(Algebra, method=method), len(space.dofmap.blocks)
    if space.uniform or space.ties:
        return WithBorder(space, make) if space.uniform else Tied(space, make)
    if space.rates and not banded:
        return WithoutRates(space, make)
    if method in ("auto", "direct", "amg") and can_be_hybridised(space):
        return Hybrid(space, make)
    foldable = (
        not banded and method not in ("petsc", "pardiso") and not space.dofmap.comm.distributed
    )
    return AsComplex(space, make) if foldable and 2 * len(space.imaginary) == count > 0 else None


def _alike(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    return first is not None and second is not None and np.abs(np.log2(first / second)).max() < 1


class _Checked(TransposedAnew):
    def __init__(
        self, matrix: Matrix, fixed: np.ndarray, inner: Factorisation, tolerance: float, what: str
    ) -> None:
        def transpose() -> Factorisation:
            transposed = Matrix(matrix.scales, matrix.scales.pattern.transposed(matrix.data))
            transposed.is_transpose = not matrix.is_transpose
            return _Checked(transposed, fixed, Transpose(inner), tolerance, what)

        super().__init__(transpose)
        self.direct = inner.direct
        self.checked = CheckedSolver(
            matrix,
            fixed,
            inner.solve,
            tolerance,
            what,
            fallback=inner.fallback,
            iterative=not inner.direct,
            correct=inner.estimate,
        )

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.checked(right)

    def estimate(self, right: np.ndarray, accuracy: float = ESTIMATE) -> np.ndarray:
        if self.direct or (correct := self.checked.correct) is None:
            return self.solve(right)
        try:
            return correct(right, accuracy)
        except ConvergenceError:
            return self.solve(right)

    def roughly(self, right: np.ndarray, accuracy: float) -> np.ndarray:
        checked = self.checked
        tolerance = _BEYOND_ACCURACY * accuracy
        if self.direct or checked.correct is None or tolerance <= checked.tolerance:
            return self.solve(right)
        given = checked.matrix, checked.fixed, lambda each: self.estimate(each, accuracy)
        return CheckedSolver(*given, tolerance, checked.what, fallback=lambda: self.solve)(right)


class _NothingFree(Factorisation):
    def solve(self, right: np.ndarray) -> np.ndarray:
        return np.zeros_like(right)

    solve_transposed = solve
