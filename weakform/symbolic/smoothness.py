"""Where expressions jump, have kinks, or are undefined."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from weakform.symbolic.calculus import STEPS, contains, derivative, nodes, substitute

ROUGH = (sp.Piecewise, sp.Abs, sp.Max, sp.Min, sp.Mod, sp.DiracDelta, *STEPS)


def rough_parts(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The subexpressions that switch between formulas as the variables change."""

    def switches(node: sp.Expr) -> bool:
        if isinstance(node, sp.Piecewise):
            return any(contains(condition, variables) for _, condition in node.args)
        return isinstance(node, ROUGH) and contains(node, variables)

    return [node for node in nodes(expression) if switches(node)]


def fronts(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Functions that change sign where the expression switches between formulas."""
    found = []
    for node in rough_parts(expression, variables):
        if isinstance(node, sp.Piecewise):
            found += [n.lhs - n.rhs for n in nodes(*(c for _, c in node.args)) if n.is_Relational]
        elif isinstance(node, sp.Max | sp.Min):
            found += [a - b for a, b in itertools.combinations(node.args, 2)]
        elif isinstance(node, sp.floor | sp.ceiling | sp.Mod):
            found.append(sp.sin(sp.pi * node.args[0] / sp.Mul(*node.args[1:])))
        else:
            found.append(node.args[0])
    return [front for front in dict.fromkeys(found) if contains(front, variables)]


def jump(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr | None:
    """A subexpression that makes `expression` jump, or None if it is provably continuous."""
    for node in rough_parts(expression, variables):
        if isinstance(node, sp.Abs | sp.Max | sp.Min):
            continue
        if isinstance(node, sp.Piecewise):
            relations = [n for n in nodes(*(c for _, c in node.args)) if n.is_Relational]
            switches = [r.lhs - r.rhs for r in relations if not isinstance(r, sp.Eq | sp.Ne)]
        elif isinstance(node, sp.Heaviside | sp.sign):
            switches = [node.args[0]]
        else:
            return node
        for front in switches:
            if contains(front, variables) and not _continuous(expression, front, variables):
                return node
    return None


def kink(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr | None:
    """A subexpression that makes `expression` or its gradient jump."""
    parts = rough_parts(expression, variables)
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
    gaps = [(sides[0] - sides[1]).subs(x, root) for root in sp.roots(front, x)]
    return all(_vanishes(gap) for gap in gaps)


def _vanishes(gap: sp.Expr) -> bool:
    return bool(gap.is_number and gap.is_finite and abs(gap) < 1e-14) or sp.expand(gap) == 0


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
