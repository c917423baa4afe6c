"""Telling boundary conditions apart, and turning those on the flux into integrals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from weakform.elements.domains import Facets
from weakform.errors import WeakformError
from weakform.symbolic.atoms import EXPLICIT, Measure, Normal, Parts, Slot, checked_parts
from weakform.symbolic.calculus import at_zero, derivative, differentiator, jets, nodes, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.intake import residuals
from weakform.symbolic.kinds.points import ON_THE_BOUNDARY, deltas_in
from weakform.symbolic.kinds.ties import FORMS, Directions, as_tie, completed, sliding
from weakform.symbolic.model import Condition, Equation, Integral, Tie
from weakform.symbolic.sides import require_inner
from weakform.symbolic.strong import check_rates, paired, split_equations
from weakform.symbolic.variables import Variables, quoting


@dataclass(frozen=True)
class Stated:
    """A condition `residual = 0` on some parts of the boundary, as the user wrote it."""

    parts: Parts
    residual: sp.Expr
    shift: sp.Expr = sp.S.Zero
    """A lowered expression that is taken off the residual, for a manufactured solution."""

    def lowered(self, variables: Variables) -> sp.Expr:
        return variables.lower(self.residual) - self.shift

    def __str__(self) -> str:
        return f"{self.residual} = 0 on {', '.join(map(repr, self.parts)) or 'the boundary'}"


def stated_conditions(boundary: object) -> tuple[Stated, ...]:
    if boundary is None:
        return ()
    if isinstance(boundary, Mapping):
        groups = [(checked_parts(key), given) for key, given in boundary.items()]
    else:
        groups = [((), boundary)]
    return tuple(
        Stated(parts, residual)
        for parts, given in groups
        for residual in residuals(given, "A boundary condition")
    )


def ordered(
    residuals: list[sp.Expr], stated: Sequence[Stated], variables: Variables
) -> list[sp.Expr]:
    """The equations as `paired` orders them, unless only the user's order suits the conditions."""
    if not stated or len(variables.unknowns) < 2:
        return residuals
    found = [jets(condition.lowered(variables)) for condition in stated]
    valued = {held[0].slot.component for held in found if len(held) == 1 and not held[0].slot.axes}
    better = paired(residuals, valued, variables)
    if better != residuals:
        try:
            apply_conditions(stated, split_equations(better, variables), variables)
        except WeakformError:
            return residuals
    return better


def apply_conditions(
    stated: Sequence[Stated], equations: Sequence[Equation], variables: Variables
) -> tuple[tuple[Condition, ...], tuple[Integral, ...], tuple[Tie, ...]]:
    conditions: list[Condition] = []
    integrals: list[Integral] = []
    ties: list[Tie] = []
    on_flux: dict[Parts, list[Stated]] = {}
    for condition in stated:
        with quoting(condition, "the condition"):
            residual = condition.lowered(variables)
            if any(isinstance(node, Measure) for node in nodes(residual)):
                raise WeakformError("a condition holds point by point, and takes no measure.")
            require_inner(residual, Facets())
            for delta in deltas_in(residual):
                raise WeakformError(f"{delta} {ON_THE_BOUNDARY}")
            if any(jet.slot.axes for jet in jets(residual)):
                on_flux.setdefault(condition.parts, []).append(condition)
            elif tie := as_tie(condition.parts, residual, str(condition), variables):
                ties.append(tie)
            else:
                conditions.append(_dirichlet(condition, residual))
    for parts, group in on_flux.items():
        with quoting(" and ".join(map(str, group)), "the condition"):
            lowered = [condition.lowered(variables) for condition in group]
            fluxes = _fluxes(lowered, equations, variables, sliding(ties, parts, variables))
            for component, (k, flux) in fluxes.items():
                conditions.append(Condition(parts, component, None, str(group[k])))
                test = variables.jet(Slot(True, component))
                integrals.append(Integral(Facets(parts), -flux * test, one_sided=True))
    check_overlap(conditions)
    return tuple(conditions), tuple(integrals), tuple(ties)


def _dirichlet(condition: Stated, residual: sp.Expr) -> Condition:
    found = jets(residual)
    if not found:
        raise WeakformError("there is no unknown in it. Write a value as sp.Eq(u, value).")
    jet = found[0]
    slope = derivative(residual, jet)
    if len(found) > 1 or jet.slot.rate or jet.slot.test or jets(slope) or slope == 0:
        raise WeakformError(FORMS)
    value = -at_zero(residual, [jet]) / slope
    if any(isinstance(node, Normal) for node in nodes(value)):
        raise WeakformError("a value cannot depend on the normal, which nodes do not have.")
    return Condition(condition.parts, jet.slot.component, value, str(condition))


