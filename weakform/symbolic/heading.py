"""A problem in the user's own words, for the head of its module."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from weakform.elements.domains import Point
from weakform.symbolic.atoms import EXPLICIT, Div, Parts, Slot, checked_parts
from weakform.symbolic.calculus import at_zero, derivative, jets
from weakform.symbolic.form import deltas_at, weak_sides, with_measures
from weakform.symbolic.intake import residuals
from weakform.symbolic.model import AsTyped, Condition, Equation, Integral, Model, Sides
from weakform.symbolic.printing import integrals_text, is_short, text
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import merged

_LONGEST = 1500
"""The nodes of what is still worth printing."""
_LINE = 88
"""The two sides of a longer weak form each begin a line."""
_TOO_LONG = "(too long to print)"
_DATA = {
    "boundary_value": "{name} = {value} on {place}",
    "initial": "{name} = {value} at the start",
    "initial_rate": "the rate of {name} is {value} at the start",
    "lower": "{name} >= {value}",
    "upper": "{name} <= {value}",
}


def as_typed(
    equation: object, boundary: object, outcome: tuple[tuple[Integral, ...], tuple[Condition, ...]]
) -> AsTyped:
    """The arguments of a `Problem`, once that has accepted them."""
    groups: list[tuple[Parts, object]] = [] if boundary is None else [((), boundary)]
    if isinstance(boundary, Mapping):
        groups = [(checked_parts(key), given) for key, given in boundary.items()]
    conditions = ((parts, sides) for parts, given in groups for sides in _sides(given))
    return AsTyped(tuple(_sides(equation)), tuple(conditions), outcome)


def _sides(equation: object) -> list[Sides]:
    if isinstance(equation, list | tuple):
        return [sides for part in equation for sides in _sides(part)]
    if isinstance(equation, sp.Eq):
        return list(zip(*(residuals(side, "A side") for side in equation.args)))
    return [(entry, sp.S.Zero) for entry in residuals(equation, "An equation")]


def in_divergence_form(equation: Equation, variables: Variables) -> sp.Eq:
    terms = sp.Add.make_args(equation.rest)
    source = -sp.Add(*(term for term in terms if not jets(term)))
    along, dim = variables.domain.coordinates, variables.dim
    flux, moment = ([*map(variables.restore, each)] for each in (equation.flux, equation.moment))
    left = variables.restore(equation.rest + source) - Div(flux, along)
    left += Div([Div(moment[dim * a : dim * (a + 1)], along) for a in range(dim)], along)
    return sp.Eq(left, variables.restore(source), evaluate=False)


def strong_forms(model: Model) -> list[sp.Eq]:
    """With the terms at points, and for a global unknown its equation of integrals."""
    variables, found = model.variables, []
    points = [(i.domain, i.integrand) for i in model.integrals if isinstance(i.domain, Point)]
    for k, equation in enumerate(model.equations):
        test = variables.jet(Slot(True, k))
        if variables.owners[k].uniform:
            own = [replace(i, integrand=derivative(i.integrand, test)) for i in model.integrals]
            found.append(sp.Eq(with_measures(own, variables), 0, evaluate=False))
            continue
        left, right = in_divergence_form(equation, variables).args
        for point, integrand in points:
            factors = (derivative(integrand, v) for v in (test, *variables.gradient(k, True)))
            rest, *flux = (variables.restore(f) * deltas_at(point, variables) for f in factors)
            right += Div(flux, variables.domain.coordinates) - rest
        found.append(sp.Eq(left, right, evaluate=False))
    return found


def heading(model: Model) -> list[str]:
    """Its first line names the problem. An empty line ends a paragraph."""
    if model.heading:
        return list(model.heading)
    variables = model.variables
    short = is_short(sp.Tuple(*(integral.integrand for integral in model.integrals)), _LONGEST)
    if not model.equations:
        form = integrals_text(model.integrals, variables, False, True) if short else _TOO_LONG
        return ["The form", "", f"    {form}"]
    sides = weak_sides(model.integrals) if short else []
    weak = [_side(side, variables) for side in sides] or [_TOO_LONG]
    apart = len(" = ".join(weak)) > _LINE and weak[-1] != "0"
    statement = _statement(model, short)
    return [
        f"A solver for {', '.join(map(str, variables.functions[False]))}.",
        "",
        *(f"    {line}" for line in statement),
        *[""] * bool(statement),
        f"Its weak form, for all {', '.join(f.name for f in variables.functions[True])}:",
        "",
        *("    " + ("\n    = " if apart else " = ").join(weak)).split("\n"),
        *["", " ".join(model.method)] * bool(model.method),
    ]


def _side(integrals: Sequence[Integral], variables: Variables) -> str:
    if not any(i.integrand.has(EXPLICIT) for i in integrals):
        return integrals_text(merged(integrals), variables, False, True)
    unmarked = merged(replace(i, integrand=at_zero(i.integrand, [EXPLICIT])) for i in integrals)
    marked = merged(replace(i, integrand=derivative(i.integrand, EXPLICIT)) for i in integrals)
    texts = [integrals_text(unmarked, variables, False, True)] * bool(unmarked or not marked)
    texts += [f"explicit({integrals_text(marked, variables, False, True)})"] * bool(marked)
    return " + ".join(texts)


def _statement(model: Model, short: bool) -> list[str]:
    variables, typed = model.variables, model.typed
    weak = typed is not None and not typed.equations
    if typed and typed.outcome != (model.integrals, model.conditions):
        typed = None
    equation = partial(typed_text, variables=variables)
    if typed:
        lines = list(map(equation, typed.equations))
        lines += [f"{equation(sides)} on {_place(parts)}" for parts, sides in typed.conditions]
    else:
        # One equation cannot stand for integrals over regions.
        whole = all(i.domain.on_facets or not i.parts for i in model.integrals)
        shown = strong_forms(model) if short and whole and not weak else []
        lines = [equation(each.args) for each in shown]
        for c in model.conditions:
            if c.value is not None:
                sides = variables.functions[False][c.component], variables.restore(c.value)
                lines.append(f"{equation(sides)} on {_place(c.parts)}")
        lines += [tie.text for tie in model.ties]
        fluxes = (i.parts for i in model.integrals if i.domain.on_facets and shown)
        lines += [f"the flux on {_place(parts)} as the weak form has it" for parts in fluxes]
    for role, values in (
        ("initial", model.initial),
        ("initial_rate", model.initial_rate),
        ("lower", model.lower),
        ("upper", model.upper),
    ):
        lines += [
            datum_text(role, function.name, text(value) if is_short(value) else _TOO_LONG)
            for function, value in zip(variables.functions[False], values)
            if value is not None
        ]
    return lines + [f"with the eigenvalue {model.eigenvalue}"] * (model.eigenvalue is not None)


def typed_text(sides: Sides, variables: Variables) -> str:
    if not is_short(sp.Tuple(*sides), _LONGEST):
        return _TOO_LONG
    return " = ".join(map(_AsTyped(variables).doprint, sides))


def datum_text(role: str, name: str, value: str, parts: Parts = ()) -> str:
    """A boundary value, an initial value or an obstacle, as a statement."""
    return _DATA[role].format(name=name, value=value, place=_place(parts))


def _place(parts: Parts) -> str:
    return ", ".join(map(repr, parts)) or "the boundary"


class _AsTyped(StrPrinter):
    """SymPy has worked out grad, laplacian and dn. This finds them again."""

    printmethod = None

    def __init__(self, variables: Variables) -> None:
        super().__init__({"full_prec": False})
        self.coordinates, self.normal = variables.domain.coordinates, variables.normal
        self.functions = {*variables.functions[False], *variables.functions[True]}

    def _print_Function(self, e: sp.Expr) -> str:
        return e.name if e in self.functions else super()._print_Function(e)

    def _print_Derivative(self, e: sp.Derivative) -> str:
        if not isinstance(e.expr, AppliedUndef) or not all(x.is_Symbol for x in e.variables):
            return super()._print_Derivative(e)
        arguments = "" if e.expr in self.functions else f"({self.stringify(e.expr.args, ', ')})"
        return f"{e.expr.name}_{''.join(map(self._print, e.variables))}{arguments}"

    def _print_Div(self, e: Div) -> str:
        flux = list(e.args[0])
        if (found := self._gradient(flux)) is None:
            return f"div([{', '.join(map(self._print, flux))}])"
        factor, function = found
        if factor == 1:
            return f"laplacian({self._print(function)})"
        return f"div({self._print(factor * sp.Function('grad')(function))})"

    def _print_Mul(self, e: sp.Mul) -> str:
        if EXPLICIT not in e.args:
            return super()._print_Mul(e)
        sign, term = ("-", -e) if e.as_coeff_Mul()[0].is_negative else ("", e)
        return f"{sign}explicit({self._print(term / EXPLICIT)})"

    def doprint(self, e: sp.Expr) -> str:
        return super().doprint(e.replace(lambda part: part.is_Add, self._with_dn))

    def _with_dn(self, e: sp.Add) -> sp.Expr:
        first, terms = self.normal[0], set(e.args)
        for term in (term for term in e.args if first in term.args and len(self.normal) > 1):
            for factor, function in _multiples(term / first):
                slopes = (function.diff(x) * n for x, n in zip(self.coordinates, self.normal))
                if (spelt := {factor * slope for slope in slopes}) <= terms:
                    return sp.Add(factor * sp.Function("dn")(function), *terms - spelt)
        return e

    def _gradient(self, flux: Sequence[sp.Expr]) -> tuple[sp.Expr, sp.Expr] | None:
        """The factor and the function, if the flux is a multiple of a gradient."""
        for factor, function in _multiples(flux[0]):
            if list(flux) == [factor * function.diff(x) for x in self.coordinates]:
                return factor, function
        return None


def _multiples(term: sp.Expr) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """The ways in which a term is a factor times a derivative of a function: both of those."""
    for slope in sp.Mul.make_args(term):
        if isinstance(slope, sp.Derivative) and isinstance(slope.expr, AppliedUndef):
            yield term / slope, slope.expr
