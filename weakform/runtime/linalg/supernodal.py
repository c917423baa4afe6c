"""The default sparse direct solver: the supernodal LDLᵀ and LU of rslab, on all cores."""

from __future__ import annotations

import os
import threading
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from weakform.errors import SingularSystemError
from weakform.native import memory
from weakform.native.algebra.matrices import scaled, times
from weakform.native.threads import thread_count
from weakform.progress import doing
from weakform.runtime.linalg import direct
from weakform.runtime.linalg.costs import Fill
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.reduction import Reduction, SparseSolver
from weakform.runtime.linalg.solver import SMALL, Factorisation, MatrixHints, Rescaled, Solve
from weakform.runtime.linalg.symmetry import is_symmetric, symmetrising_factors

Handle = Any
"""An analysis or a factor of rslab's."""

_LIFTED_PIVOT = 1e-9
"""Pivots stay within their supernode. One that vanishes there is raised to this."""
_MOST_REFINEMENTS = 4
_BYTES_TO_ANALYSE = 100
_LONG = 0.3
"""Seconds of factorising from which Ctrl-C must not wait for the end."""
_FACTORISATIONS_TO_COME = 4
_UNSYMMETRIC_IN_A_ROW = 2
"""After so many, later matrices are not tested."""
_LESS_FILL = 2
"""A greedy ordering may leave this many times the operations of dissection before that is tried."""


@cache
def _library() -> ModuleType | None:
    try:
        import rslab
    except ImportError:
        return None
    rslab.set_log_level("off")
    if hasattr(os, "register_at_fork"):
        # A child would wait for ever for workers that it does not have.
        os.register_at_fork(before=lambda: rslab.set_threads(1))
    return rslab


def _ready(needed: float) -> ModuleType:
    """With as many threads as leave room for these bytes. It would abort if those ran out."""
    library = _library()
    assert library is not None
    count = thread_count() if memory.room_for_threads(thread_count(), needed) else 1
    if library.threads() != count:
        library.set_threads(count)
    return library


class Analyses:
    """The orderings of one pattern: for symmetric values, and for others."""

    def __init__(self, entries: float, operations: float, plane: bool = False) -> None:
        """With what dissection is expected to leave. Minimum degree does as well as minimum fill on
        a `plane` mesh, and sooner."""
        self.greedy = "amd" if plane else "amf"
        self.expected = entries, operations
        self._known: dict[bool, Handle] = {}

    def _of(self, matrix: sparse.csr_array, symmetric: bool, repeats: float) -> Handle:
        if symmetric not in self._known:
            memory.require(needed := _BYTES_TO_ANALYSE * matrix.nnz, "Ordering the matrix")
            doing(f"ordering {matrix.shape[0]:,} unknowns")
            guess = Fill(matrix.nnz, *self.expected, symmetric, matrix.dtype.kind == "c")
            ordering = "metis" if guess.worth_dissecting(repeats) else self.greedy
            path = "ldlt" if symmetric else "lu"
            found = _ready(needed).analyze(matrix.T, path, ordering=ordering)
            if ordering == self.greedy:
                fill = _fill(found, matrix, symmetric)
                if fill.operations > _LESS_FILL * guess.operations and fill.worth_dissecting(
                    repeats
                ):
                    found = _ready(needed).analyze(matrix.T, path, ordering="metis")
            self._known[symmetric] = found
        return self._known[symmetric]

    def fill(self, matrix: sparse.csr_array, symmetric: bool) -> Fill:
        return _fill(self._of(matrix, symmetric, 1), matrix, symmetric)

    def factorise(
        self, matrix: sparse.csr_array, symmetric: bool, repeats: float = 1
    ) -> Factorisation:
        """Each way is tried on a problem of known answer; SuperLU's pivots are the last resort."""
        analysis, dtype = self._of(matrix, symmetric, repeats), matrix.dtype.name
        fill, what = _fill(analysis, matrix, symmetric), f"{matrix.shape[0]:,} unknowns"
        memory.require(needed := analysis.memory_plan(dtype)["peak_bytes"], f"Factorising {what}")
        _ready(needed)
        long = fill.factorising > _LONG and memory.room_for_threads(thread_count(), needed)
        doing(f"factorising {what}")
        for options in ({}, {"preconditioner": _LIFTED_PIVOT}):
            try:
                handle = _interruptible(analysis, matrix.T, options, long)
            except RuntimeError:
                continue
            found = _Factors(matrix, handle, symmetric)
            for found.refinements in range(_MOST_REFINEMENTS + 1):
                if direct.accurate(matrix, found):
                    found.matrix = matrix if found.refinements else None
                    return found
            del found, handle
        return direct.pivoted(matrix, fill.entries)


