"""Choices of elements that do not suit a problem. Each error names one that does."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from weakform.elements.cells import named
from weakform.elements.choice import checked_element
from weakform.elements.domains import Cells
from weakform.elements.element import Element, Shared
from weakform.elements.families.lagrange import Lagrange
from weakform.errors import WeakformError, warn
from weakform.symbolic.atoms import CELL_SIZE
from weakform.symbolic.calculus import derivative, jets
from weakform.symbolic.identity import identical
from weakform.symbolic.intake import Unknown
from weakform.symbolic.methods.draft import Draft
from weakform.symbolic.model import Model, Tie
from weakform.symbolic.variables import Variables


def chosen_elements(variables: Variables, cell: str, degree: object) -> dict[str, Element]:
    """By the declared name of each unknown. A global one is a field of degree one, all tied."""
    reference = named(cell)
    if reference.dim != variables.dim:
        raise WeakformError(
            f"The coordinates are {variables.coordinates}, but {cell} cells have dimension "
            f"{reference.dim}. If one of the variables is time, pass it as time=."
        )
    declared = {u.declared or u.name: u for u in variables.unknowns or variables.tests}
    fields = [name for name, unknown in declared.items() if not unknown.uniform]
    given = list(degree) if isinstance(degree, list | tuple) else [degree] * len(fields)
    if len(given) not in (len(fields), len(declared)):
        told = [p.name if isinstance(p, Element) else p for p in given]
        kind = "degrees" if all(isinstance(p, int | Lagrange) for p in given) else "elements"
        told = [getattr(p, "degree", p) for p in given] if kind == "degrees" else told
        raise WeakformError(f"There are {len(fields)} unknowns, but the {kind} are {told}.")
    asked = dict(zip(fields if len(given) == len(fields) else declared, given))
    chosen = {
        n: checked_element(reference, 1 if u.uniform else asked[n]) for n, u in declared.items()
    }
    for name, unknown in declared.items():
        _require_fitting(name, unknown, chosen[name])
    return chosen


def _require_fitting(name: str, unknown: Unknown, element: Element) -> None:
    dim = element.cell.dim
    vector = unknown.entries or (unknown.vector and len(unknown.functions) == dim)
    if element.value_shape and not vector:
        pair = [element.name, f"DG{element.degree - 1}"]
        raise WeakformError(
            f"{element.name} is an element for a vector, an sp.Matrix of {dim} function(s), and "
            f'{name} is none. Give it one such as "P1" or "DG1".'
            + f" For the mixed form, make the flux an unknown too, and use element={pair}."
            * (element.shared is Shared.NORMAL)
        )


def check_form(draft: Draft, model: Model) -> None:
    """For a weak form that is taken as it stands."""
    joined = any(integral.domain.sides > 1 for integral in model.integrals)
    for condition in (c for c in draft.conditions if c.value is not None):
        if draft.jumps(k := condition.component):
            raise WeakformError(
                f"{draft.elements[k].name} has no unknowns on facets, so it cannot take the "
                f"condition {condition.text}. In a weak form, impose it with ds; or give the "
                "strong form, from which those terms are derived."
            )
    in_cells = (i.integrand for i in model.integrals if isinstance(i.domain, Cells))
    for jet in (j for j in jets(*in_cells) if j.slot.axes and draft.jumps(j.slot.component)):
        sized = any(i.integrand.has(CELL_SIZE) for i in model.integrals if not i.domain.on_facets)
        if not joined and not sized:
            raise WeakformError(
                f"The form holds {model.variables.restore(jet)}, but nothing joins the cells of "
                f"{draft.elements[jet.slot.component].name}. Add terms with omega.dS; or give the "
                "strong form, from which they are derived."
            )
    if not any(element.value_shape for element in draft.elements) and not joined:
        check_curls(draft, model)


def check_curls(draft: Draft, model: Model) -> None:
    """Nodal vectors lack the gradients that curl curl leaves alone, and its singular fields."""
    variables = draft.variables
    for first in (variables.owners.index(u) for u in variables.unknowns if u.vector):
        owner, dims = variables.owners[first], range(variables.dim)
        if len(owner.functions) != variables.dim or not _annuls_gradients(draft, first, dims):
            continue
        cause = (
            f"The equation for {owner.name} is of the kind curl(curl({owner.name})), for which "
            f"{draft.elements[first].name} elements"
        )
        advice = f'Use element="NED{draft.elements[first].degree}".'
        if model.eigenvalue is not None:
            raise WeakformError(f"{cause} give spurious modes. {advice}")
        warn(f"{cause} may converge to a wrong field, as at inner corners and interfaces. {advice}")


def _annuls_gradients(draft: Draft, first: int, dims: range) -> bool:
    """Whether its second derivatives are there, and vanish for each gradient."""
    present = False
    for equation in draft.equations[first : first + len(dims)]:
        sums: dict[tuple[int, ...], sp.Expr] = {}
        for a, j, b in itertools.product(dims, repeat=3):
            factor = derivative(equation.flux[a], draft.unknown(first + j, b))
            key, present = tuple(sorted((a, j, b))), present or factor != 0
            sums[key] = sums.get(key, 0) + factor
        if not all(identical(total, sp.S.Zero) for total in sums.values()):
            return False
    return present


def check_kinds(draft: Draft, model: Model, ties: Sequence[Tie]) -> None:
    for k, element in enumerate(draft.elements):
        bounds = (*model.lower[k : k + 1], *model.upper[k : k + 1])
        if element.value_shape and any(bound is not None for bound in bounds):
            raise WeakformError(
                f"An obstacle is not supported with {element.name}, which has no nodes."
            )
        for tie in (tie for tie in ties if k in tie.components):
            if element.value_shape or (draft.jumps(k) and not tie.periodic):
                raise WeakformError(
                    f"{element.name} cannot take the condition {tie.text}, which ties values on "
                    'the boundary together. Use an element such as "P2".'
                )
    if ties and any(element.value_shape for element in draft.elements):
        raise WeakformError(f"The condition {ties[0].text} is not supported beside RT, BDM or NED.")


def check_gauges(draft: Draft) -> None:
    """Where a wall fixes the tangential part of a vector, its multiplier must be level too."""
    variables, given = draft.variables, [c for c in draft.conditions if c.value is not None]
    for k, equation in enumerate(draft.equations):
        held = {jet.slot.component for jet in jets(*equation.flux, equation.rest)}
        if not held or any(draft.elements[j].shared is not Shared.TANGENT for j in held):
            continue
        if draft.elements[k].shared is not Shared.VALUE or variables.owners[k].uniform:
            continue
        own = [c.parts for c in given if c.component == k]
        for wall in (c for c in given if c.component in held and () not in own):
            if not own or set(wall.parts).difference(*own):
                name = draft.name(k)
                raise WeakformError(
                    f"{name} is a multiplier, and needs a value wherever {wall.text} holds: else "
                    f"its gradient takes up the load. Add sp.Eq({name}, 0) there."
                )


def as_rewritten(draft: Draft, model: Model) -> tuple[Tie, ...]:
    """Take over the conditions of a problem whose variables were changed."""
    for element in (element for element in draft.elements if element.value_shape):
        raise WeakformError(f"{element.name} is not supported after change_variables.")
    cells = [i for i in model.integrals if isinstance(i.domain, Cells)]
    if len(cells) > 1 or cells[0].parts:
        raise WeakformError("DG is not supported after a change of variables in a weak form.")
    draft.conditions += model.conditions
    draft.integrals += [i for i in model.integrals if i not in cells]
    return model.ties
