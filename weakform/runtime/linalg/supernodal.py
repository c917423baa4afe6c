"""The default sparse direct solver: the supernodal LDLᵀ and LU of rslab, on all cores."""

from __future__ import annotations

import itertools
import os
import threading
from dataclasses import dataclass, field, replace
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from weakform.errors import SingularSystemError
from weakform.native import memory
from weakform.native.algebra.matrices import times
from weakform.native.threads import thread_count
from weakform.progress import doing
from weakform.runtime.dofs.pattern import DerivedPattern
from weakform.runtime.linalg import direct
from weakform.runtime.linalg.costs import Fill
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.reduction import Reduction, SparseSolver
from weakform.runtime.linalg.solver import SMALL, Factorisation, MatrixHints, Solve
from weakform.runtime.linalg.symmetry import Symmetrised, is_symmetric, symmetrised

Handle = Any
"""An analysis or a factor of rslab's."""

_LIFTED_PIVOT = 1e-9
"""Pivots stay within their supernode. One that vanishes there is raised to this."""
_MOST_REFINEMENTS = 4
_BYTES_TO_ANALYSE = 100
_BULKY = 100e6
_LONG = 0.3
"""Seconds of factorising from which Ctrl-C must not wait for the end."""
_FACTORISATIONS_TO_COME = 4
_UNSYMMETRIC_IN_A_ROW = 2
"""After so many, later matrices are not tested."""
_WORTH_RENUMBERING = 20_000
_MOST_EXCHANGED = 4
"""Scalar unknowns among whose equations an exchange is sought."""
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


@dataclass
class _Ordering:
    handle: Handle
    fill: Fill
    peaks: dict[str, float] = field(default_factory=dict)
    """The bytes that factorising takes, by the type of the entries."""


