"""Running a study, and naming the likely cause of what it shows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from weakform.errors import ConvergenceError, SingularSystemError, WeakformError
from weakform.mesh.mesh import Mesh, comm_of
from weakform.runtime.equations.initial import interpolated
from weakform.runtime.fields.solution import floating_of, frames_of
from weakform.runtime.solving.solver import system_of
from weakform.symbolic.atoms import CELL_SIZE
from weakform.symbolic.calculus import contains
from weakform.verification import location, verdict
from weakform.verification.refinement import NORMS, Study
from weakform.verification.reports.report import Table
from weakform.verification.sizes import Sizes


class Outcome(NamedTuple):
    passed: bool
    cause: str
    tables: list[Table]
    solved: bool = True
    where: location.Location | None = None


def unsolved(cause: str, tables: list[Table] | None = None) -> Outcome:
    expected = dict.fromkeys(NORMS, 0.0)
    empty = Table("No level was solved", "unknowns", expected, errors={n: [] for n in NORMS})
    return Outcome(False, cause, tables or [empty], False)


def judge(
    study: Study, mesh: Mesh, levels: int | None, sizes: Sizes, rule: int | None, doomed: bool
) -> Outcome:
    """`rule` is the degree of quadrature that the user chose. If the verdict is `doomed` by a
    difference, a short study is enough, and whatever goes wrong in it is part of the finding.
    """
    weak_rule = f"The quadrature rule of degree {rule} is most likely too weak." * (
        rule is not None
    )
    failures: tuple[type[WeakformError], ...] = (ConvergenceError, SingularSystemError)
    failures = (WeakformError,) if doomed or study.bold else failures
    study.brief = doomed
    try:
        study.in_space(mesh, levels)
    except failures as error:
        return unsolved(f"{weak_rule} The solver failed. {error}".lstrip(), study.tables)
    tables, warned = list(study.tables), " ".join(study.warned)
    loosely = study.limited or (study.timed and study.rings)
    failing = [table for table in tables if not verdict.reaches(table, loosely)]
    if not failing:
        if study.timed and not doomed:
            tables.append(study.in_time())
            if tables[-1].usable > 1 and not verdict.reaches(tables[-1], study.limited):
                cause = "The order in space is right, but that in time is too low."
                return Outcome(False, cause, tables)
        unseen = tables[-1].counted == "steps" and tables[-1].usable < 2
        more = " The error in time is too small to show an order." * unseen
        return Outcome(True, verdict.praise(study.tables) + more, tables)
    if study.time_error:
        cause = "The error is time error: the steps are too long to show the order in space."
        return Outcome(False, cause, tables)
    if any(table.usable < 2 for table in failing):
        cause = "The error is round-off before a rate can be measured. Start from a coarser mesh."
        return Outcome(False, cause, tables)
    if study.under_resolved():
        cause = "The mesh is too coarse for this exact solution, or that is not smooth enough."
    elif weak_rule:
        cause = weak_rule
    elif warned:
        cause = f"The mesh is too coarse, or the problem is ill-posed. {warned}"
    elif any(table.rates["L2"] < verdict.NO_ORDER for table in failing):
        cause = "The error does not fall: the discrete problem is not consistent with the equation."
    elif any(contains(e, [CELL_SIZE]) for q in sizes.model.equations for e in (*q.flux, q.rest)):
        cause = "The rates are too low. The terms with the cell size may fall too slowly with it."
    else:
        cause = "The rates are too low. The mesh may be too coarse, or the problem degenerate."
    stalled = any(table.rates["L2"] < 1 for table in failing)
    return Outcome(
        False, cause, tables, where=_where(study, sizes) if stalled or not doomed else None
    )


def _where(study: Study, sizes: Sizes) -> location.Location | None:
    small = [s for s in study.solutions if len(frames_of(s)[-1].state) <= location.MOST_UNKNOWNS]
    frame = frames_of(solution := (small or study.solutions[:1])[-1])[-1]
    if comm_of(frame.mesh).distributed:
        return None
    start, end = sizes.span if study.timed else (0.0, 0.0)
    system = system_of(study.implicit, frame.mesh, study.parameters, span=end - start, start=start)
    clock = sizes.variables.time and sizes.variables.originals[sizes.variables.time.name]
    exact = [e if clock is None else e.subs(clock, end) for e in study.exact]  # type: ignore[attr-defined]
    error = frame.state - interpolated(system, exact, "The exact solution")
    for k in floating_of(solution):
        error[system.dofmap.blocks[k]] -= error[system.dofmap.blocks[k]].mean()
    error = np.where(
        system.dofmap.spread([bool(u.rate_of) for u in system.manifest.owners]), 0, error
    )
    return location.locate(system, frame.state, error, sizes)
