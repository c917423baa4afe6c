"""From a problem as it was stated, and an element for each unknown, to the weak form for those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from weakform.elements.element import Element, Shared
from weakform.errors import WeakformError
from weakform.symbolic.boundary import Stated, apply_conditions, check_overlap, normal_flux
from weakform.symbolic.calculus import derivative
from weakform.symbolic.kinds.points import with_points, without_deltas
from weakform.symbolic.kinds.ties import flux_jumps
from weakform.symbolic.kinds.totals import total_integrals
from weakform.symbolic.methods import discontinuous, suitability, vector_conditions
from weakform.symbolic.methods.draft import Draft
from weakform.symbolic.methods.fourth_order import Bending, laplacian_share
from weakform.symbolic.methods.interior_penalty import diffuses, hold_rotations
from weakform.symbolic.methods.moments import order_of, split_fourth_order
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.methods.vector_equations import arrange, vectors_of
from weakform.symbolic.model import Equation, Model, Tie
from weakform.symbolic.strong import absorbed, split_equation
from weakform.symbolic.weak import by_parts, merged

Elements = Mapping[str, Element]
"""By the name of each unknown."""


def is_fourth_order(statement: Statement) -> bool:
    variables = statement.model.variables
    return max((order_of(each, variables) for each in statement.residuals), default=0) == 4


def is_derived(statement: Statement, elements: Elements) -> bool:
    """Whether its equations need more than Lagrange's weak form."""
    shared = {element.shared for element in elements.values()} - {Shared.VALUE, Shared.MEAN}
    return not statement.weak and (bool(shared) or is_fourth_order(statement))


def for_elements(statement: Statement, elements: Elements) -> Model:
    """The statement's own model, if the elements ask for no other."""
    model = statement.model
    if statement.remade is not None:
        return statement.remade(elements)
    if model.settled:
        return model
    if is_derived(statement, elements):
        return derived(statement, elements)[0]
    draft = Draft(model.variables, [elements[owner.name] for owner in model.variables.owners])
    ties, integrals = model.ties, model.integrals
    if vectors := vectors_of(draft):
        others = vector_conditions.apply(draft, vectors, statement.stated)
        conditions, _, ties = apply_conditions(others, (), model.variables)
        draft.conditions += conditions
    elif statement.refusal:
        raise WeakformError(statement.refusal)
    else:
        draft.conditions += model.conditions
    draft.equations += model.equations
    suitability.check_form(draft, model)
    if not statement.weak:
        hold_rotations(draft)
    plain = all(element.shared is Shared.VALUE for element in draft.elements)
    if plain and all(each.domain.sides == 1 for each in integrals):
        return model
    return _finished(replace(model, integrals=merged([*integrals, *draft.integrals])), draft, ties)


def derived(
    statement: Statement, elements: Elements, sources: Sequence[sp.Expr] = ()
) -> tuple[Model, Draft]:
    """`sources` are lowered, and are taken off the equations."""
    model, stated = statement.model, statement.stated
    variables = model.variables.afresh() if statement.residuals else model.variables.copy()
    draft = Draft(variables, [elements[owner.name] for owner in variables.owners])
    bending = _split(draft, statement)
    for k, source in enumerate(sources):
        draft.equations[k] = replace(draft.equations[k], rest=draft.equations[k].rest - source)
    vectors = vectors_of(draft)
    if statement.residuals:
        arrange(draft, vectors)
        stated = vector_conditions.apply(draft, vectors, stated)
        for each in bending:
            stated = each.apply(stated)
        ties = _plain_conditions(draft, stated)
        suitability.check_gauges(draft)
        totals = statement.totals.items()
        draft.integrals += [i for k, e in totals for i in total_integrals(e, k, variables)]
    else:
        ties = suitability.as_rewritten(draft, model)
    for each in bending:
        each.join_cells()
        each.note_natural()
    if any(map(draft.jumps, range(variables.size))):
        discontinuous.join_cells(draft)
    hold_rotations(draft)
    integrals = with_points([by_parts(draft.equations, variables), *draft.integrals], variables)
    equations = tuple(map(without_deltas, draft.equations))
    model = replace(model, variables=variables, equations=equations, integrals=integrals)
    return _finished(model, draft, ties), draft


