"""Floats as symbols, so that no sum cancels them to a rounding error that looks like a term."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from weakform.symbolic.atoms import Marker
from weakform.symbolic.calculus import nodes, substitute
from weakform.symbolic.model import Equation, Model
from weakform.symbolic.printing import is_short


class Rounded(Marker):
    """The positive float in its key."""

    kind_of_number = "positive"


def held_apart(e: sp.Expr) -> sp.Expr:
    floats = (node for node in nodes(e) if node.is_Float and node.is_finite)
    return substitute(e, {f: sp.sign(f) * Rounded(repr(abs(float(f))), abs(f)) for f in floats})


def released(e: sp.Expr) -> sp.Expr:
    return substitute(e, {node: node.key[0] for node in nodes(e) if isinstance(node, Rounded)})


def with_floats_apart(model: Model) -> Model:
    def each(values: tuple) -> tuple:
        return tuple(None if e is None else held_apart(e) for e in values)

    return replace(
        model,
        equations=tuple(
            Equation(each(e.flux), held_apart(e.rest), each(e.moment)) for e in model.equations
        ),
        integrals=tuple(replace(i, integrand=held_apart(i.integrand)) for i in model.integrals),
        conditions=tuple(replace(c, value=each((c.value,))[0]) for c in model.conditions),
        ties=tuple(replace(tie, residual=held_apart(tie.residual)) for tie in model.ties),
    )


def cancelled(e: sp.Expr) -> sp.Expr:
    """A ratio without its common factors. SymPy would take exp(1e9 x) for a power of exp(x)."""
    if not is_short(e, 120):
        return e
    inner = (n for n in nodes(e) if n.args and not (n.is_Add or n.is_Mul or _is_low_power(n)))
    masks = {node: sp.Dummy() for node in inner}
    shorter = sp.cancel(substitute(e, masks)).xreplace({d: node for node, d in masks.items()})
    return min(shorter, e, key=sp.count_ops)


def _is_low_power(e: sp.Expr) -> bool:
    return bool(e.is_Pow and e.exp.is_Integer and abs(e.exp) < 7)
