"""A boundary or initial value problem, as the user declares it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy as sp

from weakform.elements.cells import SIMPLICES
from weakform.elements.choice import elements_asked
from weakform.errors import UnknownNameError, WeakformError
from weakform.pointwise import Parameters, by_name, solved
from weakform.symbolic.ambiguity import ambiguities
from weakform.symbolic.boundary import Stated, apply_conditions, ordered, stated_conditions
from weakform.symbolic.calculus import convolutions, jets
from weakform.symbolic.changes.change import Change
from weakform.symbolic.changes.original import original
from weakform.symbolic.form import Form, form_of_equation
from weakform.symbolic.heading import as_typed, strong_forms
from weakform.symbolic.intake import as_tensor, residuals
from weakform.symbolic.integrals.lowering import with_named_shifts
from weakform.symbolic.kinds.nonlocal_terms import check_places
from weakform.symbolic.kinds.points import with_points, without_deltas
from weakform.symbolic.kinds.real_form import second_order
from weakform.symbolic.kinds.spectrum import check_eigenproblem, check_written
from weakform.symbolic.kinds.ties import flux_jumps
from weakform.symbolic.kinds.totals import sorted_out, total_integrals
from weakform.symbolic.kinds.unknowns import per_component, variables_of
from weakform.symbolic.methods.derivation import for_elements, is_fourth_order
from weakform.symbolic.methods.statement import Remade, Statement
from weakform.symbolic.methods.suitability import chosen_elements
from weakform.symbolic.model import Equation, Model
from weakform.symbolic.printing import text
from weakform.symbolic.strong import split_equations
from weakform.symbolic.typesetting import typeset
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import by_parts, equations_of, merged, read_integrals


class Problem:
    """An equation for an unknown function, with its boundary and initial conditions.

    `equation` is an `sp.Eq`, or an expression that equals zero: a strong form, or a weak form if
    `test` is given. For a system, `equation`, `unknown`, `test` and `initial` are lists. The
    arguments of the unknown other than `time` are the coordinates.

    `boundary` is a condition for the whole boundary, or a dict from a name, a tag or a tuple of
    them to a condition or a list of conditions. Where there is none, the flux is zero.
    `parameters` holds defaults for symbols and coefficient functions. `lower` and `upper` are
    obstacles.

    With a second derivative in time, `initial_rate` is the first at the start, by default zero.
    `eigenvalue` is the symbol of an eigenproblem. A symbol among the unknowns, or a function of
    time alone, is one number for the whole domain, and takes an equation of integrals.
    """

    def __init__(
        self,
        equation: object,
        unknown: object,
        *,
        test: object = None,
        time: sp.Symbol | None = None,
        boundary: object = None,
        initial: object = None,
        parameters: Parameters | None = None,
        lower: object = None,
        upper: object = None,
        initial_rate: object = None,
        eigenvalue: sp.Symbol | None = None,
    ) -> None:
        given, self._stated = residuals(equation, "The equation"), stated_conditions(boundary)
        self._weak = self._by_hand = test is not None
        self._refusal = ""
        self._change: Change | None = None
        self._remade: Remade | None = None
        written, defaults = [*given, *(c.residual for c in self._stated)], by_name(parameters)
        defaults = with_named_shifts(defaults, written)
        variables = variables_of(unknown, test, time, written, [initial, initial_rate, defaults])
        if eigenvalue is not None:
            check_written(written, eigenvalue)
        self._residuals, self._totals = sorted_out(given, variables, self._weak)
        if not self._weak and len(self._residuals) != variables.size:
            raise WeakformError(
                f"There are {len(given)} scalar equations for {variables.size} "
                "scalar unknowns. Give one equation to an unknown, in the same order."
            )
        if time is None and (initial is not None or initial_rate is not None):
            raise WeakformError("initial= needs time=. For a first guess, pass guess= to solve.")
        self._model = Model(variables, (), (), defaults=defaults, strong=not self._weak)
        model = self._read()
        variables = model.variables
        roles = {"initial": initial, "initial_rate": initial_rate, "lower": lower, "upper": upper}
        data: dict[str, Any] = {
            role: per_component(v, role, variables, defaults) for role, v in roles.items()
        }
        outcome = model.integrals, model.conditions
        self._model = replace(
            model,
            typed=as_typed(() if self._weak else equation, boundary, outcome),
            eigenvalue=eigenvalue and variables.lower(eigenvalue),
            settled=False,
            **data,
        )
        _check(self._model)

    def _read(self) -> Model:
        """For Lagrange's elements; or if only others can take the problem, for some of those."""
        variables = self._model.variables
        if is_fourth_order(statement := statement_of(self)):
            return for_elements(statement, chosen_elements(variables, _simplex(variables), 2))
        try:
            return self._for_lagrange()
        except WeakformError as error:
            if self._weak and not self._model.integrals:
                raise  # The form itself is at fault, whatever the elements.
            for names in _other_elements(variables):
                with suppress(WeakformError):
                    elements = chosen_elements(variables, _simplex(variables), names)
                    model = for_elements(statement_of(self), elements)
                    if self._weak or model.method:
                        told = names if len(names) > 1 else names[0]
                        self._refusal = f"{error} Or use element={told!r}, which can take this."
                        return model
            raise

    def _for_lagrange(self) -> Model:
        variables = self._model.variables
        if self._weak:
            integrals = read_integrals(sp.Add(*self._residuals), variables)
            equations = equations_of(integrals, variables)
        else:
            self._residuals = ordered(self._residuals, self._stated, variables)
            equations = split_equations(self._residuals, variables)
            integrals = (by_parts(equations, variables),)
        equations = tuple(
            Equation((sp.S.Zero,) * variables.dim, sp.S.Zero)
            if owner.uniform
            else without_deltas(e)
            for e, owner in zip(equations, variables.owners)
        )
        totals = [i for k, e in self._totals.items() for i in total_integrals(e, k, variables)]
        integrals = with_points(merged([*integrals, *totals]), variables)
        self._model = replace(self._model, equations=equations, integrals=integrals)
        conditions, on_boundary, ties = apply_conditions(
            self._stated, () if self._weak else equations, variables
        )
        on_boundary += () if self._weak else tuple(flux_jumps(ties, equations, variables))
        return replace(
            self._model,
            integrals=with_points([*integrals, *on_boundary], variables),
            conditions=conditions,
            ambiguities=() if self._weak else ambiguities(self._residuals, equations, variables),
            ties=ties,
        )

    def weak_form(
        self, element: object = None, *, degree: object = None, cell: str | None = None
    ) -> Form:
        """The weak form. Its `expression` is the residual, zero for every test function.

        With an `element` or a `degree`, it is the one that `generate` derives for those. Penalties
        depend on the `cell`, which is a simplex by default.
        """
        model, asked = self._model, elements_asked(1 if degree is None else degree, element)
        if element is not None or degree is not None:
            elements = chosen_elements(model.variables, cell or _simplex(model.variables), asked)
            model = for_elements(statement_of(self), elements)
        return form_of_equation(model.variables, model.integrals)

    def strong_form(self) -> sp.Eq | list[sp.Eq]:
        """The equation in divergence form, as an `sp.Eq`; for a system, a list of them."""
        equations = strong_forms(self._model)
        return equations if len(equations) > 1 else equations[0]

    def change_variables(
        self,
        old_in_new: Mapping[sp.Basic, object],
        unknown: object,
        *,
        time: sp.Symbol | None = None,
        parameters: Parameters | None = None,
    ) -> Problem:
        """The same problem for a new `unknown`, whose arguments are the new variables.

        `old_in_new` gives each old coordinate, the old time and each old unknown that changes, in
        the new ones. `time` is the new time, if it has a new name, and `parameters` adds defaults.
        Conditions and obstacles are rewritten too; names of boundaries then refer to a mesh in
        the new coordinates.
        """
        old = self._model.variables
        if self._refusal or any(each.domain.sides > 1 for each in self._model.integrals):
            raise WeakformError(
                "change_variables is not supported for a problem of fourth order, with terms on "
                "inner facets, or that Lagrange's elements cannot take."
            )
        refuse_kinds(self._model, "change_variables")
        if time is None and old.time is not None:
            time = old.originals[old.time.name]
        if not isinstance(old_in_new, Mapping) or (time is None) != (old.time is None):
            raise WeakformError(
                "Give the old variables in a dict, and time= only if the problem has one."
            )
        written = [
            *self._residuals,
            *(sp.ImmutableMatrix([as_tensor(v)]) for v in old_in_new.values()),
        ]
        change = Change(old, variables_of(unknown, None, time, written), old_in_new)
        changed = with_model(self, change.model(self._model))
        refuse_kinds(changed._model, "change_variables")
        changed._model.defaults.update(by_name(parameters))
        _check(changed._model)
        changed._residuals, changed._stated, changed._weak, changed._change = [], (), True, change
        return changed

    def original(self, solution: object) -> Callable[..., Any]:
        """For a problem from `change_variables`: its solution as a function of the old coordinates.

        The function also takes an old time as `time=`; without it, the solution's own holds.
        """
        if self._change is None or solved(solution) is None:
            raise WeakformError(
                "original takes the Solution of a problem that change_variables made."
            )
        return original(self._change, solution)

    def __repr__(self) -> str:
        model = self._model
        names = [function.name for function in model.variables.functions[False]]
        lines = [f"Problem for {', '.join(map(str, model.variables.functions[False]))}"]
        if self._weak:
            lines.append(f"  {self.weak_form()}")
        else:
            written = (self._totals.get(k, e) for k, e in enumerate(self._residuals))
            lines += [f"  {text(residual)} = 0" for residual in written]
        lines += [f"  {condition.text}" for condition in model.conditions]
        lines += [f"  {tie.text}" for tie in model.ties]
        lines += [f"  with the eigenvalue {model.eigenvalue}"] * (model.eigenvalue is not None)
        for relation, data in (
            ("starts as", model.initial),
            ("starts with the rate", model.initial_rate),
            (">=", model.lower),
            ("<=", model.upper),
        ):
            lines += [f"  {n} {relation} {text(e)}" for n, e in zip(names, data) if e is not None]
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        return typeset(self._model)