def _split(draft: Draft, statement: Statement) -> list[Bending]:
    variables, written = draft.variables, {}
    if not statement.residuals:
        draft.equations += statement.model.equations
        return []
    tangential = [
        f for f, e in zip(variables.functions[False], draft.elements) if e.shared is Shared.TANGENT
    ]
    for k, (residual, element) in enumerate(zip(statement.residuals, draft.elements)):
        if order_of(residual, variables) == 4:
            share = laplacian_share(statement.stated, k, variables)
            equation, written[k] = split_fourth_order(residual, variables, share)
        else:
            always = element.shared not in (Shared.VALUE, Shared.MEAN) or residual.has(*tangential)
            equation = split_equation(residual, variables, always)
        draft.equations.append(equation)
    scalars = [
        not e.value_shape and k not in written and diffuses(draft, k)
        for k, e in enumerate(draft.elements)
    ]
    pressed = absorbed(draft.equations, variables) if any(scalars) else draft.equations
    draft.equations[:] = [
        new if own else old for old, new, own in zip(draft.equations, pressed, scalars)
    ]
    return [Bending(draft, k, known) for k, known in written.items()]


def _plain_conditions(draft: Draft, stated: Sequence[Stated]) -> tuple[Tie, ...]:
    """Those that are read as for Lagrange's elements."""
    variables, none = draft.variables, Equation((sp.S.Zero,) * draft.variables.dim, sp.S.Zero)
    equations = [
        none if e.value_shape or own.moment or (draft.jumps(k) and not diffuses(draft, k)) else own
        for k, (e, own) in enumerate(zip(draft.elements, draft.equations))
    ]
    conditions, integrals, ties = apply_conditions(stated, equations, variables)
    draft.conditions += conditions
    draft.integrals += [*integrals, *flux_jumps(ties, equations, variables)]
    for k, equation in enumerate(equations):
        draft.natural.append((-normal_flux(equation, variables) * draft.test(k), draft.governed(k)))
    return ties


def _finished(model: Model, draft: Draft, ties: Sequence[Tie]) -> Model:
    check_overlap([c for c in draft.conditions if not c.elsewhere])
    joined = any(integral.domain.sides > 1 for integral in model.integrals)
    suitability.check_kinds(draft, model, ties)
    conditions = tuple(draft.conditions)
    return replace(
        model,
        conditions=conditions,
        ties=tuple(tie for tie in ties if not any(map(draft.jumps, tie.components))),
        seams=_seams(draft, ties) if joined else (),
        typed=model.typed and replace(model.typed, outcome=(model.integrals, conditions)),
        method=tuple(draft.method),
        caveats=tuple(draft.caveats),
        settled=True,
    )


def _seams(draft: Draft, ties: Sequence[Tie]) -> tuple[Tie, ...]:
    """One tie for each pair of sides that are to be joined like inner facets."""
    fields = {k for k, owner in enumerate(draft.variables.owners) if not owner.uniform}
    found = {tie.parts: tie for tie in ties if tie.periodic}
    for parts in found:
        own = [tie for tie in ties if tie.periodic and tie.parts == parts]
        for tie in own:
            factors = [derivative(tie.residual, value) for value in tie.values]
            shifted = tie.offset != 0 and draft.jumps(tie.components[0])
            plain = len(set(tie.components)) == 1 and sp.Add(*factors) == 0 and not shifted
            if not plain or {k for each in own for k in each.components} != fields:
                raise WeakformError(
                    f"The periodic condition {tie.text} is not supported with terms on inner "
                    "facets, as for DG or fourth order. It must hold for all unknowns, and be "
                    "plain: sp.Eq(u, u.subs(x, x + 1))."
                )
    return tuple(found.values())
