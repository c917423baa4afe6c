"""The two sides of an inner facet. Jumps and averages become plain sums of their values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from weakform.elements.domains import IntegrationDomain
from weakform.errors import WeakformError
from weakform.symbolic.atoms import (
    CELL_SIZE,
    FIRST,
    HEIGHT,
    SECOND,
    Across,
    Coefficient,
    Jet,
    OnSide,
)
from weakform.symbolic.calculus import nodes, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.smoothness import jump, switches
from weakform.symbolic.variables import Variables

_INSIDE = sp.Rational(1, 10**6)
"""A formula that switches on a facet is asked this share of a cell's height away from it."""
_UNIT_VECTORS: dict[int, list[tuple[int, ...]]] = {
    1: [(1, 1), (-1, 1)],
    2: [(3, 4, 5), (-12, 5, 13), (-8, -15, 17)],
    3: [(2, 3, 6, 7), (-8, 1, 4, 9), (2, -9, -6, 11), (-3, -12, 4, 13)],
}
"""Their entries, and a divisor."""


def sided(e: sp.Expr, variables: Variables) -> sp.Expr:
    """With each jump and average written out, from the innermost on."""
    done: dict[sp.Basic, sp.Basic] = {}
    for node in (node for node in nodes(e) if isinstance(node, Across)):
        inner = sided(node.args[0], variables)
        pairs = zip(node.weights, (FIRST, SECOND))
        done[node] = sp.Add(*(weight * on_side(inner, side, variables) for weight, side in pairs))
    return substitute(e, done) if done else e


def on_side(e: sp.Expr, side: int, variables: Variables) -> sp.Expr:
    """What has no side yet gets this one."""
    own = [OnSide.of(x, side) if side == SECOND else x for x in variables.coordinates]
    values = {size: OnSide.of(size, side) for size in (CELL_SIZE, HEIGHT)}
    step = _INSIDE * values[HEIGHT] * (1 if side == SECOND else -1)
    inside = {x: at + step * n for x, at, n in zip(variables.coordinates, own, variables.normal)}
    for node in nodes(e):
        if isinstance(node, Jet) and not node.slot.side:
            values[node] = variables.jet(replace(node.slot, side=side))
    jumping = jumping_switches(e, variables)
    done: dict[sp.Basic, sp.Basic] = {**values, **dict(zip(variables.coordinates, own))}

    def visit(node: sp.Basic) -> sp.Basic:
        if node in done or not node.args:
            return done.get(node, node)
        if isinstance(node, Coefficient):
            given = [substitute(argument, values) for argument in node.arguments]
            found = node if node.side else node.of(node.label, given, node.axes, side)
        elif node in jumping and isinstance(node, sp.Piecewise):
            found = sp.Piecewise(
                *((visit(v), substitute(c, values | inside)) for v, c in node.args)
            )
        elif node in jumping:
            found = substitute(node, values | inside)
        else:
            found = substitute(node, {argument: visit(argument) for argument in node.args})
        return done.setdefault(node, found)

    return visit(e)


def jumping_switches(e: sp.Expr, variables: Variables) -> list[sp.Expr]:
    """Those by which it may differ between the sides, and which have not been given one."""
    along = variables.coordinates

    def by_place(node: sp.Expr) -> bool:
        tests = [c for _, c in node.args] if isinstance(node, sp.Piecewise) else node.args
        return not any(isinstance(n, OnSide | Coefficient | Jet) for n in nodes(*tests))

    found = (n for n in switches(e, along) if not isinstance(n, sp.Abs | sp.Max | sp.Min))
    return [node for node in found if by_place(node) and jump(node, along) is not None]


def side_of(node: sp.Basic) -> int:
    if isinstance(node, Jet):
        return node.slot.side
    return node.side if isinstance(node, Coefficient | OnSide) else 0


def unsided(e: sp.Expr, variables: Variables) -> sp.Expr:
    """As seen from within one cell."""
    values: dict[sp.Basic, sp.Basic] = {}
    for node in filter(side_of, nodes(e)):
        if isinstance(node, Jet):
            values[node] = variables.jet(replace(node.slot, side=0))
        elif isinstance(node, OnSide):
            values[node] = node.plain
        else:
            given = [unsided(argument, variables) for argument in node.arguments]
            values[node] = node.of(node.label, given, node.axes)
    return substitute(e, values)


def require_inner(integrand: sp.Expr, domain: IntegrationDomain) -> None:
    if domain.sides == 1 and any(isinstance(n, Across) or side_of(n) for n in nodes(integrand)):
        raise WeakformError(
            f"jump and average are taken across inner facets, so they need dS, not {domain}. On "
            "the outer boundary, write the value itself."
        )


def for_all_normals(
    holds: Callable[[dict[sp.Basic, sp.Basic]], bool], variables: Variables
) -> bool:
    """Whether a claim holds with each of some unit vectors in the place of the normal."""
    return all(
        holds({n: sp.Rational(entry, over) for n, entry in zip(variables.normal, entries)})
        for *entries, over in _UNIT_VECTORS[variables.dim]
    )


def alike(first: sp.Expr, second: sp.Expr | int, variables: Variables) -> bool:
    """`identical`, given that the normal has length one."""
    return first == second or for_all_normals(
        lambda n: identical(substitute(first, n), substitute(sp.S(second), n)), variables
    )


def plainly(e: sp.Expr, variables: Variables) -> sp.Expr:
    """Without the normal, if that stands in it only through its length."""
    plain = substitute(e, dict(zip(variables.normal, (sp.S.One, sp.S.Zero, sp.S.Zero))))
    return plain if not plain.has(sp.nan, sp.zoo) and alike(e, plain, variables) else e