def check_overlap(conditions: Sequence[Condition]) -> None:
    for k, first in enumerate(conditions):
        for second in conditions[:k]:
            shared = first.parts == second.parts or set(first.parts) & set(second.parts)
            if shared and (first.component, first.slope) == (second.component, second.slope):
                raise WeakformError(
                    f"Two conditions govern the same unknown on the same boundary: {second.text} "
                    f"and {first.text}. Keep one of them. If a system needs both, as a clamped "
                    "beam does, list the equation with this flux in the place of the other unknown."
                )


def normal_flux(equation: Equation, variables: Variables) -> sp.Expr:
    return sp.Add(*(entry * n for entry, n in zip(equation.flux, variables.normal)))


def _fluxes(
    conditions: list[sp.Expr],
    equations: Sequence[Equation],
    variables: Variables,
    slipping: Directions,
) -> dict[int, tuple[int, sp.Expr]]:
    """For each equation that the conditions govern: which condition does, and the boundary flux.

    The flux F.n loses the multiple of the conditions that cancels its normal derivatives.
    """
    check_rates(*conditions)
    if any(len(jet.slot.axes) > 1 for jet in jets(*conditions)):
        raise WeakformError("a boundary condition may hold first derivatives only.")
    fluxes = {i: normal_flux(e, variables) for i, e in enumerate(equations) if e.has_flux}
    if not fluxes:
        raise WeakformError(
            "a condition on a derivative needs a strong form of second order. In a weak form, "
            "write it as an integral with ds, and give only values as boundary=."
        )
    result: dict[int, tuple[int, sp.Expr]] = {}
    pending = []
    for k, condition in enumerate(conditions):
        # Most conditions prescribe a multiple of one flux; seeing that keeps expressions small.
        for i in (i for i in fluxes if i not in result):
            if (flux := _prescribed(fluxes[i], condition)) is not None:
                result[i] = k, flux
                break
        else:
            pending.append(k)
    if not pending:
        return result

    def slope(expression: sp.Expr, j: int) -> sp.Expr:
        along = dict(zip(variables.gradient(j), variables.normal))
        return differentiator(lambda symbol: along.get(symbol, 0))(expression)

    held = {jet.slot.component for k in pending for jet in jets(conditions[k]) if jet.slot.axes}
    involved = sorted(held & fluxes.keys() - result.keys())
    given = [conditions[k] for k in pending]
    if directions := slipping.get(tuple(involved)):
        given = completed(given, [fluxes[j] for j in involved], directions, variables)
    slopes = sp.Matrix([[slope(condition, j) for j in involved] for condition in given])
    if len(involved) != len(given) or identical(slopes.det(method="berkowitz"), sp.S.Zero):
        raise WeakformError(
            "this does not determine the normal derivative of each unknown that it holds. Give "
            "one condition to an unknown of second order, such as the whole traction vector."
        )
    adjugate, determinant = slopes.adjugate("berkowitz"), slopes.det(method="berkowitz")
    for k, i in zip([*pending, *[pending[-1]] * len(involved)], involved):
        weights = sp.Matrix([[slope(fluxes[i], j) for j in involved]]) * adjugate
        cancelling = sum(weight * condition for weight, condition in zip(weights, given))
        result[i] = k, fluxes[i] - cancelling / determinant
    return result


def _prescribed(flux: sp.Expr, condition: sp.Expr) -> sp.Expr | None:
    """flux - c * condition, if a factor c removes every derivative from it."""
    gradient = [jet for jet in jets(flux, condition) if jet.slot.axes]
    pairs = [(derivative(flux, jet), derivative(condition, jet)) for jet in gradient]
    top, bottom = next(pair for pair in pairs if pair[1] != 0)
    if top == 0 or not all(identical(a * bottom, b * top) for a, b in pairs):
        return None
    signs = (sign for sign in (sp.S.One, -sp.S.One) if identical(top, sign * bottom))
    factor = next(signs, None) or sp.factor_terms(top) / sp.factor_terms(bottom)
    if factor == 0 or any(jet.slot.axes for jet in jets(factor)):
        return None
    if any(isinstance(node, Normal) for node in nodes(factor)) and len(gradient) > 1:
        return None
    remainder = flux - factor * condition
    free: list[sp.Expr] = []
    varying: list[sp.Expr] = []
    for term in _distributed(remainder, gradient):
        (varying if any(jet.slot.axes for jet in jets(term)) else free).append(term)
    # What varies sums to a function without derivatives: its value at any regular gradient.
    for value in (sp.S.Zero, sp.S.One):
        left = substitute(sp.Add(*varying), dict.fromkeys(gradient, value))
        if not left.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            return sp.Add(*free) + (0 if identical(left, sp.S.Zero) else left)
    return remainder


def _distributed(expression: sp.Expr, gradient: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The terms of the expression, with factors taken into a sum that holds the gradient."""
    if expression.is_Add:
        return [term for part in expression.args for term in _distributed(part, gradient)]
    outer, inner = expression.as_independent(*gradient, EXPLICIT, as_Add=False)
    if inner.is_Add:
        return [outer * term for term in _distributed(inner, gradient)]
    return [expression]
