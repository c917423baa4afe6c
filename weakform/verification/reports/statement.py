"""The equations that a report shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from weakform.symbolic.heading import strong_forms
from weakform.symbolic.identity import identical
from weakform.symbolic.printing import is_short
from weakform.symbolic.problem import Problem, model_of
from weakform.symbolic.variables import Variables


class Line(NamedTuple):
    left: sp.Expr
    relation: str
    right: sp.Expr
    where: str = ""


def statement_lines(problem: Problem) -> list[Line]:
    model = model_of(problem)
    variables, typed = model.variables, model.typed
    functions = variables.functions[False]
    if typed is None or typed.outcome != (model.integrals, model.conditions):
        lines = [Line(each.lhs, "=", each.rhs) for each in strong_forms(model)]
        valued = [c for c in model.conditions if isinstance(c.value, sp.Expr)]
        conditions = [
            (c.parts, (functions[c.component], variables.restore(c.value))) for c in valued
        ]
    else:
        weak = [(problem.weak_form().expression, sp.S.Zero)] if not typed.equations else []
        lines = [Line(left, "=", right) for left, right in (*typed.equations, *weak)]
        conditions = list(typed.conditions)
    for parts, (left, right) in conditions:
        lines.append(Line(left, "=", right, f"on {', '.join(map(str, parts)) or 'the boundary'}"))
    for relation, where, data in (
        ("=", "at the start", model.initial),
        ("≥", "", model.lower),
        ("≤", "", model.upper),
    ):
        given = ((f, e) for f, e in zip(functions, data) if e is not None)
        lines += [Line(f, relation, variables.restore(e), where) for f, e in given]
    return lines


def readable(sources: Sequence[sp.Expr], variables: Variables) -> list[sp.Expr]:
    """In the user's symbols, multiplied out where that is shorter."""

    def one(lowered: sp.Expr) -> sp.Expr:
        restored = variables.restore(lowered)
        if not is_short(restored, 150) or restored.has(sp.Piecewise):
            return restored
        if identical(lowered, sp.S.Zero):
            return sp.S.Zero
        return min(sp.expand(restored), restored, key=sp.count_ops)

    return list(map(one, sources))
