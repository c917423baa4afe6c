"""Putting the values of parameters, and the formulas of coefficients, into expressions."""

from __future__ import annotations

import numbers
from collections.abc import Mapping

import sympy as sp

from weakform.compiler.expressions import in_arguments
from weakform.symbolic.atoms import Coefficient, Convolution, Marker, Spread
from weakform.symbolic.calculus import convolutions, derivative, nodes, substitute
from weakform.symbolic.kinds.parts import expression_parts
from weakform.symbolic.variables import Variables


def with_formulas(e: sp.Expr, variables: Variables, given: Mapping[str, object]) -> sp.Expr:
    """Callables, fields and values by region stay what they are."""
    known = [*(p.name for p in variables.parameters), *given]
    done: dict[sp.Basic, sp.Basic] = {}
    uses = [node for node in nodes(e) if isinstance(node, Coefficient)]
    for use in sorted(uses, key=lambda use: len(list(nodes(use)))):
        value = given.get(use.label)
        if isinstance(value, sp.Basic | numbers.Number):
            formula = sp.S.Zero
            for unit, half in zip((1, sp.I), expression_parts(sp.sympify(value))):
                part, arguments = in_arguments(half, variables.arguments[use.label], known)
                for axis in use.axes:
                    part = derivative(part, arguments[axis])
                inner = (substitute(argument, done) for argument in use.arguments)
                formula += unit * substitute(part, dict(zip(arguments, inner)))
            done[use] = formula
    return substitute(e, done)


def numbers_of(e: sp.Expr, variables: Variables, given: Mapping[str, object]) -> dict:
    """The value of each parameter in it that has one."""
    moving = (*variables.coordinates, variables.time)
    plain = (n for n in nodes(e) if n.is_Symbol and not isinstance(n, Marker) and n not in moving)
    return {
        symbol: sp.sympify(value)
        for symbol in plain
        if isinstance(value := given.get(symbol.name), numbers.Number)
        or getattr(value, "is_comparable", False)
    }


def with_values(e: sp.Expr, variables: Variables, given: Mapping[str, object]) -> sp.Expr:
    def within(node: Convolution) -> Convolution:
        parts = (with_values(part, variables, given) for part in node.spread[1:])
        return Convolution.made(Spread(None, *parts), node.arguments, node.written)

    e = with_formulas(e, variables, given)
    e = substitute(e, {node: within(node) for node in convolutions(e, known=True)})
    return substitute(e, numbers_of(e, variables, given))