def _simplex(variables: Variables) -> str:
    return SIMPLICES[variables.dim].name


def _other_elements(variables: Variables) -> list[list[str]]:
    """Choices that may take an equation or a condition which Lagrange's cannot."""
    fields = [unknown for unknown in variables.unknowns if not unknown.uniform]
    vectors = [u.vector and len(u.functions) == variables.dim for u in fields]
    pairs = [("NED1", "P1"), ("RT1", "DG0")] * any(vectors) + [("DG1", "DG1")]
    return [[first if vector else second for vector in vectors] for first, second in pairs]


def model_of(problem: Problem) -> Model:
    return require_problem(problem)._model


def statement_of(problem: Problem) -> Statement:
    written, weak = () if problem._weak else problem._residuals, problem._by_hand
    known = problem._totals, weak, problem._refusal, problem._remade
    return Statement(problem._model, written, problem._stated, *known)


def with_model(problem: Problem, model: Model) -> Problem:
    """A copy that stands for another model."""
    other = copy.copy(problem)
    other._model, other._remade = model, None
    return other


def restated(
    problem: Problem, remade: Remade, residuals: list[sp.Expr], stated: Sequence[Stated]
) -> Problem:
    """A copy with other equations and conditions, whose model for any elements is `remade`."""
    variables = problem._model.variables
    for names in (1, 2, *_other_elements(variables)):
        with suppress(WeakformError):
            for_elements(
                statement_of(problem),
                usual := chosen_elements(variables, _simplex(variables), names),
            )
            break
    other = with_model(problem, replace(remade(usual), settled=False))
    other._remade, other._stated = remade, tuple(stated)
    other._residuals = residuals or problem._residuals
    return other


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise WeakformError(f"Expected a weakform.Problem, not {type(problem).__name__}.")
    return problem


