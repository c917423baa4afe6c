"""What the weak form takes for granted and only a mesh can confirm, as data for the runtime."""

from __future__ import annotations

from typing import Any

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.symbolic.atoms import Coefficient, Marker, Normal
from weakform.symbolic.calculus import contains, nodes, substitute
from weakform.symbolic.model import Ambiguity, Model
from weakform.symbolic.printing import brief


def premises(model: Model, formulas: Formulas) -> dict[str, list[dict[str, Any]]]:
    """Entries of the manifest. A module that takes nothing for granted has none."""
    continuous = [
        {
            "text": brief(e),
            "function": formulas.add("continuous", f"{brief(e)} must not jump.", [_generic(e)]),
            "in_time": in_time,
            "advice": advice,
        }
        for (e, in_time), advice in model.variables.continuous.items()
    ]
    everywhere = {condition.component for condition in model.conditions if not condition.parts}
    ambiguous = [
        _ambiguous(ambiguity, model, formulas)
        for ambiguity in model.ambiguities
        if ambiguity.component not in everywhere
    ]
    positive = [
        {"text": brief(e), "function": formulas.add("positive", f"{brief(e)} is positive.", [e])}
        for e in model.positive
    ]
    entries = {"CONTINUOUS": continuous, "AMBIGUOUS": ambiguous, "POSITIVE": positive}
    return {name: records for name, records in entries.items() if records}


def _generic(e: sp.Expr, keep: tuple[type, ...] = ()) -> sp.Expr:
    """With numbers that have no special property for the unknowns, and for other markers."""
    tags = {node.args[0] for node in nodes(e) if isinstance(node, Coefficient)}
    markers = (n for n in nodes(e) if isinstance(n, Marker) and not isinstance(n, keep))
    chosen = [marker for marker in markers if marker not in tags]
    return substitute(e, {marker: sp.Rational(7, 11 + 2 * k) for k, marker in enumerate(chosen)})


def _ambiguous(ambiguity: Ambiguity, model: Model, formulas: Formulas) -> dict[str, Any]:
    def settles(value: sp.Expr) -> bool:
        """Whether this value of the other unknown makes the two conditions one."""
        level = not contains(value, model.variables.coordinates)
        return level if ambiguity.tangential else value == 0

    about = f"Where this vanishes, {ambiguity.term} has no share in the natural condition."
    return {
        "component": ambiguity.component,
        "term": ambiguity.term,
        "flux": ambiguity.flux,
        "weight": formulas.add("weight", about, [_generic(ambiguity.weight, (Normal,))]),
        "settled_by": [
            k
            for k, c in enumerate(model.conditions)
            if c.component == ambiguity.component
            or (c.component == ambiguity.other and c.value is not None and settles(c.value))
        ],
    }
