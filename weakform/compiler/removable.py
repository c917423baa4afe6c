"""Giving a kernel the limit of its data where a point of its rule lies on a 0 / 0.

The end of an interval is such a point, and so is the middle of a mesh that is symmetric about 0.
There rounding puts it at 1e-17, where (1 - cos x) / x² is silently 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from weakform.symbolic.atoms import CELL_SIZE, Marker
from weakform.symbolic.calculus import at_zero, contains, derivative, nodes, substitute
from weakform.symbolic.printing import is_short
from weakform.symbolic.smoothness import rough_parts

_ON_THE_POINT = 1e-9
"""Within this share of a cell, the limit is closer to the value than the formula is."""
_NEAR, _NEARER, _DIGITS = sp.Rational(1, 10**30), sp.Rational(1, 10**40), 300
"""Distances at which values rule a limit out, and digits for a zero of up to the sixth order."""
_CLOSE = 1e-10


def with_limits(expression: sp.Expr, coordinates: Sequence[sp.Symbol]) -> sp.Expr:
    for x in coordinates:
        for root in _roots(expression, x):
            expression = _mended(expression, x, root)
    return expression


def _singular(expression: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The functions of x that the expression divides by, or takes the logarithm of."""
    return [
        node.args[0]
        for node in nodes(expression)
        if (isinstance(node, sp.log) or (node.is_Pow and node.exp.is_Number and node.exp < 0))
        and contains(node.args[0], [x])
    ]


def _roots(expression: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Where those vanish, as far as that is seen at once: for a linear one, and at 0."""
    found = []
    for own in _singular(expression, x):
        if not is_short(own) or _singular(own, x):
            continue
        value, slope = at_zero(own, [x]), derivative(own, x)
        if value.is_zero or (slope.is_Number and slope != 0 and value.is_Number):
            found.append(sp.S.Zero if value.is_zero else _exact(-value / slope))
    return list(dict.fromkeys(found))


def _exact(e: sp.Expr) -> sp.Expr:
    floats = (node for node in nodes(e) if node.is_Float)
    return substitute(
        e, {f: sp.Rational(repr(float(f))) for f in floats if 0 < abs(float(f)) < sp.oo}
    )


def _mended(expression: sp.Expr, x: sp.Symbol, root: sp.Expr) -> sp.Expr:
    """Each largest part that is a known function, and has a limit at the root, is given it."""
    done: dict[Any, Any] = {}

    def known(e: sp.Basic) -> bool:
        return not any(isinstance(node, Marker) for node in nodes(e))

    def visit(e: Any) -> Any:
        if e not in done:
            done[e] = mended(e) if _singular(e, x) and not isinstance(e, sp.Piecewise) else e
        return done[e]

    def collected(total: sp.Expr) -> sp.Expr:
        """n cos(x) / x - n sin(x) / x² has a limit only once n is taken out."""
        groups: dict[sp.Expr, list[sp.Expr]] = {}
        for factors in map(sp.Mul.make_args, total.args):
            shared = sp.Mul(*(factor for factor in factors if not known(factor)))
            groups.setdefault(shared, []).append(sp.Mul(*filter(known, factors)))
        return sp.Add(*(shared * sp.Add(*terms) for shared, terms in groups.items()))

    def mended(e: Any) -> Any:
        e = collected(e) if e.is_Add else e
        if e.is_Add or e.is_Mul:
            whole = e.func(*filter(known, e.args))
            if (limit := _limit(whole, x, root)) is not None:
                there = sp.Lt(sp.Abs(x - root), _ON_THE_POINT * CELL_SIZE, evaluate=False)
                others = (visit(part) for part in e.args if not known(part))
                return e.func(sp.Piecewise((limit, there), (whole, True)), *others)
        return substitute(e, {part: visit(part) for part in e.args})

    return visit(expression)


def _limit(e: sp.Expr, x: sp.Symbol, root: sp.Expr) -> sp.Expr | None:
    """Values nearby rule out most cases quickly, and SymPy proves what is left."""
    singular = _singular(e, x) if is_short(e) else []
    inside = any(_singular(sp.Tuple(*node.args), x) for node in nodes(e) if node.is_Function)
    if inside or not any(substitute(_exact(own), {x: root}).is_zero for own in singular):
        return None
    if rough_parts(e, [x]):
        return None
    e = _exact(e)
    others = sorted(e.free_symbols - {x}, key=str)
    generic = {s: sp.Float(sp.Rational(7, 11 + 2 * k), _DIGITS) for k, s in enumerate(others)}
    near, nearer, behind = (
        substitute(e, {**generic, x: sp.Float(root + step, _DIGITS)}).evalf(_DIGITS)
        for step in (_NEAR, _NEARER, -_NEARER)
    )
    if not (near.is_Number and nearer.is_Number and near.is_finite and nearer.is_finite):
        return None
    vanishes = abs(nearer) < abs(near) / 10
    sides = (near, behind) if behind.is_Number and behind.is_finite else (near,)
    if not vanishes and any(abs(side - nearer) > _CLOSE * abs(nearer) for side in sides):
        return None
    try:
        limit = sp.limit(e, x, root, "+")
        value = substitute(limit, generic).evalf()
    except (NotImplementedError, TypeError, ValueError, sp.PoleError):
        return None
    allowed = abs(near) if vanishes else _CLOSE * abs(nearer)
    return limit if value.is_Number and value.is_finite and abs(value - nearer) <= allowed else None
