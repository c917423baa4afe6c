"""What the weak form takes for granted and only a mesh can confirm, as data for the runtime."""

from __future__ import annotations

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.modules.manifest import Continuity, OpenCondition, Quantity
from weakform.symbolic.atoms import Coefficient, Marker, Normal
from weakform.symbolic.calculus import contains, nodes, substitute
from weakform.symbolic.model import Ambiguity, Model
from weakform.symbolic.printing import brief


def continuities(model: Model, formulas: Formulas) -> tuple[Continuity, ...]:
    return tuple(
        Continuity(
            brief(e),
            formulas.add("continuous", f"{brief(e)} must not jump.", [_generic(e)]),
            advice,
            in_time,
        )
        for (e, in_time), advice in model.variables.continuous.items()
    )


def open_conditions(model: Model, formulas: Formulas) -> tuple[OpenCondition, ...]:
    everywhere = {condition.component for condition in model.conditions if not condition.parts}
    return tuple(
        _ambiguous(ambiguity, model, formulas)
        for ambiguity in model.ambiguities
        if ambiguity.component not in everywhere
    )


def positives(model: Model, formulas: Formulas) -> tuple[Quantity, ...]:
    return tuple(
        Quantity(brief(e), formulas.add("positive", f"{brief(e)} is positive.", [e]))
        for e in model.positive
    )


def _generic(e: sp.Expr, keep: tuple[type, ...] = ()) -> sp.Expr:
    """With numbers that have no special property for the unknowns, and for other markers."""
    tags = {node.args[0] for node in nodes(e) if isinstance(node, Coefficient)}
    markers = (n for n in nodes(e) if isinstance(n, Marker) and not isinstance(n, keep))
    chosen = [marker for marker in markers if marker not in tags]
    return substitute(e, {marker: sp.Rational(7, 11 + 2 * k) for k, marker in enumerate(chosen)})


def _ambiguous(ambiguity: Ambiguity, model: Model, formulas: Formulas) -> OpenCondition:
    def settles(value: sp.Expr) -> bool:
        """Whether this value of the other unknown makes the two conditions one."""
        level = not contains(value, model.variables.coordinates)
        return level if ambiguity.tangential else value == 0

    about = f"Where this vanishes, {ambiguity.term} has no share in the natural condition."
    weight = formulas.add("weight", about, [_generic(ambiguity.weight, (Normal,))])
    settling = tuple(
        k
        for k, c in enumerate(model.conditions)
        if c.component == ambiguity.component
        or (c.component == ambiguity.other and c.value is not None and settles(c.value))
    )
    return OpenCondition(ambiguity.component, ambiguity.term, ambiguity.flux, weight, settling)
