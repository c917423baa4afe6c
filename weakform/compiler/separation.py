"""Writing a coefficient as a sum of functions of time times functions of space."""

from __future__ import annotations

import sympy as sp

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
        elif e.is_Mul or (e.is_Pow and e.exp.is_Integer and 0 < e.exp <= 4):
            products = {sp.S.One: sp.S.One}
            for factor in e.args if e.is_Mul else [e.base] * int(e.exp):
                timely = contains(factor, [time]) and not spatial(factor)
                products = _times(products, {factor: sp.S.One} if timely else visit(factor))
        return products if 0 < len(products) <= _MOST else {None: e}

    return {factor: rest for factor, rest in visit(expression).items() if rest != 0}


def _times(first: Products, second: Products) -> Products:
    if None in first or None in second or len(first) * len(second) > _MOST:
        return {}
    products: Products = {}
    for g, h in first.items():
        for other_g, other_h in second.items():
            factor = sp.Mul(g, other_g)
            products[factor] = products.get(factor, 0) + h * other_h
    return products
