"""Choosing a linear solver to suit the matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, SupportsInt

import numpy as np

from weakform.errors import require_callable, require_choice
from weakform.runtime.linalg.banded import BandedSolver
from weakform.runtime.linalg.direct import (
    PardisoSolver,
    PivotingSolver,
    SuperLUSolver,
    pardiso_pays,
)
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.multigrid import MultigridSolver
from weakform.runtime.linalg.petsc import PetscSolver
from weakform.runtime.linalg.solver import Factorisation, LinearSolver, MatrixHints
from weakform.runtime.linalg.supplied import SuppliedSolver, UserSolver

SOLVERS: dict[str, Callable[[Discretisation], LinearSolver[Any]]] = {
    "banded": BandedSolver,
    "direct": SuperLUSolver,
    "pardiso": PardisoSolver,
    "amg": MultigridSolver,
    "petsc": PetscSolver,
}
"""By the names that `linear_solver=` takes."""

# By dimension, the most unknowns for a direct solver: for one solve, and for many.
_DIRECT_LIMITS = {2: (20_000, 500_000), 3: (3_000, 20_000)}
_DIRECT_LIMIT_FOR_A_MASS = 2000
_FOR_A_FALLBACK = 10
"""If multigrid fails, so many times the larger limit are still factorised."""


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
        """Those that were used."""
        self.banded = method == "banded" or (method == "auto" and space.mesh.dim == 1)
        if comm.distributed or method == "petsc":
            self.banded, self.solvers["petsc"] = False, PetscSolver(space, str(method))
        elif callable(method):
            self.solvers["supplied"] = SuppliedSolver(space, method)

    def factorise(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> Factorisation:
        """By the solver that suits, with a slower one to fall back on where there is any."""
        name = self._chosen(data, fixed, hints)
        found = self._solver(name).factorise(data, fixed, hints)
        if name in ("petsc", "supplied"):
            return found
        if name != "amg":
            found.fallback = lambda: PivotingSolver(self.space).factorise(data, fixed, hints)
        elif self.method == "auto":
            free = np.count_nonzero(~fixed)
            if free <= _FOR_A_FALLBACK * _DIRECT_LIMITS[self.space.mesh.dim][1]:
                found.fallback = lambda: self._solver(self._direct(free)).factorise(
                    data, fixed, hints
                )
        return found

    def _solver(self, name: str) -> LinearSolver[Any]:
        if name not in self.solvers:
            self.solvers[name] = SOLVERS[name](self.space)
        return self.solvers[name]

    def _chosen(self, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints) -> str:
        if self.banded:
            return "banded"
        if "petsc" in self.solvers or callable(self.method):
            return next(iter(self.solvers))
        if self.method != "auto":
            # Multigrid cannot take coupled copies.
            return "direct" if self.method == "amg" and data.ndim > 1 else self.method
        free, limits = ~fixed, _DIRECT_LIMITS[self.space.mesh.dim]
        limit = _DIRECT_LIMIT_FOR_A_MASS if hints.mass else limits[hints.repeated]
        large = data.ndim == 1 and np.count_nonzero(free) > limit
        if large and self.space.matrix(data).diagonal()[free].all():
            return "amg"
        return self._direct(np.count_nonzero(free))

    def _direct(self, unknowns: SupportsInt) -> str:
        return "pardiso" if pardiso_pays(int(unknowns)) else "direct"
