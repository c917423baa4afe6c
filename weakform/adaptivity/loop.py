"""Solve, estimate, mark, refine."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from weakform.adaptivity.estimator import Estimator
from weakform.driver.generating import generate, split_options
from weakform.errors import (
    NotFiniteError,
    WeakformError,
    WeakformWarning,
    require_count,
    require_real,
    warn,
)
from weakform.mesh.bisection import bisect
from weakform.mesh.mesh import Mesh, cell_of, comm_of, numbering_of, require_mesh, topology_of
from weakform.pointwise import Parameters
from weakform.runtime.fields.history import History, Level
from weakform.runtime.fields.solution import Solution, frames_of
from weakform.runtime.solving.solver import manifest_of, system_of
from weakform.symbolic.problem import Problem, model_of

_UNKNOWNS_BY_DEFAULT = 1_000_000
_SMALLEST_BY_ROUNDING = 1e-11
"""A cell's size relative to its coordinates, which leaves it five digits."""
_SMALLEST_OF_THE_DOMAIN = 1e-60
"""At the origin rounding sets no limit, but the cell's volume must not underflow."""


def adapt(
    problem: Problem,
    mesh: Mesh,
    parameters: Parameters | None = None,
    *,
    degree: int = 1,
    tol: float | None = None,
    max_unknowns: int | None = None,
    bulk: float = 0.5,
    exact: object = None,
    **options: Any,
) -> Solution:
    """Refine where a residual estimate of the H1 error is largest, for a steady scalar problem.

    It stops when the estimate is below `tol`, or before the unknowns would exceed `max_unknowns`.
    Each round halves the cells that hold the share `bulk` of the squared estimate. The solution's
    `history` lists the rounds, with the true error if `exact` is given. Other options are those
    of `solve`.
    """
    model = model_of(problem)
    comm_of(require_mesh(mesh)).refuse("adapt")
    if options.get("comm") is not None:
        raise WeakformError("adapt does not run under MPI; leave out comm=.")
    if model.variables.time is not None or model.variables.size > 1:
        raise WeakformError(
            "adapt takes a steady problem in one scalar unknown. In time, pass remesh= to solve."
        )
    if not cell_of(mesh).simplex:
        raise WeakformError(
            f"adapt bisects intervals, triangles and tetrahedra, not {mesh.cell} cells."
        )
    if tol is None and max_unknowns is None:
        raise WeakformError("adapt needs to know when to stop: give tol, max_unknowns or both.")
    goal = 0.0 if tol is None else require_real("tol", tol, positive=True)
    limit = (
        _UNKNOWNS_BY_DEFAULT
        if max_unknowns is None
        else require_count("max_unknowns", max_unknowns)
    )
    if not 0 < require_real("bulk", bulk) <= 1:
        raise WeakformError(f"bulk must lie between 0 and 1, not {bulk!r}.")
    generating, solving = split_options(options)
    solver = generate(
        problem, degree=degree, **{"cell": mesh.cell, "curved": mesh.curved, **generating}
    )
    element = manifest_of(solver).elements[0]
    if (size := numbering_of(mesh, element).size) > limit:
        raise WeakformError(
            f"The first mesh already has {size} unknowns, past max_unknowns={limit}."
        )
    estimator, history = Estimator(model), History()
    warm = any(not kernel.linear for kernel in manifest_of(solver).kernels) or any(
        e is not None for e in (*model.lower, *model.upper)
    )
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WeakformWarning)
            solution = solver.solve(mesh, parameters, **solving)
        squares = estimator(system_of(solver, mesh, parameters), frames_of(solution)[-1])
        if not np.isfinite(squares).all():
            raise NotFiniteError(
                f"The residual is not finite on cell {np.argmin(np.isfinite(squares))}."
            )
        error = None if exact is None else solution.error(exact, "H1_semi")
        history.append(
            Level(len(mesh.cells), solution.space.size, float(np.sqrt(squares.sum())), error)
        )
        if history[-1].estimate <= goal:
            break
        order = np.argsort(-squares, kind="stable")
        marked = order[: 1 + np.searchsorted(np.cumsum(squares[order]), bulk * squares.sum())]
        corners = mesh.points[topology_of(mesh).corners[marked]]
        smallest = _SMALLEST_BY_ROUNDING * np.abs(corners).max(axis=(1, 2))
        smallest += _SMALLEST_OF_THE_DOMAIN * np.ptp(mesh.points, axis=0).max()
        resolvable = np.ptp(corners, axis=1).max(axis=1) > smallest
        finer = bisect(mesh, marked[resolvable])
        if numbering_of(finer, element).size > limit or not resolvable.any():
            if tol is not None:
                note = (
                    f"The estimate {history[-1].estimate:.3g} is still above tol={tol:g}; "
                    f"refinement stopped at {history[-1].unknowns} unknowns."
                )
                solution.notes += (note,)
                warn(note)
            break
        mesh = finer
        if warm:
            solving = {**solving, "guess": solution, "continuation": None}
    for warning in caught:
        warn(str(warning.message))
    solution.history = history
    return solution
