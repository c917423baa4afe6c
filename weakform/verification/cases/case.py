"""A manufactured case: a problem whose solution is known, for any program to solve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace

import sympy as sp
from numpy.typing import ArrayLike

from weakform.compiler.code.names import identifier, unused
from weakform.elements.domains import Point
from weakform.errors import UnknownNameError, WeakformError
from weakform.files import PathLike, write_text
from weakform.mesh.mesh import Mesh
from weakform.pointwise import Parameters, by_name
from weakform.runtime.inputs.inputs import symbols_in
from weakform.symbolic.atoms import Delta, Measure
from weakform.symbolic.calculus import derivative, nodes, substitute
from weakform.symbolic.heading import typed_text
from weakform.symbolic.intake import Tensor, TensorLike
from weakform.symbolic.kinds.real_form import second_order
from weakform.symbolic.methods.derivation import Elements, for_elements
from weakform.symbolic.model import Model
from weakform.symbolic.problem import Problem, model_of, restated, statement_of
from weakform.symbolic.weak import strong_residual
from weakform.verification import loads
from weakform.verification.cases.conditions import ByPart, boundary_data
from weakform.verification.cases.languages import LANGUAGES, PYTHON, Language
from weakform.verification.cases.solutions import conforming
from weakform.verification.cases.writing import Function, source_text
from weakform.verification.manufacturing import manufactured_model
from weakform.verification.reports.document import shown
from weakform.verification.reports.statement import readable
from weakform.verification.setting import Target, by_unknown, coarsest, sizes_of
from weakform.verification.sizes import Sizes
from weakform.verification.supplied import with_values


def manufacture(
    problem: Problem,
    exact: TensorLike | dict[Tensor, TensorLike] | None = None,
    *,
    parameters: Parameters | None = None,
    mesh: Mesh | None = None,
    t_span: ArrayLike | None = None,
) -> Case:
    """The source and the boundary data that make `exact` the solution. Nothing is solved.

    Without `exact`, a solution is chosen for the extent of `mesh`, by default the unit interval,
    square or cube, and for `t_span`.
    """
    model, given = model_of(problem), by_name(parameters)
    model = replace(model, variables=model.variables.copy())
    if t_span is not None and model.variables.time is None:
        raise WeakformError("t_span= does not apply, since the problem has no time.")
    if model.eigenvalue is not None and model.eigenvalue.name not in given:
        raise WeakformError(
            f"A source makes an eigenproblem a plain one. Give {model.eigenvalue} a value that is "
            "no eigenvalue, in parameters=."
        )
    mesh = coarsest(mesh, None, model.variables.dim)
    sizes = sizes_of(
        replace(model, eigenvalue=None), mesh, given, {"t_span": t_span}, exact is None
    )
    target = conforming(exact, sizes, mesh)
    _require_known(given, sizes)
    return Case(problem, sizes, target)


def _require_known(given: Mapping[str, object], sizes: Sizes) -> None:
    variables = sizes.variables
    known = [*(p.name for p in variables.parameters), *variables.arguments]
    mentioned = {name for value in given.values() for name in symbols_in(value)}
    for name in (name for name in given if name not in known and name not in mentioned):
        raise UnknownNameError("parameter", name, known)


class Case:
    """What `manufacture` returns. All that has a value stands in its expressions as that value.

    `exact` is the solution. `source` is added to the right-hand side of each equation, and
    `boundary[name]` to that of each condition on a part; in a system, both are lists. `problem`
    has them all. `functions` holds what `write` writes, ready to be called with arrays.
    """

    def __init__(self, problem: Problem, sizes: Sizes, target: Target) -> None:
        self._declared, self._sizes, self._target = problem, sizes, target
        variables = self._variables = sizes.variables
        self._statement = replace(statement_of(problem), model=sizes.model)
        self._exact = loads.Exact(target.solution, variables)
        self._data = boundary_data(self._statement, self._exact, sizes)
        self._model, self._sources = loads.with_contact(
            sizes.model, self._exact, self._added(), target.contact
        )
        self.t_span = None if variables.time is None else tuple(map(float, sizes.span))
        self.exact = _single(by_unknown(self._shown(target.solution, False), variables))

    def _added(self) -> list[sp.Expr]:
        """For each unknown's equation. A point source is taken away again."""
        statement, variables = self._statement, self._variables
        if not statement.residuals:
            whole = [each.lhs - each.rhs for each in _listed(self._declared.strong_form())]
        else:
            whole = [statement.totals.get(k, e) for k, e in enumerate(statement.residuals)]
        try:
            lowered = [variables.lower(e) for e in whole]
        except WeakformError:  # A flux jumps, and the solution is one for which its sum does not.
            if any(isinstance(each.domain, Point) for each in statement.model.integrals):
                raise
            lowered = [strong_residual(each, variables) for each in statement.model.equations]
        kept = {n: sp.Dummy(real=True) for n in nodes(*lowered) if isinstance(n, Delta | Measure)}
        back = {dummy: node for node, dummy in kept.items()}
        return [substitute(self._exact(substitute(e, kept)), back) for e in lowered]

    def _shown(self, lowered: list[sp.Expr], tidied: bool = True) -> list[sp.Expr]:
        closed = [with_values(e, self._variables, self._sizes.given) for e in lowered]
        for symbol in sp.Tuple(*closed).free_symbols:
            if type(symbol) is sp.Symbol and symbol.name not in self._variables.originals:
                self._variables.claim(symbol.name, symbol)
        restored = map(self._variables.restore, closed)
        return readable(closed, self._variables) if tidied else list(restored)

    @cached_property
    def _order(self) -> list[int]:
        """For each equation as it was written, the unknown that it stands with."""
        statement, typed = self._statement, self._sizes.model.typed
        own = [statement.totals.get(k, e) for k, e in enumerate(statement.residuals)]
        written = [left - right for left, right in typed.equations] if typed and own else []
        order = [own.index(e) for e in written if e in own]
        return (
            order if sorted(order) == [*range(len(self._sources))] else [*range(len(self._sources))]
        )

    @cached_property
    def source(self) -> sp.Expr | list[sp.Expr]:
        """What is added to the right-hand side of each equation."""
        return _single(self._shown([self._sources[k] for k in self._order]))

    @cached_property
    def boundary(self) -> Mapping[object, sp.Expr | list[sp.Expr]]:
        """By part, the same for its conditions. One with none has the data for its flux."""
        values = {name: [datum.value for datum in data] for name, data in self._data.items()}
        return ByPart({name: _single(self._shown(own)) for name, own in values.items()})

    @cached_property
    def problem(self) -> Problem:
        """The problem whose solution is `exact`."""
        statement, variables, given = self._statement, self._variables, self._sizes.given

        def remade(elements: Elements) -> Model:
            model = replace(for_elements(statement, elements), defaults=dict(given))
            model = replace(model, variables=model.variables.copy())
            model.variables.originals |= variables.originals
            return manufactured_model(replace(statement, model=model), elements, self._target, {})[
                0
            ]

        added = (variables.restore(source) for source in self._sources)
        residuals = [e - source if e != 0 else e for e, source in zip(statement.residuals, added)]
        stated = [
            replace(c, residual=c.residual - variables.restore(self._exact(c.lowered(variables))))
            for c in statement.stated
        ]
        return restated(self._declared, remade, residuals, stated)

    @cached_property
    def functions(self) -> SimpleNamespace:
        """Those of the Python file."""
        names: dict[str, object] = {}
        exec(compile(self._text(PYTHON), "<manufactured case>", "exec"), names)
        return SimpleNamespace(**{each.name: names[each.name] for each in self._functions()})

    def write(self, path: PathLike) -> None:
        """Save its functions as Python (.py), C (.c), Fortran (.f90) or Julia (.jl)."""
        if (language := LANGUAGES.get(Path(path).suffix.lower())) is None:
            raise WeakformError(f"A case is written to {', '.join(LANGUAGES)}, not to {path}.")
        write_text(path, self._text(language))

    def _text(self, language: Language) -> str:
        variables, typed = self._variables, self._sizes.model.typed
        names = ", ".join(map(str, variables.functions[False]))
        equations = [each.args for each in _listed(self._declared.strong_form())]
        equations = list(typed.equations) if typed and self._statement.residuals else equations
        head = [f"A manufactured case for {names}, written by weakform.", ""]
        head += [f"    {typed_text(sides, variables)}  + source" for sides in equations]
        head += ["", "Add `source` to each equation, and `boundary_...` to each condition."]
        if self.t_span:
            head += ["Start from `exact` at the time {:g}, and end at {:g}.".format(*self.t_span)]
        return source_text(language, head, self._functions(), variables, self._sizes.given)

    def _functions(self) -> list[Function]:
        variables, solution = self._variables, self._target.solution
        names = [function.name for function in variables.functions[False]]
        slopes = [derivative(e, x) for e in solution for x in variables.coordinates]
        sloped = ", ".join(f"d{name}/d{x}" for name in names for x in variables.coordinates)
        found = [
            Function("exact", f"The solution: {', '.join(names)}.", solution),
            Function(
                "source", "What is added to the right.", [self._sources[k] for k in self._order]
            ),
            Function("exact_gradient", f"{sloped}.", slopes),
        ]
        if second_order(self._sizes.model):
            rates = [derivative(e, variables.time) for e in solution]
            found.append(Function("exact_rate", "The derivative of the solution in time.", rates))
        for role in ("lower", "upper"):
            bounds = {n: e for n, e in zip(names, getattr(self._model, role)) if e is not None}
            about = f"The {role} obstacle of {', '.join(bounds)}, in place of the problem's."
            found += [Function(role, about, list(bounds.values()))] * bool(bounds)
        for part, data in self._data.items():
            stem = "rest" if part is None else identifier(str(part)) or "part"
            stem = "boundary" if list(self._data) == [None] else f"boundary_{stem}"
            name = unused(stem.lower(), [each.name for each in found])
            where = "the rest of the boundary" if part is None else repr(part)
            sided = any(datum.with_normal for datum in data)
            about = f"On {'the boundary' if stem == 'boundary' else where}, add to the right of: "
            about += (
                "; ".join(d.condition for d in data) + "." + " The normal points outward." * sided
            )
            found.append(Function(name, about, [datum.value for datum in data], sided))
        return found

    def __repr__(self) -> str:
        lines = [f"Exact solution: {shown(self.exact)}", f"Source: {shown(self.source)}"]
        for part, value in self.boundary.items():
            where = "the rest of the boundary" if part is None else repr(part)
            lines.append(
                f"On {'the boundary' if [*self.boundary] == [None] else where}: {shown(value)}"
            )
        lines += ["From the time {:g} to {:g}".format(*self.t_span)] if self.t_span else []
        return "\n".join(lines)


def _listed(equations: sp.Eq | list[sp.Eq]) -> list[sp.Eq]:
    return equations if isinstance(equations, list) else [equations]


def _single(values: list) -> sp.Expr | list:
    return values if len(values) > 1 else values[0]


def sizes_in(case: Case) -> Sizes:
    return case._sizes


def target_in(case: Case) -> Target:
    return case._target
