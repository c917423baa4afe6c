"""A problem in LaTeX, as a notebook shows it."""

from __future__ import annotations

import sympy as sp

from weakform.symbolic.atoms import Parts
from weakform.symbolic.form import form_of_equation
from weakform.symbolic.heading import in_divergence_form
from weakform.symbolic.model import Model, Sides
from weakform.symbolic.printing import is_short, latex
from weakform.text import latex_name, latex_text

_LONGEST = 1500
"""The nodes of an expression that a page can still show."""


def typeset(model: Model) -> str:
    """Its equations, conditions and data, one to a line; then its weak form."""
    variables, typed = model.variables, model.typed
    functions = variables.functions[False]
    if typed is not None and typed.outcome == (model.integrals, model.conditions):
        equations, conditions = list(typed.equations), list(typed.conditions)
    else:
        equations = [in_divergence_form(e, variables).args for e in model.equations]
        valued = (c for c in model.conditions if c.value is not None)
        conditions = [
            (c.parts, (functions[c.component], variables.restore(c.value))) for c in valued
        ]
    lines = [_line(sides, "=", r"\text{in } \Omega") for sides in equations]
    lines += [_line(sides, "=", _place(parts)) for parts, sides in conditions]
    for relation, where, data in (
        ("=", r"\text{at the start}", model.initial),
        (r"\geq", "", model.lower),
        (r"\leq", "", model.upper),
    ):
        given = ((f, e) for f, e in zip(functions, data) if e is not None)
        lines += [_line((f, variables.restore(e)), relation, where) for f, e in given]
    if is_short(sp.Tuple(*(integral.integrand for integral in model.integrals)), _LONGEST):
        tests = ", ".join(latex_name(v.name) for v in variables.functions[True])
        weak = latex(form_of_equation(variables, model.integrals))
        lines.append(rf"& {weak} \quad \text{{for all }} {tests}")
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"


def _line(sides: Sides, relation: str, where: str) -> str:
    left, right = (latex(side) if is_short(side, _LONGEST) else r"\dots" for side in sides)
    return rf"& {left} {relation} {right} \quad {where}"


def _place(parts: Parts) -> str:
    names = latex_text(", ".join(map(str, parts)))
    return rf"\text{{on {names}}}" if parts else r"\text{on } \partial\Omega"
