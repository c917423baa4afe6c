"""What a module says about its equations, so that the runtime can judge whether they are well
posed."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.modules.manifest import Component, Couplings, Formula, Slope
from weakform.symbolic.atoms import Coefficient, Region, Slot
from weakform.symbolic.boundary import normal_flux
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, nodes
from weakform.symbolic.model import Model


def _steady(e: sp.Expr) -> sp.Expr:
    return at_zero(e, [jet for jet in jets(e) if jet.slot.rate])


def with_structure(component: Component, k: int, model: Model, formulas: Formulas) -> Component:
    """The record of component k, with what its equation adds."""
    variables, equation = model.variables, model.equations[k]
    unknown = variables.jet(Slot(False, k))
    # (axis of the test function, unknown, its axis, its order in time); -1 for no derivative
    factors = {
        (test, jet.slot.component, (*jet.slot.axes, -1)[0], jet.slot.rate): factor
        for test, part in enumerate([equation.rest, *equation.flux], -1)
        for jet in jets(part)
        if not variables.owners[jet.slot.component].uniform
        if not jet.slot.vector
        if len(jet.slot.axes) < 2 and (factor := derivative(part, jet)) != 0
    }
    leading = sp.Tuple(*(f for (i, _, a, rate), f in factors.items() if rate or min(i, a) >= 0))
    slopes = [jet for jet in jets(*equation.flux) if jet.slot.axes or jet.slot.rate]
    couplings = None
    if factors and variables.size > 1 or any(rate and max(i, a) >= 0 for i, _, a, rate in factors):
        about = f"The factor of each term in the linearised equation for {unknown}."
        stem, steady = formulas.of_component("couplings", k), list(map(_steady, factors.values()))
        couplings = Couplings(tuple(factors), formulas.add(stem, about, steady))
    return replace(
        component,
        leading=("time",) * contains(leading, [variables.time])
        + ("unknown",) * bool(jets(leading)),
        uniform=not any(
            isinstance(node, Coefficient | Region) or node in variables.coordinates
            for node in nodes(*(f for (i, _, a, _), f in factors.items() if max(i, a) >= 0))
        ),
        reacts=any(a < 0 and not rate for _, _, a, rate in factors),
        flux_convects=any(
            at_zero(f, slopes) not in (0, sp.nan, sp.zoo)
            for (i, *rest), f in factors.items()
            if i >= 0 and rest == [k, -1, 0]
        ),
        couplings=couplings,
        slopes=_slopes(k, model, formulas),
        flux=_flux(k, model, formulas),
    )


def _flux(k: int, model: Model, formulas: Formulas) -> Formula | None:
    equation = model.equations[k]
    valued = any(c.component == k and c.value is not None for c in model.conditions)
    valued |= any(k in tie.components and not tie.periodic for tie in model.ties)
    if not valued or not equation.has_flux:
        return None
    about = "The flux, by which parts of the boundary share a reaction where they meet."
    return formulas.add(formulas.of_component("flux", k), about, list(map(_steady, equation.flux)))


def _slopes(k: int, model: Model, formulas: Formulas) -> tuple[Slope, ...]:
    """The conditions on the flux of equation k that a vanishing coefficient could undo."""
    variables, equation, found = model.variables, model.equations[k], []
    stated = {c.parts for c in model.conditions if c.component == k and c.value is None}
    flux, stated = normal_flux(equation, variables), set() if model.method else stated
    for integral in model.integrals:
        if integral.domain.measure == "ds" and integral.parts in stated:
            given = -derivative(integral.integrand, variables.jet(Slot(True, k)))
            parts, gradient = (equation.rest, *equation.flux), variables.gradient(k)
            constant = all(derivative(e, jet).is_number for e in parts for jet in gradient)
            if given != 0 and not constant:
                about = "The flux that a condition prescribes, and that of the solution."
                function = formulas.add(
                    formulas.of_component("boundary_flux", k),
                    about,
                    [_steady(given), _steady(flux)],
                )
                found.append(Slope(integral.parts, function))
    return tuple(found)
