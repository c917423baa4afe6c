"""Conditions that tie several values together: periodic, slip, and to a global unknown."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from weakform.elements.domains import Facets
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Image, Normal, Parts, Slot
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, nodes, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.model import Equation, Integral, Tie
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import is_affine

FORMS = (
    "a condition with no derivative in space must give the value of one unknown. Write it as "
    "sp.Eq(u, value), where the value may be linear in global unknowns; or as a periodic one, "
    "sp.Eq(u, u.subs(x, x + 1)); or along a direction of a vector, sp.Eq(w.dot(omega.normal), 0)."
)


def as_tie(parts: Parts, residual: sp.Expr, text: str, variables: Variables) -> Tie | None:
    """None for a condition that is about the value of one component alone."""
    tie, found = Tie(parts, residual, text), jets(residual)
    owners = {variables.owners[jet.slot.component] for jet in found}
    fields = [owner for owner in owners if not owner.uniform]
    along_normal = residual.has(Normal) and all(
        derivative(residual, jet).has(Normal) for jet in found
    )
    if not tie.periodic and len(found) < 2 and not (along_normal and fields and fields[0].vector):
        if found and not fields:
            raise WeakformError(f"{found[0]} is one number, so it takes an equation, not a value.")
        return None
    factors = [derivative(residual, value) for value in tie.values]
    if (
        any(jet.slot.axes or jet.slot.rate or jet.slot.test for jet in found)
        or not is_affine(residual, tie.values, factors)
        or (len(tie.values) < 2 if tie.periodic else len(fields) != 1)
    ):
        raise WeakformError(FORMS)
    if contains(sp.Tuple(*factors), [variables.time]):
        raise WeakformError(
            "the factors of the unknowns must not depend on time. What is added to them may."
        )
    if residual.has(Normal) and (tie.periodic or not fields[0].vector):
        raise WeakformError("only a direction of a vector can depend on the normal.")
    if len({node.key[1] for node in nodes(residual) if isinstance(node, Image)}) + bool(
        fields
    ) not in ((2,) if tie.periodic else (1,)):
        raise WeakformError("a periodic condition joins two points, no more and no fewer.")
    return tie


def flux_jumps(
    ties: Sequence[Tie], equations: Sequence[Equation], variables: Variables
) -> list[Integral]:
    """A flux that holds a value jumps with it across a period, as a stress does with a pressure."""
    periodic = [tie for tie in ties if tie.periodic]
    tied = {k for tie in periodic for k in tie.components}
    fluxes = sp.Add(
        *(
            entry * n * variables.jet(Slot(True, k))
            for k in sorted(tied)
            for entry, n in zip(equations[k].flux, variables.normal)
        )
    )
    across: dict[Parts, dict[sp.Expr, sp.Expr]] = {}
    for tie in periodic:
        here = [j for j in jets(tie.residual) if not variables.owners[j.slot.component].uniform]
        added = at_zero(tie.residual, [*here, *tie.residual.atoms(Image)])
        felt = contains(fluxes, (variables.jet(Slot(False, k)) for k in tie.components))
        if added != 0 and felt and len(here) != 1:
            raise WeakformError(
                f"The flux jumps with the value in {tie.text}. Write that with one unknown at the "
                "named side itself, as sp.Eq(p, p.subs(x, x + 1) + jump)."
            )
        if added != 0 and felt:
            there = here[0] + added / derivative(tie.residual, here[0])
            across.setdefault(tie.parts, {})[here[0]] = there
    return [
        Integral(Facets(parts), _change(fluxes, values), one_sided=True)
        for parts, values in across.items()
    ]


def _change(e: sp.Expr, values: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    slopes = [derivative(e, jet) for jet in values]
    if not is_affine(e, list(values), slopes):
        return substitute(e, values) - e
    return sp.Add(*(slope * (new - old) for slope, (old, new) in zip(slopes, values.items())))


Directions = dict[tuple[int, ...], list[list[sp.Expr]]]


def sliding(ties: Sequence[Tie], parts: Parts, variables: Variables) -> Directions:
    """By the components of a vector, the directions in which it is held on these parts."""
    found: Directions = {}
    for tie in ties:
        same = set(parts) <= set(tie.parts) if parts and tie.parts else not tie.parts
        held = [jet for jet in jets(tie.residual) if variables.owners[jet.slot.component].vector]
        if same and not tie.periodic and len(held) == variables.dim:
            factors = [derivative(tie.residual, jet) for jet in held]
            found.setdefault(tuple(jet.slot.component for jet in held), []).append(factors)
    return found


def completed(
    conditions: list[sp.Expr],
    fluxes: list[sp.Expr],
    directions: list[list[sp.Expr]],
    variables: Variables,
) -> list[sp.Expr]:
    """With conditions on the flux in the held directions, which no test function feels."""
    normal = variables.normal

    def along(direction: Sequence[sp.Expr], vector: list[sp.Expr]) -> sp.Expr:
        return sp.Add(*(a * b for a, b in zip(direction, vector)))

    def is_normal(direction: list[sp.Expr]) -> bool:
        return all(identical(f * normal[0], direction[0] * n) for f, n in zip(direction, normal))

    if len(conditions) + len(directions) == len(fluxes):
        return [*conditions, *(along(normal if is_normal(d) else d, fluxes) for d in directions)]
    if len(conditions) != len(fluxes) or not any(map(is_normal, directions)):
        return conditions
    gap = along(normal, fluxes) - along(normal, conditions)
    return [condition + n * gap for n, condition in zip(normal, conditions)]


def levelled(ties: Sequence[Tie], variables: Variables) -> dict[int, set[str | int | None]]:
    """For each component that follows global unknowns, on which parts; None is the whole."""
    found: dict[int, set[str | int | None]] = {}
    for tie in ties:
        slots: list[Slot] = [jet.slot for jet in jets(tie.residual)]
        fields = [slot.component for slot in slots if not variables.owners[slot.component].uniform]
        if not tie.periodic and len(fields) == 1 < len(slots):
            found.setdefault(fields[0], set()).update(tie.parts or [None])
    return found
