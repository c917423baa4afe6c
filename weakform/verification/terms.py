"""An expression as a sum of terms: each a product of unknowns, with a factor that holds none."""

from __future__ import annotations

import itertools
from functools import lru_cache

import sympy as sp

from weakform.symbolic.atoms import Jet

Terms = dict[sp.Expr, sp.Expr]
"""The factor of each product. That of 1 is what holds no unknown."""

_MOST_TERMS, _HIGHEST_POWER = 150, 6
"""Beyond these, a product or a power of sums stays whole."""


@lru_cache(maxsize=20_000)
def holds_jets(e: sp.Basic) -> bool:
    return isinstance(e, Jet) or any(map(holds_jets, e.args))


@lru_cache(maxsize=2000)
def terms_of(e: sp.Expr) -> Terms:
    """Callers must not change the result."""
    if not holds_jets(e):
        return {sp.S.One: e} if e != 0 else {}
    if e.is_Add:
        return _collected([pair for term in e.args for pair in terms_of(term).items()])
    whole = e.is_Pow and e.base.is_Add and e.exp.is_Integer and 1 < e.exp <= _HIGHEST_POWER
    if not e.is_Mul and not whole:
        return {e: sp.S.One}
    product: Terms = {sp.S.One: sp.S.One}
    for factor in [e.base] * int(e.exp) if whole else e.args:
        if len(product) * len(terms_of(factor)) > _MOST_TERMS:
            return {e: sp.S.One}
        pairs = itertools.product(product.items(), terms_of(factor).items())
        product = _collected([(p * q, a * b) for (p, a), (q, b) in pairs])
    return product


def _collected(pairs: list[tuple[sp.Expr, sp.Expr]]) -> Terms:
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for product, factor in pairs:
        number, product = product.as_coeff_Mul()
        groups.setdefault(product, []).append(number * factor)
    return {key: total for key, factors in groups.items() if (total := sp.Add(*factors)) != 0}


def is_nonlinear(product: sp.Expr) -> bool:
    return product != 1 and not isinstance(product, Jet)
