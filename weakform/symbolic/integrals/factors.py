"""An integrand as a sum of products, each with a density among its factors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import sympy as sp

from weakform.symbolic.atoms import SHIFT, Coefficient, Marker
from weakform.symbolic.calculus import contains, nodes

Factors = tuple[sp.Expr, sp.Expr, sp.Expr]
"""One that is free of the shift, one that holds it and more, and one that holds it alone."""

_MOST_PRODUCTS = 64


def tidied(e: sp.Expr) -> sp.Expr:
    """After a change of variable, x cancels from sums such as a x - a (x + z)."""
    if not e.args or isinstance(e, Marker):
        return e
    e = e.func(*map(tidied, e.args))
    expanded = sp.expand_mul(e) if e.is_Add else e
    return expanded if expanded.free_symbols < e.free_symbols else e


def holds_only(e: sp.Basic, allowed: Sequence[sp.Symbol], along: Sequence[sp.Symbol]) -> bool:
    """Whether it holds only what is `allowed`, beside parameters and coefficients."""
    tags = {node.args[0] for node in nodes(e) if isinstance(node, Coefficient)}
    moving = (n for n in nodes(e) if n in along or (isinstance(n, Marker) and n not in tags))
    return all(node in allowed for node in moving)


def products(e: sp.Expr, along: Sequence[sp.Symbol]) -> list[Factors]:
    """Their sum is e. A sum is opened only if it holds more than a density does."""
    one = sp.S.One
    if not contains(e, [SHIFT]):
        return [(e, one, one)]
    if e.is_Mul:
        each = [products(factor, along) for factor in e.args]
        if math.prod(map(len, each)) <= _MOST_PRODUCTS:
            columns = (zip(*choice) for choice in itertools.product(*each))
            return [(sp.Mul(*a), sp.Mul(*b), sp.Mul(*c)) for a, b, c in columns]
    if holds_only(e, [SHIFT], along):
        return [(one, one, e)]
    if e.is_Add:
        return [product for term in e.args for product in products(term, along)]
    if isinstance(e, sp.Piecewise) and all(holds_only(c, [SHIFT], along) for _, c in e.args):
        return _by_branches(e, along)
    if isinstance(e, sp.Piecewise):
        return [
            (outside, moving * _indicator(e, k), density)
            for k, (value, _) in enumerate(e.args)
            if value != 0
            for outside, moving, density in products(value, along)
        ]
    if isinstance(e, sp.exp):
        outer, inner = sp.expand_mul(e.exp).as_independent(SHIFT, as_Add=True)
        if holds_only(inner, [SHIFT], along):
            return [(sp.exp(outer), one, sp.exp(inner))]
    return [(one, e, one)]


def _indicator(e: sp.Piecewise, branch: int) -> sp.Expr:
    return sp.Piecewise(*((int(k == branch), condition) for k, (_, condition) in enumerate(e.args)))


def _by_branches(e: sp.Piecewise, along: Sequence[sp.Symbol]) -> list[Factors]:
    """SymPy moves the whole integrand into the branches of a density."""
    densities: dict[tuple[sp.Expr, sp.Expr], list[sp.Expr]] = {}
    for k, (value, _) in enumerate(e.args):
        for outside, moving, density in products(value, along) if value != 0 else ():
            constant = sp.Mul(*(f for f in sp.Mul.make_args(outside) if holds_only(f, [], along)))
            branches = densities.setdefault((outside / constant, moving), [0] * len(e.args))
            branches[k] += constant * density
    conditions = [condition for _, condition in e.args]
    return [(*key, sp.Piecewise(*zip(values, conditions))) for key, values in densities.items()]


def guarded(density: sp.Expr) -> sp.Expr:
    """Far out, a factor may overflow where a step or another factor makes up for it."""
    if isinstance(density, sp.Piecewise):
        return sp.Piecewise(*((guarded(value), condition) for value, condition in density.args))
    if not density.is_Mul:
        return sp.Add(*map(guarded, density.args)) if density.is_Add else density
    for k, factor in enumerate(density.args):
        others = sp.Mul(*density.args[:k], *density.args[k + 1 :])
        if isinstance(factor, sp.Heaviside):
            return sp.Piecewise((guarded(others), factor.args[0] > 0), (0, True))
        if isinstance(factor, sp.Piecewise):
            return sp.Piecewise(*((guarded(others * v), c) for v, c in factor.args))
    growing = [factor for factor in density.args if isinstance(factor, sp.exp)]
    sums = [factor for factor in density.args if factor.is_Add and factor.has(sp.exp)]
    if sums and (growing or sums[1:]):
        return sp.Add(*(guarded(density / sums[0] * term) for term in sums[0].args))
    return density / sp.Mul(*growing) * sp.exp(sp.Add(*(factor.exp for factor in growing)))
