"""A problem as a comparison reads it: its weak form before any element is known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.boundary import apply_conditions
from weakform.symbolic.calculus import jets
from weakform.symbolic.intake import TensorLike, residuals
from weakform.symbolic.kinds.points import with_points, without_deltas
from weakform.symbolic.kinds.ties import flux_jumps
from weakform.symbolic.kinds.totals import sorted_out, total_integrals
from weakform.symbolic.methods.moments import order_of, split_fourth_order
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.model import Equation, Model
from weakform.symbolic.problem import Problem, statement_of
from weakform.symbolic.strong import absorbed, split_equation
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import by_parts, merged

Against: TypeAlias = Problem | sp.Eq | TensorLike
_DATA = ("initial", "initial_rate", "lower", "upper")


def intended(against: Against, model: Model) -> Statement:
    """The problem or equation `against`, in the variables of the model and in their order."""
    variables = model.variables
    if not isinstance(against, Problem):
        written, totals = sorted_out(residuals(against, "against"), variables, False)
        _require_count(written, variables)
        return reread(Statement(model, written, totals=totals))
    given = statement_of(against)
    if not given.residuals:
        raise WeakformError("against takes a strong form: an equation, or a Problem without test=.")
    _require_count(given.residuals, variables)
    theirs, ours = (m.variables.functions[False] for m in (given.model, model))
    if set(theirs) != set(ours):
        raise WeakformError(f"against must be a problem for {ours}, not for {theirs}.")
    order = [theirs.index(function) for function in ours]
    data: dict = {role: tuple(getattr(given.model, role)[k] for k in order) for role in _DATA}
    totals = {order.index(k): e for k, e in given.totals.items()}
    meant = replace(model, defaults=given.model.defaults, **data)
    return reread(Statement(meant, [given.residuals[k] for k in order], given.stated, totals))


def _require_count(written: Sequence[sp.Expr], variables: Variables) -> None:
    if len(written) != variables.size:
        raise WeakformError(
            f"against needs {variables.size} scalar equation(s), not {len(written)}."
        )


def reread(statement: Statement) -> Statement:
    """From its strong form, if it has one. `refusal` says why its conditions could not be read."""
    model, variables = statement.model, statement.model.variables
    equations, integrals, refusal = model.equations, list(model.integrals), ""
    if statement.residuals:
        equations = absorbed([_split(each, variables) for each in statement.residuals], variables)
        if not jets(*(e for each in equations for e in (*each.flux, each.rest, *each.moment))):
            raise WeakformError(f"against must be an equation for {variables.functions[False]}.")
        totals = statement.totals.items()
        integrals = [by_parts(equations, variables)]
        integrals += [each for k, e in totals for each in total_integrals(e, k, variables)]
        equations = tuple(map(without_deltas, equations))
    elif not statement.weak:
        return statement
    stated = statement.stated
    if any(equation.moment for equation in equations):
        stated = [c for c in stated if not any(j.slot.axes for j in jets(c.lowered(variables)))]
    try:
        own = equations if statement.residuals else ()
        conditions, on_boundary, ties = apply_conditions(stated, own, variables)
        integrals += [*on_boundary, *(flux_jumps(ties, own, variables) if own else ())]
    except WeakformError as error:
        conditions, ties, refusal = (), (), str(error)
    whole = with_points(merged(integrals), variables)
    model = replace(model, equations=equations, integrals=whole, conditions=conditions, ties=ties)
    return replace(statement, model=model, refusal=refusal)


def _split(residual: sp.Expr, variables: Variables) -> Equation:
    if order_of(residual, variables) == 4:
        return split_fourth_order(residual, variables, sp.S.Zero)[0]
    try:
        return split_equation(residual, variables)
    except WeakformError:  # A coefficient may jump in a flux of first order.
        return split_equation(residual, variables, always=True)
