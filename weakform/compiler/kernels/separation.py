"""Writing a coefficient as a sum of functions of time times functions of space."""

from __future__ import annotations

from functools import reduce

import sympy as sp

from weakform.compiler.code.magnitudes import grows, is_extreme, is_steep
from weakform.symbolic.atoms import Coefficient, Marker
from weakform.symbolic.calculus import contains, nodes
from weakform.symbolic.variables import Variables

Products = dict[sp.Expr | None, sp.Expr]
_MOST = 16


def separated(expression: sp.Expr, variables: Variables) -> Products:
    """{g(t): h(x)} such that the products sum to the expression; the key None holds the rest."""
    time = variables.time

    def spatial(e: sp.Expr) -> bool:
        found = list(nodes(e))
        coefficients = [node for node in found if isinstance(node, Coefficient)]
        tags = {coefficient.args[0] for coefficient in coefficients}
        marked = any(isinstance(node, Marker) and node not in tags for node in found)
        steady = any(not contains(coefficient, [time]) for coefficient in coefficients)
        return marked or steady or contains(e, variables.coordinates)

    def visit(e: sp.Expr) -> Products:
        if not contains(e, [time]):
            return {sp.S.One: e}
        if not e.is_Add and not e.is_Mul and not spatial(e):
            return {e: sp.S.One}
        products: Products = {}
        if e.is_Add:
            for term in e.args:
                for factor, rest in visit(term).items():
                    products[factor] = products.get(factor, 0) + rest
        elif e.is_Mul:
            factors = [
                {factor: sp.S.One}
                if contains(factor, [time]) and not spatial(factor)
                else visit(factor)
                for factor in e.args
            ]
            # Two sums are not multiplied out: far from the origin, the terms of (x - t)² cancel.
            if sum(len(factor) > 1 for factor in factors) < 2:
                products = reduce(_times, factors)
        return products if 0 < len(products) <= _MOST else {None: e}

    products: Products = {}
    for factor, rest in visit(expression).items():
        factor, rest = (None, rest) if factor is None else _in_range(factor, rest, variables)
        products[factor] = products.get(factor, 0) + rest
    return {factor: rest for factor, rest in products.items() if rest != 0}


def _in_range(g: sp.Expr, h: sp.Expr, variables: Variables) -> tuple[sp.Expr | None, sp.Expr]:
    """A product stays whole if one factor may overflow while the other makes up for it."""
    along = [*variables.coordinates, variables.time]
    extreme = any(map(is_extreme, nodes(g, h)))
    if not grows(g) or not (extreme or is_steep(g, along) or is_steep(h, along)):
        return g, h
    if not grows(h):
        number, rest = h.as_coeff_Mul()
        if not any(map(is_extreme, nodes(rest))):
            return (g * number, rest) if is_extreme(number) else (g, h)
    return None, g * h


def _times(first: Products, second: Products) -> Products:
    if None in first or None in second or len(first) * len(second) > _MOST:
        return {}
    products: Products = {}
    for g, h in first.items():
        for other_g, other_h in second.items():
            factor = sp.Mul(g, other_g)
            products[factor] = products.get(factor, 0) + h * other_h
    return products