class Analyses:
    """The orderings of one pattern: for symmetric values, and for others."""

    def __init__(self, entries: float, operations: float, greedy: str = "amf") -> None:
        """With what dissection is expected to leave, and the ordering to take where it is dear."""
        self.greedy, self.expected = greedy, (entries, operations)
        self._known: dict[bool, _Ordering] = {}
        self.littered = False
        """Whether the matrix was made from a larger one, which has left freed arrays behind."""

    def _of(self, matrix: sparse.csr_array, symmetric: bool, repeats: float) -> _Ordering:
        if symmetric not in self._known:
            memory.require(needed := _BYTES_TO_ANALYSE * matrix.nnz, "Ordering the matrix")
            doing(f"ordering {matrix.shape[0]:,} unknowns")

            def by(method: str) -> _Ordering:
                path = "ldlt" if symmetric else "lu"
                handle = _ready(needed).analyze(matrix.T, path, ordering=method)
                return _Ordering(handle, _fill(handle, matrix, symmetric))

            guess = Fill(matrix.nnz, *self.expected, symmetric, matrix.dtype.kind == "c")
            found = None if guess.worth_dissecting(repeats) else by(self.greedy)
            poor = found and found.fill.operations > _LESS_FILL * guess.operations
            if found is None or (poor and found.fill.worth_dissecting(repeats)):
                found = by("metis")
            self._known[symmetric] = found
        return self._known[symmetric]

    def fill(self, matrix: sparse.csr_array, symmetric: bool) -> Fill:
        return replace(self._of(matrix, symmetric, 1).fill, complex=matrix.dtype.kind == "c")

    def factorise(
        self, matrix: sparse.csr_array, symmetric: bool, repeats: float = 1
    ) -> Factorisation:
        """SuperLU's pivots are the last resort."""
        found = self.attempt(matrix, symmetric, repeats)
        return found or direct.pivoted(matrix, self.fill(matrix, symmetric).entries)

    def attempt(
        self, matrix: sparse.csr_array, symmetric: bool, repeats: float
    ) -> Factorisation | None:
        """Each way is tried on a problem of known answer."""
        ordering, dtype = self._of(matrix, symmetric, repeats), matrix.dtype.name
        fill, what = self.fill(matrix, symmetric), f"{matrix.shape[0]:,} unknowns"
        if dtype not in ordering.peaks:
            ordering.peaks[dtype] = ordering.handle.memory_plan(dtype)["peak_bytes"]
            if self.littered and ordering.peaks[dtype] > _BULKY:
                memory.give_back()
        memory.require(needed := ordering.peaks[dtype], f"Factorising {what}")
        _ready(needed)
        long = fill.factorising > _LONG and memory.room_for_threads(thread_count(), needed)
        doing(f"factorising {what}")
        for options in ({}, {"preconditioner": _LIFTED_PIVOT}):
            try:
                handle = _interruptible(ordering.handle, matrix.T, options, long)
            except RuntimeError:
                continue
            found = _Factors(matrix, handle, symmetric)
            for found.refinements in range(_MOST_REFINEMENTS + 1):
                if direct.accurate(matrix, found):
                    found.matrix = matrix if found.refinements else None
                    return found
            del found, handle
        return None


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
        self._orders: list[np.ndarray | None] = []
        """Those of the equations that may make a matrix symmetric; the one that last did first."""

    def analyse(self, fixed: np.ndarray) -> Reduction:
        unknowns, self._analyses = int(np.count_nonzero(~fixed)), None
        if unknowns <= SMALL or _library() is None:
            return Reduction(self.space, fixed)
        mesh, dofmap = self.space.mesh, self.space.dofmap
        reduction, single = Reduction(self.space, fixed, whole=True), len(fixed) == dofmap.size
        # On a plane mesh, minimum degree does as well as minimum fill, and sooner. But the latter
        # saves a fifth to a half of the operations on triangles, after this renumbering.
        scalar = single and len(dofmap.blocks) == 1
        if renumbered := scalar and mesh.cell == "triangle" and unknowns > _WORTH_RENUMBERING:
            reduction.renumber()
        greedy = "amf" if renumbered or mesh.dim == 3 else "amd"
        self._analyses = Analyses(*self.space.dissected(unknowns), greedy)
        self._analyses.littered = isinstance(self.space.pattern, DerivedPattern)
        scalars = set(range(len(dofmap.blocks) * single)).difference(*self.space.vectors)
        pairs = itertools.combinations(sorted(scalars)[:_MOST_EXCHANGED], 2)
        orders = (reduction.exchange(*pair) for pair in pairs)
        self._orders = [None, *(order for order in orders if order is not None)]
        return reduction

    def prepare(
        self, matrix: sparse.csr_array, reduction: Reduction, hints: MatrixHints
    ) -> Factorisation:
        if self._analyses is None:
            return direct.superlu(matrix, self.space.dissected(matrix.shape[0])[0])
        if not np.isfinite(matrix.data.sum()):
            raise SingularSystemError("an entry overflows double precision")
        repeats = _FACTORISATIONS_TO_COME if hints.checked_later else 1
        way = None
        if self._unsymmetric < _UNSYMMETRIC_IN_A_ROW:
            way = self._symmetrised(matrix, reduction)
            self._unsymmetric = 0 if way else self._unsymmetric + 1
        if way and way.order is None:
            return way.undone(self._analyses.factorise(way.matrix, True, repeats))
        if way and (found := self._analyses.attempt(way.matrix, True, repeats)):
            return way.undone(found)
        if way:  # The exchange has put small entries on the diagonal.
            self._orders = [None]
        return self._analyses.factorise(matrix, False, repeats)

    def _symmetrised(self, matrix: sparse.csr_array, reduction: Reduction) -> Symmetrised | None:
        for k, order in enumerate(self._orders):
            if way := symmetrised(matrix, reduction.components, order):
                self._orders.insert(0, self._orders.pop(k))
                return way
        return None

    def fill(self, data: np.ndarray, fixed: np.ndarray) -> Fill | None:
        """By the analysis that a factorisation will use. None for SuperLU, which does not tell."""
        reduction = self.analysis(fixed)
        if self._analyses is None:
            return None
        matrix = reduction.matrix(data)
        return self._analyses.fill(matrix, self._symmetrised(matrix, reduction) is not None)
