"""Giving a kernel the series of its data around a point where their formula is 0 / 0.

The end of an interval is a point of its rule, and rounding puts the middle of a symmetric mesh at
1e-17, where (1 - cos x) / x² is silently 0. Pieces of cells come as close.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from weakform.compiler.kernels.terms import Operator
from weakform.symbolic.atoms import Marker
from weakform.symbolic.calculus import at_zero, contains, derivative, nodes, substitute
from weakform.symbolic.printing import is_short
from weakform.symbolic.smoothness import rough_parts
from weakform.symbolic.variables import Variables

_NEAR, _NEARER, _DIGITS = sp.Rational(1, 10**30), sp.Rational(1, 10**40), 300
"""Distances at which values rule a limit out, and digits for a zero of up to the sixth order."""
_CLOSE = 1e-10
"""The share by which values at those distances may differ, if there is a limit."""
_TERMS, _LAST_TERM = 8, 1e-13
"""The series holds where its last term is this share of its first: for sin(x) / x, up to 0.03."""
_LONGEST = 150
"""The nodes of an expression whose series SymPy finds in about a second."""
_SINGULAR_AT_ZERO = (sp.log, sp.cot, sp.csc, sp.coth, sp.csch)


def with_limits(operator: Operator, variables: Variables) -> Operator:
    def mended(expression: sp.Expr) -> sp.Expr:
        for x in (*variables.coordinates, variables.time):
            for root in _roots(expression, x):
                expression = _mended(expression, x, root)
        return expression

    entries = {slots: mended(coefficient) for slots, coefficient in operator.entries.items()}
    return replace(operator, entries=entries, factor=mended(operator.factor))


def _singular(expression: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The functions of x at whose zeros a part of the expression has no value."""
    return [
        node.args[0]
        for node in nodes(expression)
        if (
            isinstance(node, _SINGULAR_AT_ZERO)
            or (node.is_Pow and node.exp.is_Number and node.exp < 0)
        )
        and contains(node.args[0], [x])
    ]


def _roots(expression: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Where those vanish, as far as that is seen at once: for a linear one, and at 0."""
    found = []
    for divisor in _singular(expression, x):
        if not is_short(divisor) or _singular(divisor, x):
            continue
        value, slope = at_zero(divisor, [x]), derivative(divisor, x)
        if value.is_zero or (slope.is_Number and slope != 0 and value.is_Number):
            found.append(sp.S.Zero if value.is_zero else _exact(-value / slope))
    return list(dict.fromkeys(found))


def _exact(e: sp.Expr) -> sp.Expr:
    floats = (node for node in nodes(e) if node.is_Float)
    return substitute(
        e, {f: sp.Rational(repr(float(f))) for f in floats if 0 < abs(float(f)) < sp.oo}
    )


def _mended(expression: sp.Expr, x: sp.Symbol, root: sp.Expr) -> sp.Expr:
    """Each largest part that is a known function with a limit at the root is continued there."""
    done: dict[sp.Basic, sp.Basic] = {}

    def known(e: sp.Basic) -> bool:
        return not any(isinstance(node, Marker) for node in nodes(e))

    def visit(e: sp.Basic) -> sp.Basic:
        if e not in done:
            done[e] = mended(e) if _singular(e, x) and not isinstance(e, sp.Piecewise) else e
        return done[e]

    def takes_part(part: sp.Expr, whole: sp.Expr) -> bool:
        """What is regular at the root stays out of the series, unless it is a factor 0."""
        if _singular(part, x):
            return True
        return whole.is_Mul and is_short(part) and bool(substitute(_exact(part), {x: root}).is_zero)

    def collected(total: sp.Expr) -> sp.Expr:
        """n cos(x) / x - n sin(x) / x² has a limit only once n is taken out."""
        groups: dict[sp.Expr, list[sp.Expr]] = {}
        for factors in map(sp.Mul.make_args, total.args):
            shared = sp.Mul(*(factor for factor in factors if not known(factor)))
            groups.setdefault(shared, []).append(sp.Mul(*filter(known, factors)))
        return sp.Add(*(shared * sp.Add(*terms) for shared, terms in groups.items()))

    def mended(e: sp.Basic) -> sp.Basic:
        e = collected(e) if e.is_Add else e
        if e.is_Add or e.is_Mul:
            involved = [part for part in e.args if known(part) and takes_part(part, e)]
            if (whole := _continued(e.func(*involved), x, root)) is not None:
                return e.func(whole, *(visit(part) for part in e.args if part not in involved))
        return substitute(e, {part: visit(part) for part in e.args})

    return visit(expression)


def _continued(e: sp.Expr, x: sp.Symbol, root: sp.Expr) -> sp.Expr | None:
    """Values nearby rule out most cases quickly, and SymPy works out those that are left."""
    singular = _singular(e, x) if is_short(e, _LONGEST) else []
    if not any(substitute(_exact(divisor), {x: root}).is_zero for divisor in singular):
        return None
    inside = any(_singular(sp.Tuple(*node.args), x) for node in nodes(e) if node.is_Function)
    if inside or rough_parts(e, [x]) or not _seems_to_converge(_exact(e), x, root):
        return None
    step = sp.Dummy(positive=True)
    try:
        series = sp.series(substitute(_exact(e), {x: root + step}), step, 0, _TERMS).removeO()
        limit = sp.limit(series, step, 0)
    except (NotImplementedError, TypeError, ValueError, sp.PoleError):
        return None
    if series.has(sp.Derivative, sp.Subs) or limit.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Limit):
        return None
    terms = sp.Poly(series, step).terms() if series.is_polynomial(step) else []
    if len(terms) < 3:
        return sp.Piecewise((limit, sp.Eq(x, root)), (e, True))
    ((high,), last), ((low,), first) = terms[0], terms[-1]
    share = sp.Abs(last) * sp.Abs(x - root) ** (high - low)
    near = sp.Le(share, _LAST_TERM * sp.Abs(first), evaluate=False)
    return sp.Piecewise((sp.Add(*(c * (x - root) ** n for (n,), c in terms)), near), (e, True))


def _seems_to_converge(e: sp.Expr, x: sp.Symbol, root: sp.Expr) -> bool:
    others = sorted(e.free_symbols - {x}, key=str)
    generic = {s: sp.Float(sp.Rational(7, 11 + 2 * k), _DIGITS) for k, s in enumerate(others)}
    near, nearer, behind = (
        substitute(e, {**generic, x: sp.Float(root + step, _DIGITS)}).evalf(_DIGITS)
        for step in (_NEAR, _NEARER, -_NEARER)
    )
    if not (near.is_Number and nearer.is_Number and near.is_finite and nearer.is_finite):
        return False
    sides = (near, behind) if behind.is_Number and behind.is_finite else (near,)
    vanishes = abs(nearer) < abs(near) / 10
    return bool(vanishes) or all(abs(side - nearer) <= _CLOSE * abs(nearer) for side in sides)