def _fill(analysis: Handle, matrix: sparse.csr_array, symmetric: bool) -> Fill:
    columns, rows = np.array(analysis.front_dims, dtype=float).reshape(-1, 2).T
    rim = rows - columns
    entries, operations = columns @ (columns / 2 + rim), columns @ (columns**2 / 3 + rows * rim)
    return Fill(matrix.nnz, entries, operations, symmetric, matrix.dtype.kind == "c")


def _interruptible(
    analysis: Handle, columns: sparse.csc_array, options: dict[str, float], long: bool
) -> Handle:
    library = _library()
    if not long or library is None:
        return analysis.factor(columns, **options)
    flag, done, outcome = library.Interrupt(), threading.Event(), []

    def work() -> None:
        try:
            outcome.append(analysis.factor(columns, interrupt=flag, **options))
        except BaseException as error:
            outcome.append(error)
        done.set()

    (worker := threading.Thread(target=work)).start()
    try:
        while not done.wait(0.1):
            pass
    finally:
        flag.cancel()
        worker.join()
    if isinstance(outcome[0], BaseException):
        raise outcome.pop()
    return outcome[0]


class _Factors(Factorisation):
    """The library takes columns, so what it has factorised is the transpose."""

    def __init__(self, matrix: sparse.csr_array, handle: Handle, symmetric: bool) -> None:
        self.matrix: sparse.csr_array | None = matrix
        """Kept only for refinements."""
        self.handle, self.refinements, self.dtype = handle, 0, matrix.dtype
        self.method = f"a supernodal {'LDLᵀ' if symmetric else 'LU'} factorisation (rslab, direct)"
        self._by_rows = handle.solve if symmetric else handle.solve_transpose

    def _refined(self, solve: Solve, transposed: bool, right: np.ndarray) -> np.ndarray:
        right = np.ascontiguousarray(right, dtype=self.dtype)
        if not np.isfinite(right.sum()):
            return np.full_like(right, np.nan)
        x = solve(right)
        for _ in range(self.refinements):
            assert self.matrix is not None
            x += solve(right - (self.matrix.T @ x if transposed else times(self.matrix, x)))
        return x

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self._refined(self._by_rows, False, right)

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self._refined(self.handle.solve, True, right)


def factorised(matrix: sparse.csr_array) -> Factorisation:
    """A matrix whose pattern does not come again."""
    if matrix.shape[0] <= SMALL or _library() is None:
        return direct.superlu(matrix)
    return Analyses(0, 0).factorise(matrix.sorted_indices(), is_symmetric(matrix))


class DirectSolver(SparseSolver):
    """Small matrices go to SuperLU, and all do if rslab cannot be imported."""

    def __init__(self, space: Discretisation) -> None:
        super().__init__(space)
        self._analyses: Analyses | None = None
        self._unsymmetric = 0

    def analyse(self, fixed: np.ndarray) -> Reduction:
        unknowns, self._analyses = int(np.count_nonzero(~fixed)), None
        if unknowns > SMALL and _library() is not None:
            self._analyses = Analyses(*self.space.dissected(unknowns), self.space.mesh.dim < 3)
        return Reduction(self.space, fixed, whole=self._analyses is not None)

    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        if self._analyses is None:
            return direct.superlu(matrix, self.space.dissected(matrix.shape[0])[0])
        if not np.isfinite(matrix.data.sum()):
            raise SingularSystemError("an entry overflows double precision")
        rows = None
        if self._unsymmetric < _UNSYMMETRIC_IN_A_ROW:
            rows = symmetrising_factors(matrix, reduction.components)
            self._unsymmetric = self._unsymmetric + 1 if rows is None else 0
        repeats = _FACTORISATIONS_TO_COME if hints.checked_later else 1
        if rows is None or (rows == 1).all():
            return self._analyses.factorise(matrix, rows is not None, repeats)
        found = self._analyses.factorise(scaled(matrix, rows), True, repeats)
        return Rescaled(found, rows, np.ones(len(rows)))

    def fill(self, data: np.ndarray, fixed: np.ndarray) -> Fill | None:
        """By the analysis that a factorisation will use. None for SuperLU, which does not tell."""
        reduction = self.analysis(fixed)
        if self._analyses is None:
            return None
        matrix = reduction.matrix(data)
        symmetric = symmetrising_factors(matrix, reduction.components) is not None
        return self._analyses.fill(matrix, symmetric)
