"""Verification by the method of manufactured solutions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from weakform.driver.generating import generate, split_options
from weakform.elements.cells import SIMPLICES, named
from weakform.elements.choice import elements_asked
from weakform.errors import ConvergenceError, SingularSystemError, WeakformError, require_count
from weakform.mesh import builders
from weakform.mesh.mesh import Mesh, comm_of, require_mesh, topology_of
from weakform.parallel.partition import distribute
from weakform.pointwise import by_name
from weakform.runtime.solving.solver import Solver
from weakform.runtime.stepping.time_grid import TimeGrid
from weakform.symbolic.atoms import EXPLICIT, Slot
from weakform.symbolic.calculus import contains, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.intake import Tensor, TensorLike
from weakform.symbolic.methods.derivation import Elements, for_elements, is_derived
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.methods.suitability import chosen_elements
from weakform.symbolic.model import Model
from weakform.symbolic.printing import is_short
from weakform.symbolic.problem import Problem, model_of, statement_of, with_model
from weakform.symbolic.smoothness import switches
from weakform.verification import comparison, kinds, manufacture, verdict
from weakform.verification.exact import chosen_solution, given_solution, unit_coordinates
from weakform.verification.refinement import NORMS, Study
from weakform.verification.report import Report, Table
from weakform.verification.sizes import Sizes


def verify(
    problem: Problem,
    exact: TensorLike | dict[Tensor, TensorLike] | None = None,
    *,
    degree: int | Sequence[int] = 1,
    element: str | Sequence[str] | None = None,
    cell: str | None = None,
    mesh: Mesh | None = None,
    parameters: Mapping[Any, object] | None = None,
    against: Problem | sp.Eq | TensorLike | None = None,
    levels: int | None = None,
    **options: Any,
) -> Report:
    """Make `exact` the solution by adding a source and boundary data, and measure convergence.

    Without `exact`, a smooth solution is chosen. `mesh` is the coarsest level, by default the unit
    interval, square or cube; it is refined until the rates settle, or `levels` meshes are solved.
    `against` is the strong form, an equation or a `Problem`, that a weak form is meant to solve.
    Other options are those of `solve`. In time, the orders in space and of `scheme` are measured
    apart, over `t_span`: by default from 0 to 1, or from 1 to 0 if only that is well posed.
    """
    generating, solving = split_options(options)
    mesh = _coarsest(mesh, cell, model_of(problem).variables.dim, degree)
    elements = chosen_elements(
        model_of(problem).variables, mesh.cell, elements_asked(degree, element)
    )
    model = for_elements(statement_of(problem), elements)
    model = replace(model, variables=(variables := model.variables.copy()))
    box = np.array([f(mesh.points[topology_of(mesh).is_vertex], axis=0) for f in (np.min, np.max)])
    box = np.array([-comm_of(mesh).max(-box[0]), comm_of(mesh).max(box[1])])
    if (comm := solving.pop("comm", None)) is not None:
        mesh = distribute(mesh, comm)
    levels = levels if levels is None else require_count("levels", levels, 2, 20)

    def solver_of(variant: Model) -> Solver:
        made, names = with_model(problem, variant), [each.name for each in elements.values()]
        return generate(made, mesh.cell, element=names, **{"curved": mesh.curved, **generating})

    given, faults = by_name(parameters), []
    if (name := model.eigenvalue and model.eigenvalue.name) is not None:
        # Both matrices are tested at once, as a source problem with the eigenvalue for a parameter.
        asked, finer = {key: solving.pop(key, None) for key in ("count", "near")}, mesh.refine()
        others = {key: value for key, value in given.items() if key != name}
        modes = solver_of(model).solve(finer, others, **asked, **solving)
        model, given = replace(model, eigenvalue=None), {name: kinds.regular_value(modes), **given}
        faults = kinds.unsatisfied(modes, solver_of(model), finer, others, name)
    plain = replace(model_of(problem), variables=variables)
    if variables.time is not None:
        if solving.get("t_span") is None and np.ndim(solving.get("steps", 0)) == 0:
            backward = Sizes(plain, given, box).runs_backward()
            solving["t_span"] = (1.0, 0.0) if backward else (0.0, 1.0)
        grid = TimeGrid(solving.get("t_span"), solving.get("steps"), None)
        solving["t_span"] = grid.start, grid.end
    sizes, contact = Sizes(plain, given, box, solving.get("t_span")), None
    if exact is None:
        units = sizes.of_unknowns()
        shapes = chosen_solution(variables, box, solving.get("t_span"))
        solution = [unit * shape for unit, shape in zip(units, shapes)]
        forces = [sizes.force(k, list(map(float, units))) for k in range(variables.size)]
        contact = manufacture.Contact(unit_coordinates(variables, box)[0], units, forces)
    else:
        solution = given_solution(exact, variables)
    made, source, differences, hints = _manufacture(
        replace(statement_of(problem), model=model), elements, solution, contact, against, given
    )
    solver = solver_of(made)
    marked = any(contains(integral.integrand, [EXPLICIT]) for integral in made.integrals)
    implicit = (
        solver_of(manufacture.without_marks(made))
        if marked and variables.time is not None
        else solver
    )
    restored = iter(map(variables.restore, solution))
    exacts = [
        sp.Matrix([next(restored) for _ in u.functions]) if u.vector else next(restored)
        for u in variables.unknowns
    ]
    bounded = any(bound is not None for bound in (*model.lower, *model.upper))
    limited = bounded or any(switches(e, variables.coordinates) for e in solution)
    study = Study(solver, implicit, exacts, given, solving, limited, _driven_sizes(sizes, solution))
    study.loses_an_order = kinds.takes_gradients(model)
    with comm_of(mesh).together():
        passed, cause, tables = _judge(study, mesh, levels, generating)
    differences += [] if passed else hints
    if differences:
        passed, cause = False, "The weak form differs from the intended problem."
    if faults:
        passed, cause = False, faults[0]
    sources = [_readable(variables.restore(s), s) for s in source]
    single = exacts if len(exacts) > 1 else exacts[0], sources if len(sources) > 1 else sources[0]
    return Report(passed, cause, *single, tables, differences)


def _coarsest(mesh: Mesh | None, cell: str | None, dim: int, degree: int | Sequence[int]) -> Mesh:
    if mesh is not None:
        if cell not in (None, require_mesh(mesh).cell):
            raise WeakformError(f"cell is {cell!r}, but the mesh has {mesh.cell} cells.")
        return mesh
    reference = SIMPLICES[dim] if cell is None else named(cell)
    high = isinstance(degree, int) and degree > 3
    count = (1 if high else 2) if reference.dim == 3 else 2 if high else 4
    return builders.grid(reference, [(0, 1)] * reference.dim, [count] * reference.dim)


def _driven_sizes(sizes: Sizes, solution: list[sp.Expr]) -> list[float]:
    """For each component, the size of what the others hand on to it, their rounding included."""
    largest = [sizes.largest(e) for e in solution] if len(solution) > 1 else [0.0]
    return [sizes.driven(k, largest) for k in range(len(largest))]


def _manufacture(
    statement: Statement,
    elements: Elements,
    solution: list[sp.Expr],
    contact: manufacture.Contact | None,
    against: Problem | sp.Eq | TensorLike | None,
    given: dict[str, object],
) -> tuple[Model, list[sp.Expr], list[str], list[str]]:
    """The model, its added source, sure differences from `against`, and ones that may explain a
    failure.
    """
    variables = statement.model.variables
    exact = manufacture.Exact(solution, variables)
    model, others = kinds.apart(statement.model)
    statement = replace(statement, model=model)
    meant, factors = statement, [sp.S.One] * variables.size
    differences: list[str] = []
    hints: list[str] = []
    if against is not None:
        meant = comparison.intended(against, model)
        plain, theirs = kinds.apart(meant.model)
        meant = replace(meant, model=plain)
        meant = replace(meant, stated=()) if comparison.imposes_weakly(model) else meant
        model = replace(model, defaults=meant.model.defaults)
        factors, differences = comparison.compare(model, meant.model)
        hints = comparison.compare_fluxes(model, meant.model, factors)
        differences += [] if model.settled else kinds.compare_others(others, theirs, model, factors)
        if meant.stated:
            differences += comparison.compare_values(model, plain) + kinds.compare_ties(
                model, plain
            )
    smooth = manufacture.has_smooth_flux(meant.model, {**model.defaults, **given})
    # The solution need not be periodic, and only the weak form has its jump across a seam.
    smooth &= not model.seams
    if is_derived(statement, elements):
        if smooth and statement.residuals:
            source = manufacture.sources(statement, exact, True)
            model, source = manufacture.with_contact(model, exact, source, contact)
            made = manufacture.derived_anew(
                replace(statement, model=model), elements, exact, source
            )
            return kinds.rejoined(*kinds.apart(made), exact), source, differences, []
        smooth = False
    source = [f * s for f, s in zip(factors, manufacture.sources(meant, exact, smooth))]
    data = None
    if (
        against is not None
        and not meant.stated
        and (model.settled or any(i.domain.on_facets for i in model.integrals))
    ):
        # A bare equation says nothing of the boundary, so the form's own conditions stand.
        data, hints = manufacture.boundary_data(statement, exact), []
    elif smooth:
        tests = (variables.jet(Slot(True, k)) for k in range(variables.size))
        scaled = {v: f * v for v, f in zip(tests, factors)}
        data = [
            replace(i, integrand=substitute(i.integrand, scaled))
            for i in manufacture.boundary_data(meant, exact)
        ]
    if not smooth:
        # The load comes from the weak form itself, so only the comparison can show a difference.
        data, differences, hints = None, differences + hints, []
        source = manufacture.sources(statement, exact, False)
    model, source = manufacture.with_contact(model, exact, source, contact)
    made = kinds.rejoined(manufacture.manufactured(model, exact, source, data), others, exact)
    return made, source, differences, hints


def _readable(restored: sp.Expr, lowered: sp.Expr) -> sp.Expr:
    if not is_short(restored, 150) or restored.has(sp.Piecewise):
        return restored
    if identical(lowered, sp.S.Zero):
        return sp.S.Zero
    return min(sp.expand(restored), restored, key=sp.count_ops)


def _judge(
    study: Study, mesh: Mesh, levels: int | None, generating: dict[str, object]
) -> tuple[bool, str, list[Table]]:
    weak_rule = generating.get("quadrature_degree") is not None
    rule = (
        f"The quadrature rule of degree {generating.get('quadrature_degree')} is most likely too "
        "weak."
    )
    try:
        study.in_space(mesh, levels)
    except (ConvergenceError, SingularSystemError) as error:
        empty = Table(
            "No level was solved",
            "unknowns",
            dict.fromkeys(NORMS, 0.0),
            errors={n: [] for n in NORMS},
        )
        return (
            False,
            f"{rule} " * weak_rule + f"The solver failed. {error}",
            study.tables or [empty],
        )
    tables, warned = list(study.tables), " ".join(study.warned)
    failing = [table for table in tables if not verdict.reaches(table, study.limited)]
    if not failing:
        cause = "The errors fall at the expected rates."
        if all(map(verdict.is_exact, tables)):
            cause = (
                "The solution is exact: it lies in the element space, and only round-off remains."
            )
        elif any(table.usable < len(table.counts) for table in tables):
            cause = "The errors fall at the expected rates, until round-off takes over."
        if study.timed:
            tables.append(study.in_time())
            if tables[-1].usable > 1 and not verdict.reaches(tables[-1], study.limited):
                return False, "The order in space is right, but that in time is too low.", tables
        return True, cause, tables
    if study.time_error:
        cause = "The error is time error: the steps are too long to show the order in space."
    elif any(table.usable < 2 for table in failing):
        cause = "The error is round-off before a rate can be measured. Start from a coarser mesh."
    elif study.under_resolved():
        cause = "The mesh is too coarse for this exact solution, or that is not smooth enough."
    elif weak_rule:
        cause = rule
    elif warned:
        cause = f"The mesh is too coarse, or the problem is ill-posed. {warned}"
    elif any(table.rates["L2"] < verdict.NO_ORDER for table in failing):
        cause = "The error does not fall: the discrete problem is not consistent with the equation."
    else:
        cause = "The rates are too low. The mesh may be too coarse, or the problem degenerate."
    return False, cause, tables
