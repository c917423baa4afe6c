"""A boundary or initial value problem, as the user declares it."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.errors import UnknownNameError, WeakformError
from weakform.pointwise import Parameters, by_name, matched, solved
from weakform.symbolic.ambiguity import ambiguities
from weakform.symbolic.atoms import Coefficient, Marker
from weakform.symbolic.boundary import Stated, apply_conditions, ordered, stated_conditions
from weakform.symbolic.calculus import jets, nodes
from weakform.symbolic.change import Change
from weakform.symbolic.form import Form, form_of_equation
from weakform.symbolic.heading import as_typed, in_divergence_form
from weakform.symbolic.intake import as_scalar, as_tensor, residuals
from weakform.symbolic.model import Model
from weakform.symbolic.original import original
from weakform.symbolic.printing import text
from weakform.symbolic.strong import split_equations
from weakform.symbolic.typesetting import typeset
from weakform.symbolic.variables import Unknown, Variables, as_unknowns, quoting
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
    ) -> None:
        self._residuals = residuals(equation, "The equation")
        self._stated = stated_conditions(boundary)
        self._weak = test is not None
        self._change: Change | None = None
        written = [*self._residuals, *(condition.residual for condition in self._stated)]
        variables = _variables(unknown, test, time, written)
        if self._weak:
            integrals = read_integrals(sp.Add(*self._residuals), variables)
            equations = equations_of(integrals, variables)
        else:
            if len(self._residuals) != variables.size:
                raise WeakformError(
                    f"There are {len(self._residuals)} scalar equations for {variables.size} "
                    "scalar unknowns. Give one equation to an unknown, in the same order."
                )
            self._residuals = ordered(self._residuals, self._stated, variables)
            equations = split_equations(self._residuals, variables)
            integrals = (by_parts(equations, variables),)
        conditions, on_boundary = apply_conditions(
            self._stated, () if self._weak else equations, variables
        )
        if time is None and initial is not None:
            raise WeakformError("initial= needs time=. For a first guess, pass guess= to solve.")
        defaults = by_name(parameters)
        given = {"initial": initial, "lower": lower, "upper": upper}
        data = {role: _per_component(v, role, variables, defaults) for role, v in given.items()}
        integrals = merged([*integrals, *on_boundary])
        ambiguous = () if self._weak else ambiguities(self._residuals, equations, variables)
        self._model = Model(
            variables,
            equations,
            integrals,
            conditions,
            defaults=defaults,
            ambiguities=ambiguous,
            typed=as_typed(() if self._weak else equation, boundary, (integrals, conditions)),
            solved=False,
            **data,
        )
        _check(self._model)

    def weak_form(self) -> Form:
        """The weak form. Its `expression` is the residual, zero for every test function."""
        return form_of_equation(self._model.variables, self._model.integrals)

    def strong_form(self) -> sp.Eq | list[sp.Eq]:
        """The equation in divergence form, as an `sp.Eq`; for a system, a list of them."""
        equations = [
            in_divergence_form(equation, self._model.variables)
            for equation in self._model.equations
        ]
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
        change = Change(old, _variables(unknown, None, time, written), old_in_new)
        changed = with_model(self, change.model(self._model))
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
            lines += [f"  {text(residual)} = 0" for residual in self._residuals]
        lines += [f"  {condition.text}" for condition in model.conditions]
        for relation, data in (
            ("starts as", model.initial),
            (">=", model.lower),
            ("<=", model.upper),
        ):
            lines += [f"  {n} {relation} {text(e)}" for n, e in zip(names, data) if e is not None]
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        return typeset(self._model)


@dataclass(frozen=True)
class Statement:
    """A model, with the strong form and the conditions as the user wrote them, if there are any."""

    model: Model
    residuals: Sequence[sp.Expr] = ()
    stated: Sequence[Stated] = ()


def model_of(problem: Problem) -> Model:
    return require_problem(problem)._model


def statement_of(problem: Problem) -> Statement:
    return Statement(problem._model, () if problem._weak else problem._residuals, problem._stated)


def with_model(problem: Problem, model: Model) -> Problem:
    """A copy that stands for another model."""
    other = copy.copy(problem)
    other._model = model
    return other


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise WeakformError(f"Expected a weakform.Problem, not {type(problem).__name__}.")
    return problem


def _variables(
    unknown: object, test: object, time: sp.Symbol | None, written: Sequence[sp.Expr]
) -> Variables:
    unknowns = as_unknowns(unknown, "unknown")
    functions = [function for each in unknowns for function in each.functions]
    if time is not None and (
        not isinstance(time, sp.Symbol) or any(time not in f.args for f in functions)
    ):
        raise WeakformError(
            f"time={time!r} must be a symbol among the arguments of "
            f"{', '.join(map(str, functions))}."
        )
    coordinates = [x for x in functions[0].args if x != time]
    if test is not None:
        tests = as_unknowns(test, "test function")
        if [len(v.functions) for v in tests] != [len(u.functions) for u in unknowns]:
            raise WeakformError(f"The test function {test} differs in shape from {unknown}.")
        return Variables(coordinates, time, unknowns, tests)
    named = (
        node
        for node in nodes(*written, *functions)
        if node.is_Symbol or isinstance(node, AppliedUndef)
    )
    taken = {node.name for node in named}
    suffixes = [""] if len(functions) == 1 else [str(k + 1) for k in range(len(functions))]
    stems = itertools.chain(["v", "w", "phi"], (f"v{'_' * k}test" for k in itertools.count(1)))
    stem = next(s for s in stems if not taken & {s + suffix for suffix in suffixes})
    fresh = (sp.Function(stem + suffix)(*coordinates) for suffix in suffixes)
    tests = tuple(
        Unknown(stem, tuple(next(fresh) for _ in each.functions), each.vector) for each in unknowns
    )
    variables = Variables(coordinates, time, unknowns, tests)
    # The user does not know these names, and may use them in data.
    for function in variables.functions[True]:
        del variables.originals[function.name]
    return variables


def _per_component(
    given: object, role: str, variables: Variables, defaults: dict[str, object]
) -> tuple[sp.Expr | None, ...]:
    """Initial values or obstacles, one to a component. A callable becomes a coefficient."""
    if given is None:
        return (None,) * variables.size
    entries = list(given) if isinstance(given, list | tuple | sp.MatrixBase) else [given]
    names = [function.name for function in variables.functions[False]]
    if (scalars := matched(given, names, f"{role}=")) is not None:
        entries = scalars
    elif len(entries) == len(variables.unknowns):
        entries = [
            matched(entry, [f.name for f in u.functions], f"{role}= for {u.name}") or entry
            for entry, u in zip(entries, variables.unknowns)
        ]
        nested = [
            list(entry)
            if isinstance(entry, list | tuple | sp.MatrixBase)
            else [entry] * len(u.functions)
            for entry, u in zip(entries, variables.unknowns)
        ]
        entries = [entry for group in nested for entry in group]
    if len(entries) != variables.size:
        raise WeakformError(f"{role}= needs one entry for each unknown, not {given!r}.")
    lowered: list[sp.Expr | None] = []
    for entry, function in zip(entries, variables.functions[False]):
        if isinstance(entry, Mapping | sp.Lambda) or (
            callable(entry) and not isinstance(entry, sp.Basic)
        ):
            name = f"{role}_{function.name}"
            defaults[name], entry = entry, sp.Function(name)(*variables.domain.coordinates)
        if entry is not None:
            with quoting(entry, f"{role} ="):
                entry = variables.lower(as_scalar(entry))
                tags = {node.args[0] for node in nodes(entry) if isinstance(node, Coefficient)}
                if any(isinstance(node, Marker) and node not in tags for node in nodes(entry)):
                    raise WeakformError("only coordinates, time and parameters may stand here.")
        lowered.append(entry)
    return tuple(lowered)


def _check(model: Model) -> None:
    variables = model.variables
    found = jets(*(integral.integrand for integral in model.integrals))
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
