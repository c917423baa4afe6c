"""What stands on an inner facet outside any jump or average must have one value there."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from weakform.compiler.options import Options
from weakform.elements.element import Shared
from weakform.elements.families.vectors import DERIVED
from weakform.errors import WeakformError
from weakform.symbolic.atoms import (
    CELL_SIZE,
    FIRST,
    HEIGHT,
    SECOND,
    Coefficient,
    Jet,
    Normal,
    OnSide,
)
from weakform.symbolic.calculus import derivative, jets, nodes, substitute
from weakform.symbolic.model import Integral
from weakform.symbolic.printing import brief
from weakform.symbolic.sides import alike, require_inner, side_of
from weakform.symbolic.variables import Variables

ADVICE = "Put it inside omega.average or omega.jump."


def with_sides(integral: Integral, variables: Variables, options: Options) -> Integral:
    """Unknowns that have one value come from the first cell, and sizes are the mean of both."""
    e = integral.integrand
    require_inner(e, integral.domain)
    if integral.domain.sides == 1:
        return integral
    bare = [jet for jet in jets(e) if not jet.slot.side]
    for jet in (jet for jet in bare if not _has_one_value(e, jet, variables, options)):
        term = e if integral.folded is None else integral.folded
        raise WeakformError(
            f"{variables.restore(jet)} has two values on an inner facet with the element "
            f"{options.elements[jet.slot.component].name}, and stands outside jump and average in "
            f"({brief(term)})*{integral.domain}. {ADVICE}"
        )
    for node in (node for node in nodes(e) if isinstance(node, Coefficient)):
        sides = {side_of(n) or FIRST for n in nodes(*node.arguments) if isinstance(n, Jet | Normal)}
        if sides - {node.side or FIRST}:
            raise WeakformError(
                f"The coefficient {node.label} takes its arguments from both sides of a facet. Put "
                "all of it inside jump or average, or write it as an expression."
            )
    values = {jet: variables.jet(replace(jet.slot, side=FIRST)) for jet in bare}
    values |= {h: (OnSide.of(h, FIRST) + OnSide.of(h, SECOND)) / 2 for h in (CELL_SIZE, HEIGHT)}
    return replace(integral, integrand=substitute(e, values))


def _has_one_value(e: sp.Expr, jet: Jet, variables: Variables, options: Options) -> bool:
    """Whether `e` feels only the part of it that does not jump."""
    slot, normal = jet.slot, variables.normal
    shared = options.elements[slot.component].shared
    if shared is Shared.VALUE and not slot.axes:
        return True
    if len(slot.axes) != 1 or slot.axes[0] >= DERIVED or shared in (Shared.MEAN, Shared.NOTHING):
        return False
    factors: Sequence[sp.Expr] = [
        derivative(e, variables.jet(replace(slot, axes=(i,)))) for i in range(variables.dim)
    ]
    if shared is Shared.NORMAL:
        pairs = itertools.combinations(zip(factors, normal), 2)
        return all(alike(f * m, g * n, variables) for (f, n), (g, m) in pairs)
    return alike(sp.Add(*(f * n for f, n in zip(factors, normal))), 0, variables)
