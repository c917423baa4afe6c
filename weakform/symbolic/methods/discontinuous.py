"""All that discontinuous elements add to the scalar equations of a problem."""

from __future__ import annotations

from dataclasses import replace

from weakform.errors import WeakformError
from weakform.symbolic.methods import interior_penalty, upwind
from weakform.symbolic.methods.draft import Draft


def join_cells(draft: Draft) -> None:
    """Values on the boundary become integrals, and the equations get their conservation form."""
    scalars = [k for k, element in enumerate(draft.elements) if not element.value_shape]
    scalars = [k for k in scalars if not draft.variables.owners[k].uniform]
    upwind.refuse_waves(draft)
    convection = {}
    for i in scalars:
        if draft.jumps(i) and not interior_penalty.diffuses(draft, i):
            draft.equations[i] = upwind.in_conservation_form(draft, i)
            # An equation of first order has no natural condition: its flux just leaves.
            draft.on_boundary((), -draft.outward(draft.equations[i].flux) * draft.test(i))
        convection[i] = upwind.Convection(draft, i)
        interior_penalty.join_cells(draft, i)
        convection[i].join_cells()
    for k, condition in enumerate(draft.conditions):
        j = condition.component
        if condition.value is None or not draft.jumps(j):
            continue
        if not interior_penalty.impose(draft, condition) and convection[j].speed == 0:
            raise WeakformError(
                f"{draft.elements[j].name} cannot take the condition {condition.text}: the "
                f"equation for {draft.name(j)} has neither diffusion nor convection to bring a "
                "value in. Give the flux or the traction there, or use a continuous element."
            )
        for each in convection.values():
            each.impose(condition)
        draft.conditions[k] = replace(condition, value=None, weak=True)
        draft.say("Values on the boundary are imposed weakly.")
