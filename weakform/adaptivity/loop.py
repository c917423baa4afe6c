"""Solve, estimate, mark, refine."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from weakform.adaptivity.estimator import Estimator
from weakform.adaptivity.goals import GoalEstimator
from weakform.adaptivity.systems import SystemEstimator
from weakform.driver.generating import generate, split_options
from weakform.elements.families.lagrange import Lagrange
from weakform.errors import (
    NotFiniteError,
    WeakformError,
    WeakformWarning,
    require_count,
    require_real,
    warn,
)
from weakform.mesh.bisection import bisect
from weakform.mesh.mesh import Mesh, cell_of, comm_of, require_mesh, topology_of
from weakform.pointwise import Parameters
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.fields.history import GoalHistory, History, Level
from weakform.runtime.fields.solution import Solution
from weakform.runtime.solving.solver import manifest_of
from weakform.symbolic.problem import Problem, model_of, refuse_kinds

_UNKNOWNS_BY_DEFAULT = 1_000_000
"""On the finest mesh, which for a system or a goal is that of the estimate."""
_SMALLEST_BY_ROUNDING = 1e-11
"""A cell's size relative to its coordinates, which leaves it five digits."""
_SMALLEST_OF_THE_DOMAIN = 1e-60
"""At the origin rounding sets no limit, but the cell's volume must not underflow."""


def adapt(
    problem: Problem,
    mesh: Mesh,
    parameters: Parameters | None = None,
    *,
    degree: int | Sequence[int] = 1,
    element: str | Sequence[str] | None = None,
    tol: float | None = None,
    max_unknowns: int | None = None,
    bulk: float = 0.5,
    exact: object = None,
    goal: object = None,
    **options: Any,
) -> Solution:
    """Refine where the estimated error is largest, for a steady problem.

    The error is that in H1, or with `goal`, that of this integral. It stops when the estimate is
    below `tol`, or before the unknowns would exceed `max_unknowns`. Each round halves the cells
    that hold the share `bulk` of the squared estimate, or of the goal's. The solution's `history`
    lists the rounds, with the true error if `exact` is given: the solution, or the goal's value.
    Other options are those of `solve`.
    """
    model = model_of(problem)
    comm_of(require_mesh(mesh)).refuse("adapt")
    if options.get("comm") is not None:
        raise WeakformError("adapt does not run under MPI; leave out comm=.")
    refuse_kinds(model, "adapt")
    if model.variables.time is not None:
        raise WeakformError("adapt takes a steady problem. In time, pass remesh= to solve.")
    if not cell_of(mesh).simplex:
        raise WeakformError(
            f"adapt bisects intervals, triangles and tetrahedra, not {mesh.cell} cells."
        )
    if tol is None and max_unknowns is None:
        raise WeakformError("adapt needs to know when to stop: give tol, max_unknowns or both.")
    enough = 0.0 if tol is None else require_real("tol", tol, positive=True)
    refining = goal is not None or model.variables.size > 1
    limit = (
        _UNKNOWNS_BY_DEFAULT // (2**mesh.dim if refining else 1)
        if max_unknowns is None
        else require_count("max_unknowns", max_unknowns)
    )
    if not 0 < require_real("bulk", bulk) <= 1:
        raise WeakformError(f"bulk must lie between 0 and 1, not {bulk!r}.")
    generating, solving = split_options(options)
    solver = generate(
        problem,
        degree=degree,
        element=element,
        **{"cell": mesh.cell, "curved": mesh.curved, **generating},
    )
    manifest = manifest_of(solver)
    for name in (each.name for each in manifest.elements if not isinstance(each, Lagrange)):
        raise WeakformError(f"adapt is not supported for the element {name}.")
    if any(kernel.domain.sides > 1 for kernel in manifest.kernels):
        raise WeakformError("adapt is not supported at fourth order, or with dS.")
    if (size := dofmap_of(mesh, manifest.elements).size) > limit:
        raise WeakformError(
            f"The first mesh already has {size} unknowns, past max_unknowns={limit}."
        )
    warm = any(not kernel.linear for kernel in manifest.kernels) or any(
        e is not None for e in (*model.lower, *model.upper)
    )

    def again(finer: Mesh, guess: object) -> Solution:
        start = {"guess": guess, "continuation": None} if warm else {}
        return solver.solve(finer, parameters, **{**solving, **start})

    estimator: Estimator | GoalEstimator | SystemEstimator
    if goal is not None:
        estimator = GoalEstimator(model, goal, again)
    else:
        estimator = SystemEstimator(manifest, again) if refining else Estimator(model)
    history, solution = History() if goal is None else GoalHistory(), cast(Solution, None)
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WeakformWarning)
            solution = (
                again(mesh, solution) if history else solver.solve(mesh, parameters, **solving)
            )
            estimate, squares = estimator(solution)
        if not np.isfinite(squares).all():
            raise NotFiniteError(
                f"The residual is not finite on cell {np.argmin(np.isfinite(squares))}."
            )
        error = None if exact is None else estimator.error(solution, exact)
        history.append(Level(len(mesh.cells), solution.values.size, estimate, error))
        if estimate <= enough and estimator.trusted(enough):
            break
        order = np.argsort(-squares, kind="stable")
        marked = order[: 1 + np.searchsorted(np.cumsum(squares[order]), bulk * squares.sum())]
        corners = mesh.points[topology_of(mesh).corners[marked]]
        smallest = _SMALLEST_BY_ROUNDING * np.abs(corners).max(axis=(1, 2))
        smallest += _SMALLEST_OF_THE_DOMAIN * np.ptp(mesh.points, axis=0).max()
        resolvable = np.ptp(corners, axis=1).max(axis=1) > smallest
        finer = bisect(mesh, marked[resolvable])
        if dofmap_of(finer, manifest.elements).size > limit or not resolvable.any():
            if tol is not None:
                state = "is still above" if estimate > tol else "may by chance be below"
                note = (
                    f"The estimate {estimate:.3g} {state} tol={tol:g}; "
                    f"refinement stopped at {history[-1].unknowns} unknowns."
                )
                solution.notes += (note,)
                warn(note)
            break
        mesh = finer
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)
    solution.history = history
    return solution
