"""From a problem to a solver, and to its solution."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from weakform.compiler.options import Options, checked_options
from weakform.compiler.pipeline import prepared, source_of
from weakform.driver.specialising import specialised
from weakform.elements.choice import elements_asked
from weakform.elements.element import Element
from weakform.errors import UnknownNameError
from weakform.memo import per_object
from weakform.mesh.mesh import Mesh, require_mesh
from weakform.modules.module import Module, cached_module
from weakform.pointwise import Parameters, by_name
from weakform.runtime.solving.solver import Solver, declared_by
from weakform.symbolic.kinds.real_form import halved
from weakform.symbolic.methods.derivation import for_elements
from weakform.symbolic.methods.suitability import chosen_elements
from weakform.symbolic.model import Model
from weakform.symbolic.problem import Problem, model_of, require_problem, statement_of


def generate(
    problem: Problem,
    cell: str,
    degree: int | Sequence[int] = 1,
    *,
    element: str | Sequence[str] | None = None,
    integration: str = "auto",
    backend: str = "auto",
    quadrature_degree: int | None = None,
    stabilisation: str | None = None,
    curved: bool = False,
) -> Solver:
    """Generate and compile a solver for one kind of cell.

    `degree` may be a list, one entry to an unknown. So may `element`, which names one such as
    "DG1", "RT1" or "NED1" in its place. `integration` is "auto", "exact" or "quadrature", and
    `quadrature_degree` sets the rule of every term that gets quadrature.
    `backend` is "auto", "c" or "numpy". `stabilisation="supg"` adds streamline stabilisation.
    `curved` makes the stored module one for second-order cells.
    """
    model, elements = _prepared(require_problem(problem), cell, elements_asked(degree, element))
    given = (integration, quadrature_degree, curved, stabilisation)
    options = checked_options(model.variables, cell, elements, *given)
    rules: dict[str, object] = {"integration": integration, "quadrature_degree": quadrature_degree}
    return declared_by(_solver(model, options, backend, _modules(problem)), problem, rules)


def _prepared(problem: Problem, cell: str, asked: object) -> tuple[Model, list[Element]]:
    """The model for the elements that were asked for, and those, one to an unknown."""
    elements = chosen_elements(model_of(problem).variables, cell, asked)
    return _for_elements(problem, tuple(elements.items())), list(elements.values())


@per_object
def _for_elements(problem: Problem, elements: tuple[tuple[str, Element], ...]) -> Model:
    model = for_elements(statement_of(problem), dict(elements))
    return (
        _plain(problem)
        if model is model_of(problem) and not model.settled
        else prepared(model, dict(elements))
    )


@per_object
def _plain(problem: Problem) -> Model:
    """The same for all continuous elements."""
    return prepared(model_of(problem), {})


@per_object
def _modules(problem: Problem) -> dict[Options, Module]:
    """Those generated so far."""
    return {}


def _solver(model: Model, options: Options, backend: str, known: dict[Options, Module]) -> Solver:
    if options not in known:
        known[options] = cached_module(source_of(model, options))

    def variant(curved: bool) -> Solver:
        return _solver(model, replace(options, curved=curved), backend, known)

    return Solver(known[options], backend, model.defaults, variant, (model, options))


def solve(
    problem: Problem,
    mesh: Mesh,
    parameters: Parameters | None = None,
    *,
    degree: int | Sequence[int] = 1,
    **options: Any,
) -> Any:
    """`generate` for the cells of the mesh, then `Solver.solve`. It takes the options of both."""
    require_problem(problem)
    generating, solving = split_options(options)
    backend = generating.pop("backend", "auto")
    generating = {"cell": require_mesh(mesh).cell, "curved": mesh.curved, **generating}
    asked = elements_asked(degree, generating.pop("element", None))
    model, elements = _prepared(problem, generating["cell"], asked)
    chosen = checked_options(model.variables, degree=elements, **generating)
    if chosen.integration != "exact":
        return _solver(model, chosen, backend, _modules(problem)).solve(mesh, parameters, **solving)
    given = {**model.defaults, **halved(by_name(parameters), model.variables)}
    model, chosen = specialised(model, chosen, given, mesh)
    return _solver(model, chosen, backend, {}).solve(mesh, parameters, **solving)


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of `generate`, and those of `Solver.solve`."""
    first, second = (
        [
            p.name
            for p in inspect.signature(function).parameters.values()
            if p.kind is p.KEYWORD_ONLY
        ]
        for function in (generate, Solver.solve)
    )
    for name in options:
        if name not in (*first, "cell", *second):
            raise UnknownNameError("option", name, ["degree", *first, *second])
    return (
        {name: value for name, value in options.items() if name not in second},
        {name: value for name, value in options.items() if name in second},
    )
