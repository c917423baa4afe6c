"""Where expressions jump, have kinks, or are undefined."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from weakform.symbolic.calculus import STEPS, contains, derivative, jets, nodes, substitute
from weakform.symbolic.identity import ROUNDING, identical

_PERIODIC = (sp.floor, sp.ceiling, sp.frac, sp.Mod)
_SWITCHES = (sp.Piecewise, sp.Abs, sp.Max, sp.Min, sp.DiracDelta, sp.arg, *STEPS, *_PERIODIC)
_LEVELLING = (sp.atan, sp.atan2, sp.tanh, sp.coth, sp.erf, sp.erfc, sp.Si, sp.fresnels, sp.fresnelc)
"""Functions with different finite limits at the two ends of the line: they make a pole a jump."""
_DIVISORS = {sp.tan: sp.cos, sp.sec: sp.cos, sp.cot: sp.sin, sp.csc: sp.sin}


def switches(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The subexpressions that openly switch between formulas as the variables change."""

    def switching(node: sp.Expr) -> bool:
        if isinstance(node, sp.Piecewise):
            return any(contains(condition, variables) for _, condition in node.args)
        return isinstance(node, _SWITCHES) and contains(node, variables)

    return [node for node in nodes(expression) if switching(node)]


def rough_parts(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The subexpressions that may jump or have a kink as the variables change."""
    return [*switches(expression, variables), *_cuts(expression, variables)]


def fronts(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Functions that change sign wherever the expression may jump or have a kink."""
    found = []
    for node in switches(expression, variables):
        if isinstance(node, sp.Piecewise):
            found += [n.lhs - n.rhs for n in nodes(*(c for _, c in node.args)) if n.is_Relational]
        elif isinstance(node, sp.Max | sp.Min):
            found += [a - b for a, b in itertools.combinations(node.args, 2)]
        elif isinstance(node, _PERIODIC):
            found.append(sp.sin(sp.pi * node.args[0] / sp.Mul(*node.args[1:])))
        else:
            found.append(node.args[0])
    found += itertools.chain.from_iterable(_cuts(expression, variables).values())
    return [front for front in dict.fromkeys(found) if contains(front, variables)]


def _cuts(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> dict[sp.Expr, list[sp.Expr]]:
    """The subexpressions that are one formula and yet may jump or fold, each with its fronts."""

    def fronts_of(e: sp.Expr) -> list[sp.Expr]:
        if isinstance(e, sp.acot):
            return [e.args[0]]
        if isinstance(e, sp.atan2) and not e.args[1].is_positive:
            side = (
                e.args[0] if contains(e.args[0], variables) or e.args[0].is_nonzero else e.args[1]
            )
            return [side, *_divisors(e, variables)]
        if isinstance(e, _LEVELLING):
            return _divisors(e, variables)
        if isinstance(e, sp.asin | sp.acos):
            return _turning_fronts(1 - e.args[0] ** 2, variables)
        if not e.is_Pow or not e.exp.is_number:
            return []
        found = [] if e.exp.is_integer else _turning_fronts(e.base, variables)
        if e.exp.is_negative and e.base.is_Add:
            growing = (node for node in nodes(e.base) if _is_exponential(node))
            found += _divisors(sp.Tuple(*growing), variables)
        return found

    found = {
        node: [f for f in fronts_of(node) if contains(f, variables) and f.is_zero is not False]
        for node in nodes(expression)
    }
    return {node: listed for node, listed in found.items() if listed}


def _is_exponential(e: sp.Expr) -> bool:
    return isinstance(e, sp.exp) or (e.is_Pow and not e.exp.is_number)


def _divisors(expression: sp.Basic, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Functions of the variables that vanish at the poles of the expression's parts."""
    found = []
    for node in nodes(expression):
        if node.is_Pow and node.exp.is_number and node.exp.is_negative:
            found.append(node.base)
        elif node.func in _DIVISORS:
            found.append(_DIVISORS[node.func](node.args[0]))
        elif isinstance(node, sp.coth | sp.csch):
            found.append(node.args[0])
    return [
        divisor
        for divisor in found
        if contains(divisor, variables) and divisor.is_zero is not False
    ]


def _turning_fronts(radicand: sp.Expr, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Fronts for where a radicand touches zero and turns back, as 1 - cos(x) or a square does."""
    held = [x for x in variables if contains(radicand, [x])]
    if not held:
        return []
    waves = [n for n in nodes(radicand) if isinstance(n, sp.sin | sp.cos) and contains(n, held)]
    if len(waves) == 1:
        levels = (substitute(radicand, {waves[0]: sp.S(level)}) for level in (-1, 0, 1))
        return [sp.sin(2 * waves[0].args[0])] if any(level.is_zero for level in levels) else []
    if len(held) > 1 or not radicand.is_polynomial(*held):
        return []
    slope = derivative(radicand, held[0])
    bend = derivative(slope, held[0])
    return [slope] if bend != 0 and identical(slope**2, 2 * bend * radicand) else []


def may_jump(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> bool:
    """Whether the expression may have a jump that `jump` does not see, as Abs(x) / x has.

    Whether it does depends on the domain, so that is looked for on the mesh.
    """
    found = [node for node in nodes(expression) if node.args]
    rooted = any(node.is_Pow and not node.exp.is_integer for node in found)
    if rooted or switches(expression, variables):
        exposed = expression
    else:
        exposed = sp.Tuple(*(e for node in found if node.is_Function for e in node.args))
    return bool(_divisors(exposed, variables) or _cuts(expression, variables))


def jump(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr | None:
    """A switch that makes `expression` jump, or None if it provably jumps at none of them."""
    if isinstance(expression, sp.Tuple):
        steps = (jump(entry, variables) for entry in expression)
        return next((step for step in steps if step is not None), None)
    for node in switches(expression, variables):
        if isinstance(node, sp.Abs | sp.Max | sp.Min):
            continue
        if isinstance(node, sp.Piecewise):
            relations = [n for n in nodes(*(c for _, c in node.args)) if n.is_Relational]
            # An equality holds only at single points, unless its sides switch too.
            fronts = [
                r.lhs - r.rhs
                for r in relations
                if not isinstance(r, sp.Eq | sp.Ne) or switches(r, variables)
            ]
        elif isinstance(node, sp.Heaviside | sp.sign):
            fronts = [node.args[0]]
        else:
            return node
        for front in fronts:
            if contains(front, variables) and not _continuous(expression, front, variables):
                return node
    return None


def jump_with_unknown(expression: sp.Expr) -> sp.Expr | None:
    """A subexpression that may make `expression` jump as the value of an unknown changes."""
    values = [jet for jet in jets(expression, test=False) if not jet.slot.axes]
    return possible_jump(expression, values)


def possible_jump(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr | None:
    """As `jump`, but also a quotient such as Abs(s) / s, or a function with a cut."""
    if not variables or not rough_parts(expression, variables):
        return None
    if (step := jump(expression, variables)) is not None:
        return step
    divisors = _divisors(expression, variables)
    quotients = (part for part in switches(expression, variables) if part.args[0] in divisors)
    return next(itertools.chain(quotients, _cuts(expression, variables)), None)


def kink(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr | None:
    """A subexpression that makes `expression` or its gradient jump."""
    parts = switches(expression, variables)
    for part in [expression, *(derivative(expression, x) for x in variables)] if parts else []:
        if (found := jump(part, variables)) is not None:
            return found if found in parts else parts[0]
    return None


def _continuous(expression: sp.Expr, front: sp.Expr, variables: Sequence[sp.Symbol]) -> bool:
    """Whether the limits from both sides of front = 0 agree."""
    sides = []
    for side in (sp.S.One, -sp.S.One):
        values = {}
        for node in nodes(expression):
            switch = node.lhs - node.rhs if node.is_Relational else None
            if isinstance(node, sp.Heaviside | sp.sign):
                switch = node.args[0]
            if switch is not None and switch in (front, -front):
                signed = side if switch == front else -side
                values[node] = node.func(signed, 0) if node.is_Relational else node.func(signed)
        sides.append(substitute(expression, values))
    x = next(x for x in variables if contains(front, [x]))
    if not front.is_polynomial(x) or sp.degree(front, x) > 2:
        return False
    roots = (root for root in sp.roots(front, x) if root.is_real is not False)
    return all(_agree_at_root(sides[0], sides[1], x, root) for root in roots)


def _agree_at_root(first: sp.Expr, second: sp.Expr, x: sp.Symbol, root: sp.Expr) -> bool:
    """Whether two formulas agree at the root, but for what the rounding of it explains."""
    try:
        a, b = (side.subs(x, root) for side in (first, second))
    except TypeError:  # A condition within them is 0 / 0 there.
        return False
    if sp.Tuple(a, b).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        return False
    if identical(a, b):
        return True
    if not (sp.Tuple(first, second, root).has(sp.Float) and (a - b).is_number):
        return False
    moved = (first - second).subs(x, root * (1 + ROUNDING)) - (a - b)
    return bool(moved.is_number and moved.is_finite and abs(a - b) <= abs(moved))


def leaves_gap(piecewise: sp.Piecewise) -> bool:
    """Whether the conditions might all be false somewhere."""
    covered = sp.Or(*(condition for _, condition in piecewise.args))
    if covered == sp.true:
        return False
    if len(covered.free_symbols) == 1:
        try:
            return not (sp.S.Reals - covered.as_set()).is_empty
        except (NotImplementedError, TypeError, ValueError):
            pass
    flags: dict[sp.Basic, sp.Basic] = {}
    for relation in (node for node in nodes(covered) if node.is_Relational):
        opposite = next((r for r in flags if r.canonical == relation.negated.canonical), None)
        flags[relation] = sp.Dummy() if opposite is None else ~flags[opposite]
    return bool(sp.satisfiable(~covered.xreplace(flags)))