POINT_SOURCES, NONLOCAL = "point sources", "nonlocal integrals"


def refuse_kinds(model: Model, what: str, allowed: Sequence[str] = ()) -> None:
    """For what covers only real equations of first order in time, with plain conditions."""
    variables = model.variables
    kinds = {
        "an eigenvalue": model.eigenvalue is not None,
        "complex values": variables.complex,
        "a second derivative in time": second_order(model),
        "global unknowns": any(unknown.uniform for unknown in variables.unknowns),
        "periodic conditions": any(tie.periodic for tie in model.ties),
        "slip conditions": any(not tie.periodic for tie in model.ties),
        NONLOCAL: bool(convolutions(*model.expressions)),
        POINT_SOURCES: any(getattr(each.domain, "place", ()) for each in model.integrals),
    }
    for kind in (kind for kind, present in kinds.items() if present and kind not in allowed):
        raise WeakformError(f"{what} is not supported for a problem with {kind}.")


def _check(model: Model) -> None:
    variables = model.variables
    check_places(model)
    found = jets(*(i.integrand for i in model.integrals), *(t.residual for t in model.ties))
    for node in convolutions(*model.expressions, known=False):
        if not any(jet.key[1] == node.spread.unknown for jet in found):
            raise WeakformError(
                f"{node.spread.unknown} stands only inside {node.written}. Such an equation of the "
                "first kind is ill-posed: add a term in the unknown itself."
            )
    for test, kind in ((False, "unknown"), (True, "equation for")):
        present = {jet.slot.component for jet in found if jet.slot.test == test}
        for component, function in enumerate(variables.functions[False]):
            if component not in present:
                raise WeakformError(f"The {kind} {function} is missing from the equations.")
    if variables.time is not None and not any(jet.slot.rate for jet in found):
        raise WeakformError(
            f"time={variables.time} is given, but the equation has no derivative in time. For a "
            f"steady problem, leave {variables.time} out of the unknown; it is then a parameter."
        )
    second = second_order(model)
    for rate, owner in zip(model.initial_rate, variables.owners):
        if (
            rate is not None
            and rate != 0
            and owner.name not in second
            or (rate == 0 and not second)
        ):
            raise WeakformError(
                f"initial_rate= is given for {owner.name}, whose second derivative in time is not "
                "in the equations."
            )
    if model.eigenvalue is not None:
        check_eigenproblem(model)
    if any(bound is not None for bound in (*model.lower, *model.upper)):
        refuse_kinds(model, "An obstacle", allowed=[POINT_SOURCES, NONLOCAL])
    for value in list(model.defaults.values()):
        # A default expression may bring in parameters of its own.
        if isinstance(value, sp.Basic):
            for symbol in sorted(value.free_symbols, key=str):
                variables.originals.setdefault(symbol.name, symbol)
    reserved = {x.name for x in (*variables.coordinates, variables.time) if x is not None}
    reserved |= {function.name for group in variables.functions.values() for function in group}
    known = sorted(set(variables.originals) - reserved)
    for name in model.defaults:
        if name not in known:
            raise UnknownNameError("parameter", name, known)
