"""Choosing a linear solver by what it will cost, and leaving one that goes badly."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from weakform.errors import ConvergenceError, require_callable, require_choice
from weakform.native.memory import TooLargeError
from weakform.runtime.linalg.banded import BandedSolver
from weakform.runtime.linalg.direct import PardisoSolver, PivotingSolver
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.forecast import Forecast, Weighing
from weakform.runtime.linalg.iterative.solver import IterativeSolver, Patience
from weakform.runtime.linalg.petsc import PetscSolver
from weakform.runtime.linalg.solver import SMALL, Factorisation, LinearSolver, MatrixHints
from weakform.runtime.linalg.supernodal import DirectSolver
from weakform.runtime.linalg.supplied import SuppliedSolver, UserSolver

SOLVERS: dict[str, Callable[[Discretisation], LinearSolver[Any]]] = {
    "banded": BandedSolver,
    "direct": DirectSolver,
    "pardiso": PardisoSolver,
    "amg": IterativeSolver,
    "petsc": PetscSolver,
}
"""By the names that `linear_solver=` takes."""

_ASKED = "it was asked for"


class Selection:
    """The solvers of one discretisation, each with its latest analysis."""

    def __init__(self, space: Discretisation, method: str | UserSolver) -> None:
        self.space, self.method, comm = space, method, space.dofmap.comm
        if callable(method) or method in ("banded", "pardiso"):
            comm.refuse(f"linear_solver={method!r}")
        if callable(method):
            require_callable("linear_solver", method, "matrix", "right")
        else:
            require_choice("linear_solver", method, ("auto", *SOLVERS))
        self.solvers: dict[str, LinearSolver[Any]] = {}
        """Those that have been made."""
        line = space.mesh.dim == 1 and space.pattern.local_only
        self.banded = method == "banded" or (method == "auto" and line)
        if comm.distributed or method == "petsc":
            self.banded, self.solvers["petsc"] = False, PetscSolver(space, str(method))
        elif callable(method):
            self.solvers["supplied"] = SuppliedSolver(space, method)
        self.effort = 0.0
        """What the latest matrix cost to prepare, in solves with it; 0 if next to nothing."""
        self._reasons: dict[str, str] = {}
        """By the methods that ran."""
        self._routine = self.banded or space.dofmap.global_size <= SMALL
        self._left = ""
        """Why iterating was given up, if it was."""

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        """By the solver that suits, with another to fall back on where there is any."""
        self.effort = 0.0
        name, reason = self._settled(data)
        if name in ("direct", "amg") and np.count_nonzero(~fixed) > SMALL:
            forecast = Forecast(self.space, data, fixed, hints)
            if self.method == "auto":
                return self._cheapest(forecast)
            self.effort = forecast.effort if name == "direct" else forecast.effort_of_iterating
        found = self._by(name, reason, data, fixed, hints)
        if name not in ("petsc", "supplied", "amg"):
            found.fallback = lambda: self._pivoted(data, fixed, hints)
        return found

    def _settled(self, data: np.ndarray) -> tuple[str, str]:
        """The solver where there is nothing to weigh, and why."""
        if self.space.dofmap.comm.distributed:
            return "petsc", "the mesh is distributed"
        if callable(self.method):
            return "supplied", _ASKED
        if self.method == "amg" and data.ndim > 1:
            return "direct", "multigrid cannot take the coupled stages of a step"
        if self.method != "auto":
            return self.method, _ASKED
        return (
            ("banded", "the mesh is a line") if self.banded else ("direct", "the system is small")
        )

    def _by(
        self, name: str, reason: str, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
    ) -> Factorisation:
        found = self._solver(name).factorise(data, fixed, hints)
        return self._noted(found, reason, hints)

    def _noted(self, found: Factorisation, reason: str, hints: MatrixHints) -> Factorisation:
        if not hints.incidental:
            self._reasons.setdefault(found.method, reason)
        return found

    def _solver(self, name: str) -> LinearSolver[Any]:
        if name not in self.solvers:
            self.solvers[name] = SOLVERS[name](self.space)
        return self.solvers[name]

    def _pivoted(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        found, self._routine = PivotingSolver(self.space).factorise(data, fixed, hints), False
        return self._noted(found, "the result of other factors failed its check", hints)

    def _cheapest(self, forecast: Forecast) -> Factorisation:
        left = self._left and not forecast.hints.incidental
        directly, reason = (True, self._left) if left else forecast.verdict
        if not directly:
            return self._iterated(forecast, reason)
        try:
            return self._factorised(forecast, reason)
        except TooLargeError as error:
            if forecast.data.ndim > 1:
                raise
            return self._iterated(forecast, "a factorisation would not fit in memory", error)

    def _factorised(self, forecast: Forecast, reason: str) -> Factorisation:
        found = self._by("direct", reason, *forecast.matrix)
        found.fallback = lambda: self._pivoted(*forecast.matrix)
        self.effort = forecast.effort
        return found

    def _iterated(
        self, forecast: Forecast, reason: str, refusal: TooLargeError | None = None
    ) -> Factorisation:
        solver, direct = self._solver("amg"), self._solver("direct")
        assert isinstance(solver, IterativeSolver) and isinstance(direct, DirectSolver)
        # Were it to hold this selection, the cycle would keep the matrix until a collection.
        patience = Weighing(forecast, direct.fill)

        def instead() -> Factorisation:
            try:
                if refusal:
                    raise refusal
                found = self._factorised(forecast, patience.reason)
            except TooLargeError as error:
                raise ConvergenceError(
                    f"The iterative solver did not converge on this matrix. {error}"
                ) from None
            if not forecast.hints.incidental and not patience.outlasted:
                self._left = patience.reason
            return found

        solver.patience = Patience() if refusal else patience
        try:
            found = self._by("amg", reason, *forecast.matrix)
        except ConvergenceError:
            return instead()
        found.fallback, self.effort = instead, forecast.effort_of_iterating
        return found

    def note(self) -> list[str]:
        """Which solvers ran, and why. Without a choice to make there is nothing to tell."""
        if not self._reasons or (self.method == "auto" and self._routine):
            return []
        parts = [f"{method}, since {reason}" for method, reason in self._reasons.items()]
        counts = [n for solver in self.solvers.values() for n in getattr(solver, "iterations", ())]
        solves = f" in {len(counts):,} solves" * (len(counts) > 1)
        tally = f" It took {sum(counts):,} iterations{solves}." * bool(counts)
        return [f"Linear solver: {'; then '.join(parts)}.{tally}"]
