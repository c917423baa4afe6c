"""Diffusion with discontinuous elements: the symmetric interior penalty method.

The penalty holds the derivative of the normal flux by the normal slope, over the cell's height.
It thereby has the units, the sign and the anisotropy of the flux, on each side of a facet.
"""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from weakform.elements.element import Shared
from weakform.errors import WeakformError
from weakform.symbolic.atoms import HEIGHT, Average, Jet, Jump
from weakform.symbolic.calculus import derivative, substitute
from weakform.symbolic.methods.draft import Draft, dot, penalty, slopes_in
from weakform.symbolic.model import Condition
from weakform.symbolic.sides import plainly


def diffuses(draft: Draft, i: int) -> bool:
    return bool(slopes_in(*draft.equations[i].flux))


def _responses(draft: Draft, i: int) -> dict[Jet, list[sp.Expr]]:
    """For each unknown or rate that may jump, the flux of equation i for a unit normal slope."""
    variables, flux, found = draft.variables, draft.equations[i].flux, {}
    for slot in (jet.slot for jet in slopes_in(*flux) if draft.jumps(jet.slot.component)):
        if not (element := draft.elements[slot.component]).degree:
            raise WeakformError(
                f"{element.name} has no gradient, so it cannot carry the diffusion of "
                f'{draft.name(slot.component)}. Use "DG1", or make the flux an unknown too, with '
                'element=["RT1", "DG0"].'
            )
        gradient = [variables.jet(replace(slot, axes=(b,))) for b in range(variables.dim)]
        found[variables.jet(replace(slot, axes=()))] = [
            draft.outward(derivative(entry, jet) for jet in gradient) for entry in flux
        ]
    return found


def join_cells(draft: Draft, i: int) -> None:
    """The terms of equation i on inner facets, but for those of convection."""
    v, gradient, terms = draft.test(i), draft.variables.gradient(i, True), []
    if draft.jumps(i):
        flux = draft.outward(draft.equations[i].flux)
        terms.append((-Average(flux) if diffuses(draft, i) else Average(-flux)) * Jump(v))
    for u, response in _responses(draft, i).items():
        terms.append(-Average(dot(response, gradient)) * Jump(u))
        size = max(penalty(draft.elements[k]) for k in (i, u.slot.component))
        terms += [
            size
            * Average(plainly(draft.outward(response), draft.variables) / HEIGHT)
            * Jump(u)
            * Jump(v)
        ] * draft.jumps(i)
        draft.say("Symmetric interior penalty; h_n is the height of a cell over the facet.")
    draft.on_inner_facets(sp.Add(*terms))


def impose(draft: Draft, condition: Condition) -> bool:
    """Nitsche's terms for a value. Whether the unknown diffuses, so that there are any."""
    j, variables, value = condition.component, draft.variables, condition.value
    terms, held = [], False
    responses = [_responses(draft, i) for i in range(variables.size)]
    # The diagonal of a definite matrix, times the number of its rows, is no less than the whole.
    rows = len({u.slot.component for u in responses[j]})
    for i, of_equation in enumerate(responses):
        for u, response in ((u, r) for u, r in of_equation.items() if u.slot.component == j):
            gap = value
            for _ in range(u.slot.rate):
                gap = derivative(gap, variables.time)
            gap = u - gap
            terms.append(-dot(response, variables.gradient(i, True)) * gap)
            if i == j:
                # A conductivity may vanish inside, and yet not at the value on the boundary.
                inside, held = plainly(draft.outward(response), variables), True
                both = inside + substitute(inside, {draft.unknown(j): value})
                terms.append(
                    rows * penalty(draft.elements[j]) * both / HEIGHT * gap * draft.test(j)
                )
    if held:
        terms.append(-draft.outward(draft.equations[j].flux) * draft.test(j))
        draft.on_boundary(condition.parts, sp.Add(*terms))
    return held


def hold_rotations(draft: Draft) -> None:
    """Crouzeix-Raviart vectors lack Korn's inequality, unless their jumps cost some shear."""
    variables = draft.variables
    for i, (equation, owner) in enumerate(zip(draft.equations, variables.owners)):
        others = (jet.slot.component for jet in slopes_in(*equation.flux))
        coupled = any(k != i and variables.owners[k] is owner for k in others)
        if coupled and variables.dim > 1 and draft.elements[i].shared is Shared.MEAN:
            across = (i - variables.owners.index(owner) + 1) % variables.dim
            shear = derivative(equation.flux[across], draft.unknown(i, across))
            draft.on_inner_facets(
                Average(shear / HEIGHT) * Jump(draft.unknown(i)) * Jump(draft.test(i))
            )
            for c in (c for c in draft.conditions if c.component == i and c.value is not None):
                gap = draft.unknown(i) - c.value
                draft.on_boundary(c.parts, shear / HEIGHT * gap * draft.test(i))
            draft.say(
                "Jumps are penalised, lest cells turn; h_n is the height of a cell over the facet."
            )
