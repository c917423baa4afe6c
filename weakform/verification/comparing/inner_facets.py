"""Whether the terms on inner facets cancel, for a smooth solution, what the cells leave there."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import sympy as sp

from weakform.elements.element import Element, Shared
from weakform.symbolic.atoms import EXPLICIT, FIRST, SECOND, Coefficient, Jet, OnSide, Slot
from weakform.symbolic.calculus import nodes, substitute
from weakform.symbolic.model import Equation, Model
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import whole_flux
from weakform.verification.comparing.differences import Match, differing
from weakform.verification.comparing.probes import Probe


def compare(
    model: Model, meant: Model, matches: Sequence[Match], elements: Sequence[Element], inside: Probe
) -> list[str]:
    """A named part may carry a condition of its own, which a `Problem` cannot state."""
    variables = model.variables
    inner = [each for each in model.integrals if each.domain.sides > 1]
    broken = any(element.shared not in (Shared.VALUE, Shared.MEAN) for element in elements)
    if any(each.parts for each in inner) or not (inner or broken):
        return []
    found = _smooth(sp.Add(*(each.integrand for each in inner)), variables)
    probe = replace(inside, ties=list(_continuities(variables, elements)))
    needed = [_needed(model.equations, [sp.S.One] * len(matches), variables)]
    if any(match.differences for match in matches):  # A wrong flux has been named in the equation.
        needed.append(_needed(meant.equations, [match.factor for match in matches], variables))
    fewest = min((differing(found, each, probe) for each in needed), key=len)
    return [difference.line("On the inner facets") for difference in fewest]


def _needed(
    equations: Sequence[Equation], factors: Sequence[sp.Expr], variables: Variables
) -> sp.Expr:
    def jump(k: int, *axes: int) -> sp.Expr:
        first, second = (variables.jet(Slot(True, k, axes, side=s)) for s in (FIRST, SECOND))
        return first - second

    terms, normal = [], variables.normal
    for k, (equation, factor) in enumerate(zip(equations, factors)):
        terms += [factor * f * n * jump(k) for f, n in zip(whole_flux(equation, variables), normal)]
        pairs = itertools.product(range(variables.dim), normal)
        terms += [factor * m * n * jump(k, a) for m, (a, n) in zip(equation.moment, pairs)]
    return _smooth(-sp.Add(*terms), variables)


def _smooth(e: sp.Expr, variables: Variables) -> sp.Expr:
    """With the same unknowns and data on both sides."""
    same: dict[sp.Basic, sp.Basic] = {EXPLICIT: sp.S.One}
    for node in nodes(e):
        if isinstance(node, Jet) and not node.slot.test:
            same[node] = variables.jet(replace(node.slot, side=0))
        elif isinstance(node, OnSide) and node.plain in variables.coordinates:
            same[node] = node.plain
        elif isinstance(node, Coefficient) and node.side:
            same[node.args[0]] = node.of(node.label, node.arguments, node.axes).args[0]
    return substitute(e, same)


def _continuities(variables: Variables, elements: Sequence[Element]) -> Iterator[sp.Expr]:
    """What the test functions share across a facet."""
    normal, first = sp.Matrix(variables.normal), 0

    def jump(k: int, *axes: int) -> sp.Expr:
        sides = [variables.jet(Slot(True, k, axes, side=side)) for side in (FIRST, SECOND)]
        return sides[0] - sides[1]

    def along(vector: sp.Matrix) -> sp.Matrix:
        return vector - normal * vector.dot(normal)

    for unknown in variables.unknowns:
        own, shared = range(first, first + len(unknown.functions)), elements[first].shared
        first, jumps = own.stop, sp.Matrix([jump(k) for k in own])
        if shared is Shared.NORMAL:
            yield jumps.dot(normal)
        elif shared is Shared.TANGENT:
            yield from along(jumps)
        elif shared is not Shared.NOTHING:
            yield from jumps
            for k in own if variables.dim > 1 else ():
                yield from along(sp.Matrix([jump(k, a) for a in range(variables.dim)]))
