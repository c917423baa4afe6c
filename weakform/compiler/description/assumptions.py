"""What the weak form takes for granted and only a mesh can confirm, as data for the runtime."""

from __future__ import annotations

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.compiler.kernels.terms import Operator
from weakform.modules.findings import Continuity, OpenCondition, Quantity
from weakform.symbolic.atoms import Coefficient, Marker, Normal, OnSide
from weakform.symbolic.calculus import contains, nodes, substitute
from weakform.symbolic.model import Ambiguity, Model
from weakform.symbolic.printing import brief
from weakform.symbolic.sides import jumping_switches, unsided
from weakform.symbolic.smoothness import switches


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


def one_valued(operator: Operator, formulas: Formulas) -> Quantity | None:
    """On inner facets, the factors with data that stand outside any jump or average."""
    variables, factors, names = formulas.variables, dict[sp.Expr, None](), dict[str, None]()
    for entry in operator.entries.values() if operator.integral.domain.sides > 1 else ():
        sided = [node for node in nodes(entry) if isinstance(node, Coefficient) and node.side]
        e = substitute(entry, {c: sp.Rational(5, 13 + 2 * k) for k, c in enumerate(sided)})
        bare = [node for node in nodes(e) if isinstance(node, Coefficient)]
        if bare := bare + jumping_switches(e, variables):
            # Switches that have a side go as a whole: with numbers, they would seem to have none.
            placed = [
                n
                for n in switches(e, variables.coordinates)
                if n not in bare and n.has(OnSide) and not n.has(*bare)
            ]
            factors[
                _generic(substitute(e, dict.fromkeys(placed, sp.Rational(3, 7))), (Normal,))
            ] = None
            names |= dict.fromkeys(brief(unsided(each, variables)) for each in bare)
    if not factors:
        return None
    text = " or ".join(names)
    about = f"Factors with {text}, which must have one value on an inner facet."
    return Quantity(text, formulas.add("one_valued", about, list(factors)))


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
