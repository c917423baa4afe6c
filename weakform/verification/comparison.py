"""Comparing a weak form, term by term, with the equation that it is meant to solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.atoms import CELL_SIZE, EXPLICIT, Slot
from weakform.symbolic.boundary import apply_conditions, normal_flux
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.intake import TensorLike, residuals
from weakform.symbolic.kinds.points import with_points, without_deltas
from weakform.symbolic.kinds.ties import flux_jumps
from weakform.symbolic.kinds.totals import sorted_out, total_integrals
from weakform.symbolic.methods.moments import order_of, split_fourth_order
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.model import Model
from weakform.symbolic.printing import is_short, text
from weakform.symbolic.problem import Problem, statement_of
from weakform.symbolic.strong import split_equation, split_equations
from weakform.symbolic.weak import by_parts, is_affine, merged, strong_residual


def intended(against: Problem | sp.Eq | TensorLike, model: Model) -> Statement:
    """The problem or equation `against`, in the variables of the model."""
    variables = model.variables
    given = statement_of(against) if isinstance(against, Problem) else None
    if given and not given.residuals:
        raise WeakformError("against takes a strong form: an equation, or a Problem without test=.")
    if given:
        written, totals = list(given.residuals), given.totals
    else:
        written, totals = sorted_out(residuals(against, "against"), variables, False)
    if len(written) != variables.size:
        raise WeakformError(
            f"against needs {variables.size} scalar equation(s), not {len(written)}."
        )
    stated = given.stated if given else ()
    defaults = {**(given.model.defaults if given else {}), **model.defaults}
    if model.settled or any(order_of(residual, variables) == 4 for residual in written):
        # Conditions mean other terms for other elements, so only the equations are compared.
        found = tuple(
            without_deltas(
                split_fourth_order(residual, variables, sp.S.Zero)[0]
                if order_of(residual, variables) == 4
                else split_equation(residual, variables, always=True)
            )
            for residual in written
        )
        return Statement(replace(model, equations=found, defaults=defaults), written)
    equations = split_equations(written, variables)
    if not jets(*(e for equation in equations for e in (*equation.flux, equation.rest))):
        raise WeakformError(f"against must be an equation for {variables.functions[False]}.")
    in_cells = by_parts(equations, variables)
    equations = tuple(map(without_deltas, equations))
    conditions, on_boundary, ties = apply_conditions(stated, equations, variables)
    others = [each for k, e in totals.items() for each in total_integrals(e, k, variables)]
    others += flux_jumps(ties, equations, variables)
    integrals = with_points(merged([in_cells, *on_boundary, *others]), variables)
    reference = replace(
        model,
        equations=equations,
        integrals=integrals,
        conditions=conditions,
        defaults=defaults,
        ties=ties,
    )
    return Statement(reference, written, stated)


def imposes_weakly(model: Model) -> bool:
    """Whether boundary terms hold the cell size or a gradient of the test function, as
    Nitsche's do.
    """
    terms = sp.Tuple(
        *(integral.integrand for integral in model.integrals if integral.domain.measure == "ds")
    )
    return contains(terms, [CELL_SIZE]) or any(jet.slot.axes for jet in jets(terms, test=True))


def _terms(expression: sp.Expr) -> dict[str, sp.Expr]:
    expression = substitute(expression, {EXPLICIT: sp.S.One, CELL_SIZE: sp.S.Zero})
    found = jets(expression)[::-1]
    slopes = {jet: derivative(expression, jet) for jet in found}
    linear = [jet for jet in found if is_affine(expression, [jet], []) and not jets(slopes[jet])]
    terms = {
        f"the factor of {jet}": slopes[jet]
        for jet in sorted(linear, key=lambda j: -len(j.slot.axes))
    }
    rest = at_zero(expression, linear)
    source = sp.Add(*(term for term in sp.Add.make_args(rest) if not jets(term)))
    return {**terms, "the nonlinear part": rest - source, "the source": -source}


def _differences(found: sp.Expr, meant: sp.Expr, where: str) -> list[str]:
    def shown(e: sp.Expr) -> str:
        return text(e) if is_short(e) else "(a long expression)"

    first, second = _terms(found), _terms(meant)
    pairs = {
        name: (first.get(name, sp.S.Zero), second.get(name, sp.S.Zero)) for name in first | second
    }
    if identical(
        *(substitute(e, {EXPLICIT: sp.S.One, CELL_SIZE: sp.S.Zero}) for e in (found, meant))
    ):
        return []
    return [
        f"{where}, {name} is {shown(a)}, but should be {shown(b)}"
        for name, (a, b) in pairs.items()
        if not identical(a, b)
    ]


def compare(model: Model, reference: Model) -> tuple[list[sp.Expr], list[str]]:
    """The factor by which each equation is a multiple of the intended one, and what differs even
    so.
    """
    factors, differences = [], []
    for k, pair in enumerate(zip(model.equations, reference.equations)):
        found, meant = (strong_residual(equation, model.variables) for equation in pair)
        where = "In the equation" + f" for {model.variables.functions[False][k].name}" * (
            model.variables.size > 1
        )
        actual, other = _terms(found), _terms(meant)
        ratios = [
            actual[name] / other[name] for name in other if actual.get(name, 0) != 0 != other[name]
        ]
        options = [(_differences(found, f * meant, where), f) for f in (sp.S.One, -sp.S.One)]
        options += [
            ([], r) for r in ratios[:1] if not jets(r) and not _differences(found, r * meant, where)
        ]
        best, factor = min(options, key=lambda option: len(option[0]))
        factors.append(factor)
        differences += best
    return factors, differences


def compare_values(model: Model, reference: Model) -> list[str]:
    """The differences in Dirichlet conditions, which a manufactured solution would overwrite."""
    first, second = (
        {
            (name, c.component): c.value
            for c in m.conditions
            if c.value is not None
            for name in c.parts or [None]
        }
        for m in (model, reference)
    )
    lines = []
    for name, k in first | second:
        a, b = (values.get((name, k), values.get((None, k))) for values in (first, second))
        if (name is not None or None not in (a, b)) and (
            a is None or b is None or not identical(a, b)
        ):
            what = (
                f"On {'the boundary' if name is None else repr(name)}, the value of "
                f"{model.variables.jet(Slot(False, k))}"
            )
            lines.append(
                f"{what} is {'free' if a is None else a}, but should be "
                f"{'free' if b is None else b}"
            )
    return lines


def compare_fluxes(model: Model, reference: Model, factors: Sequence[sp.Expr]) -> list[str]:
    """The differences in the conditions that the boundary integrals stand for."""
    variables, lines = model.variables, []
    names = [
        n
        for m in (model, reference)
        for i in m.integrals
        if i.domain.measure == "ds"
        for n in i.parts
    ]
    for k, factor in enumerate(factors):
        test = variables.jet(Slot(True, k))
        held = [c.parts for c in model.conditions if c.component == k and c.value is not None]
        for name in [] if () in held else [*dict.fromkeys(names), None]:
            found, meant = (
                normal_flux(m.equations[k], variables)
                + sum(
                    derivative(i.integrand, test)
                    for i in m.integrals
                    if i.domain.measure == "ds" and (not i.parts or name in i.parts)
                )
                for m in (model, reference)
            )
            if not any(name in parts for parts in held):
                where = "the rest of the boundary" if name is None else repr(name)
                lines += _differences(found, factor * meant, f"In the condition on {where}")
    return lines
