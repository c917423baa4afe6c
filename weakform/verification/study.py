"""Verification by the method of manufactured solutions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from weakform.driver.generating import split_options
from weakform.elements.choice import elements_asked
from weakform.errors import WeakformError, require_count
from weakform.files import PathLike
from weakform.mesh.mesh import Mesh
from weakform.pointwise import by_name
from weakform.runtime.solving.solver import Solver
from weakform.symbolic.intake import Tensor, TensorLike
from weakform.symbolic.methods.suitability import chosen_elements
from weakform.symbolic.problem import Problem, model_of
from weakform.verification.comparing.readings import Against
from weakform.verification.generated import Verification
from weakform.verification.reports.report import Report
from weakform.verification.setting import coarsest


def verify(
    problem: Problem | Solver,
    exact: TensorLike | dict[Tensor, TensorLike] | None = None,
    *,
    degree: int | Sequence[int] = 1,
    element: str | Sequence[str] | None = None,
    cell: str | None = None,
    mesh: Mesh | None = None,
    parameters: Mapping[Any, object] | None = None,
    against: Against | None = None,
    levels: int | None = None,
    code: Callable[..., object] | None = None,
    results: Sequence[PathLike] | None = None,
    **options: Any,
) -> Report:
    """Make `exact` the solution by adding a source and boundary data, and measure convergence.

    Without `exact`, a smooth solution is chosen. `mesh` is the coarsest level, by default the unit
    interval, square or cube; it is refined until the rates settle, or `levels` meshes are solved.
    `against` is the strong form, an equation or a `Problem`, that a weak form is meant to solve.
    Other options are those of `solve`. In time, the orders in space and of `scheme` are measured
    apart, over `t_span`: by default from 0 to 1, or from 1 to 0 if only that is well posed.

    For a `Solver`, its own kernels are run, and `against` is its `Problem`. Another program is
    verified as `code(case, mesh)`, which returns values at `mesh.points` or a function of the
    coordinates; or by the files `results`. Its order is that of elements of this `degree`.
    """
    levels = levels if levels is None else require_count("levels", levels, 2, 20)
    given, asked = by_name(parameters), elements_asked(degree, element)
    if code is not None or results is not None:
        from weakform.verification.foreign.study import verify_foreign

        if against is not None or isinstance(problem, Solver):
            raise WeakformError("code= and results= take the Problem itself, and no against=.")
        where: dict = {
            "mesh": mesh,
            "cell": cell,
            "levels": levels,
            "code": code,
            "results": results,
        }
        return verify_foreign(problem, exact, asked, given, options, **where)
    generating, solving = split_options(options)
    if isinstance(problem, Solver):
        from weakform.verification.stored.study import verify_module

        if generating or asked != 1:
            name = next(iter(generating), "element" if element else "degree")
            raise WeakformError(f"{name}= does not apply: the module has been generated already.")
        return verify_module(problem, against, exact, (mesh, cell), given, solving, levels)
    variables = model_of(problem).variables
    mesh = coarsest(mesh, cell, variables.dim, degree)
    elements = chosen_elements(variables, mesh.cell, asked)
    verification = Verification(problem, elements, mesh, given, generating, solving, levels)
    return verification.run(exact, against)
