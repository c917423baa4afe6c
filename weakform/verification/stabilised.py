"""The terms of a form by hand that vanish with the cell size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from weakform.elements.domains import Cells
from weakform.symbolic.atoms import CELL_SIZE
from weakform.symbolic.calculus import contains, derivative, jets, substitute
from weakform.symbolic.model import Equation, Integral, Model
from weakform.symbolic.weak import by_parts, strong_residual
from weakform.verification.terms import terms_of


def in_the_limit(e: sp.Expr) -> sp.Expr:
    """As the cells vanish. A term with no plain limit, such as h coth(h), is taken to vanish."""
    if not contains(e, [CELL_SIZE]):
        return e

    def limit(term: sp.Expr) -> sp.Expr:
        value = substitute(term, {CELL_SIZE: sp.S.Zero})
        return sp.S.Zero if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) else value

    terms = (p * f for p, total in terms_of(e).items() for f in sp.Add.make_args(total))
    return sp.Add(*map(limit, terms))


def unstabilised(model: Model) -> Model:
    """In its equations alone."""
    equations = (
        Equation(
            (*map(in_the_limit, e.flux),), in_the_limit(e.rest), (*map(in_the_limit, e.moment),)
        )
        for e in model.equations
    )
    return replace(model, equations=(*equations,))


def stabilising_load(model: Model, sources: Sequence[sp.Expr]) -> Integral:
    """Where those terms hold the residual of an equation, they need its source too.

    The residual's factor is that of a derivative which stands in no other equation.
    """
    variables, plain = model.variables, unstabilised(model).equations
    whole = by_parts(model.equations, variables).integrand
    terms = sp.Add(*(f * p for p, f in terms_of(whole).items() if contains(f * p, [CELL_SIZE])))
    terms -= in_the_limit(terms)
    residuals, load = [strong_residual(each, variables) for each in plain], sp.S.Zero
    for k, (residual, source) in enumerate(zip(residuals, sources) if terms != 0 else ()):
        others = jets(*residuals[:k], *residuals[k + 1 :])
        own = [j for j in jets(residual) if j not in others and contains(terms, [j])]
        # Linear elements may leave out second derivatives.
        for jet in sorted(own, key=lambda j: (not j.slot.rate, len(j.slot.axes) != 1))[:1]:
            load -= source * derivative(terms, jet) / derivative(residual, jet)
    return Integral(Cells(), load)
