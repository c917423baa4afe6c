"""The whole manufactured model, for some elements: which source and which data it gets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from weakform.symbolic.atoms import Region, Slot
from weakform.symbolic.calculus import jets, nodes, substitute
from weakform.symbolic.methods.derivation import Elements, is_derived
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.model import Model
from weakform.symbolic.smoothness import rough_parts
from weakform.verification import kinds, loads
from weakform.verification.comparing.comparison import Comparison
from weakform.verification.comparing.conditions import imposes_weakly
from weakform.verification.setting import Target
from weakform.verification.stabilised import stabilising_load, unstabilised


def manufactured_model(
    statement: Statement,
    elements: Elements,
    target: Target,
    given: Mapping[str, object],
    compared: Comparison | None = None,
) -> tuple[Model, list[sp.Expr]]:
    """And its added source, which comes from the intended problem if there is one."""
    variables = statement.model.variables
    exact = loads.Exact(target.solution, variables)
    model, others = kinds.apart(statement.model)
    statement = meant = replace(statement, model=model)
    factors, given = [sp.S.One] * variables.size, {**model.defaults, **given}
    if compared is not None:
        meant = replace(compared.meant, model=kinds.apart(compared.meant.model)[0])
        factors = compared.factors
    # The solution need not be periodic, and only the weak form has its jump across a seam.
    smooth = loads.has_smooth_flux(meant.model, given) and not model.seams
    smooth &= not any(
        isinstance(n, Region) for e in model.equations for n in nodes(*e.flux, e.rest)
    )
    smooth &= not (target.contact and _flux_switches(meant.model)) and not target.kinked
    if is_derived(statement, elements):
        if smooth and statement.residuals:
            source = loads.sources(statement, exact, True)
            model, source = loads.with_contact(model, exact, source, target.contact)
            made = loads.derived_anew(replace(statement, model=model), elements, exact, source)
            return kinds.rejoined(*kinds.apart(made), exact), source
        smooth = False
    data = None
    if not smooth:  # The load is the weak form itself.
        source = loads.sources(statement, exact, False)
    else:
        source = [f * s for f, s in zip(factors, loads.sources(meant, exact, True))]
        data = loads.boundary_data(replace(statement, model=unstabilised(model)), exact)
    if smooth and compared is not None and _shows_on_the_boundary(compared, model):
        tests = (variables.jet(Slot(True, k)) for k in range(variables.size))
        scaled = {v: f * v for v, f in zip(tests, factors)}
        data = [
            replace(each, integrand=substitute(each.integrand, scaled))
            for each in loads.boundary_data(meant, exact)
        ]
    model, source = loads.with_contact(model, exact, source, target.contact)
    if data is not None:
        load = stabilising_load(model, source)
        data.append(replace(load, integrand=exact(load.integrand)))
    return kinds.rejoined(loads.manufactured(model, exact, source, data), others, exact), source


def _flux_switches(model: Model) -> bool:
    """With the value of an unknown, as in Abs(u) grad(u): the source then jumps."""
    flux = sp.Tuple(*(entry for equation in model.equations for entry in equation.flux))
    return bool(rough_parts(flux, [jet for jet in jets(flux) if not jet.slot.axes]))


def _shows_on_the_boundary(compared: Comparison, model: Model) -> bool:
    """Whether data for the intended conditions would let the rates show what differs."""
    plain = not (model.settled or imposes_weakly(model) or compared.meant.refusal)
    plain &= not any(equation.moment for equation in model.equations)
    return plain and compared.of_conditions
