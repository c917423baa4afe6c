"""At fourth order: whether boundary terms vanish for all that meets the intended conditions."""

from __future__ import annotations

import itertools

import sympy as sp

from weakform.symbolic.atoms import Jet, Slot
from weakform.symbolic.calculus import at_zero, derivative, jets, substitute
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import is_affine
from weakform.verification.comparing.differences import differing, shown
from weakform.verification.comparing.floats import held_apart, with_floats_apart
from weakform.verification.comparing.probes import Probe


def compare(
    found: Statement, meant: Statement, terms: sp.Expr, probe: Probe, notes: list[str]
) -> list[str]:
    """`terms` are the integrands of the form in the place of the probe."""
    variables, place = found.model.variables, probe.place
    where = place.title("the rest of the boundary")
    ours, theirs = (
        [
            e
            for c in each.stated
            if place.has(c.parts) and _order(e := held_apart(c.lowered(variables)))
        ]
        for each in (found, meant)
    )
    if not found.weak:
        return [
            f"The condition {shown(e)} = 0 on {where} is {fault}"
            for own, other, fault in ((ours, theirs, "not meant"), (theirs, ours, "missing"))
            for e in own
            if not any(_proportional(e, each, probe) for each in other)
        ]
    bent = [k for k, equation in enumerate(found.model.equations) if equation.moment]
    held = {c.component for c in found.model.conditions if place.has(c.parts)}
    orders = [_order(e) for e in theirs]
    if not place.outer:
        return []
    if variables.size > 1 or not bent or (variables.dim > 1 and (not held or orders != [1])):
        notes.append(f"The terms of fourth order on {where} were not compared: it is not clamped.")
        return []
    return [
        difference.line(f"In the condition on {where}", at)
        for at, left in _left_over(found, terms, bool(held))
        for difference in differing(_under(left, theirs, probe), sp.S.Zero, probe)
    ]


def _order(e: sp.Expr) -> int:
    return max((len(jet.slot.axes) for jet in jets(e)), default=0)


def _proportional(first: sp.Expr, second: sp.Expr, probe: Probe) -> bool:
    top = max(
        jets(first), key=lambda j: (len(j.slot.axes), not probe.vanishes(derivative(first, j)))
    )
    a, b = derivative(first, top), derivative(second, top)
    return not probe.vanishes(b) and probe.vanishes(first * b - second * a)


def _left_over(found: Statement, terms: sp.Expr, held: bool) -> list[tuple[str, sp.Expr]]:
    """The factor of each derivative of the test function that is free on the boundary."""
    variables, equation = found.model.variables, found.model.equations[0]
    gradient, normal = variables.gradient(0, test=True), variables.normal
    pairs = itertools.product(gradient, normal)
    whole = terms + sp.Add(*(m * v * n for m, (v, n) in zip(equation.moment, pairs)))
    test = variables.jet(Slot(True, 0))
    left = [
        (f" for dn({test})", sp.Add(*(derivative(whole, v) * n for v, n in zip(gradient, normal))))
    ]
    higher = (jet for jet in jets(whole, test=True) if len(jet.slot.axes) > 1)
    left += [(f" for {jet}", derivative(whole, jet)) for jet in higher]
    if not held:
        shear = equation.flux[0] - variables.divergence(equation.moment)
        left.append(("", derivative(whole, test) + shear * normal[0]))
    return left


def _under(e: sp.Expr, conditions: list[sp.Expr], probe: Probe) -> sp.Expr:
    """With the highest normal derivative in each condition put in terms of the others."""
    variables = probe.sizes.variables
    if variables.dim == 1:  # A missing condition is natural: no moment, or no shear.
        conditions = [*conditions, *_natural(conditions, probe)]
    for condition in sorted(conditions, key=_order, reverse=True):
        top = [jet for jet in jets(condition) if len(jet.slot.axes) == _order(condition)]
        shares = {jet: _along_normal(jet, variables) for jet in top}
        slope = sp.Add(*(derivative(condition, jet) * share for jet, share in shares.items()))
        if is_affine(condition, top, [slope]) and variables.dim == 1:
            e = substitute(e, {top[0]: -at_zero(condition, top) / derivative(condition, top[0])})
        elif is_affine(condition, top, [slope]):
            e = substitute(e, {jet: jet - s * condition / slope for jet, s in shares.items()})
    return e


def _natural(conditions: list[sp.Expr], probe: Probe) -> list[sp.Expr]:
    variables, equation = probe.sizes.variables, with_floats_apart(probe.sizes.model).equations[0]
    orders = {*map(_order, conditions), *[0] * len(probe.values)}
    shear = equation.flux[0] - variables.divergence(equation.moment)
    return [
        e for e, set_by in ((equation.moment[0], {1, 2}), (shear, {0, 3})) if not set_by & orders
    ]


def _along_normal(jet: Jet, variables: Variables) -> sp.Expr:
    return sp.Mul(*(variables.normal[axis] for axis in jet.slot.axes))
