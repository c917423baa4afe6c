"""Weak forms: from equations, from what a user wrote, and back to equations."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy as sp

from weakform.elements.domains import Cells, IntegrationDomain, Point
from weakform.errors import WeakformError
from weakform.symbolic.atoms import CELL_SIZE, Across, Jet, Measure, Normal, Region, Slot
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, nodes
from weakform.symbolic.identity import identical
from weakform.symbolic.model import Equation, Integral
from weakform.symbolic.sides import require_inner, sided
from weakform.symbolic.smoothness import rough_parts
from weakform.symbolic.strong import check_rates
from weakform.symbolic.variables import Variables, quoting


def by_parts(equations: Sequence[Equation], variables: Variables) -> Integral:
    """The cell integral flux . grad(v) + rest v, summed over the equations."""
    terms = []
    for component, equation in enumerate(equations):
        gradient = variables.gradient(component, test=True)
        terms += [entry * jet for entry, jet in zip(equation.flux, gradient)]
        for entry, pair in zip(equation.moment, itertools.product(range(variables.dim), repeat=2)):
            terms.append(entry * variables.jet(Slot(True, component, tuple(sorted(pair)))))
        terms.append(equation.rest * variables.jet(Slot(True, component)))
    return Integral(Cells(), sp.Add(*terms))


def merged(integrals: Iterable[Integral]) -> tuple[Integral, ...]:
    """One integral for each measure, cells first."""
    sums: dict[IntegrationDomain, Integral] = {}
    for integral in integrals:
        key = integral.domain
        known = sums.get(key, replace(integral, integrand=sp.S.Zero))
        both = [integral, known][: 1 + (key in sums)]
        folded = [each.integrand if each.folded is None else each.folded for each in both]
        sums[key] = Integral(
            key,
            known.integrand + integral.integrand,
            known.one_sided or integral.one_sided,
            sp.Add(*folded) if any(each.folded is not None for each in both) else None,
        )
    order = sorted(
        sums, key=lambda k: (isinstance(k, Point), k.on_facets, -k.sides, bool(k.parts), repr(k))
    )
    return tuple(sums[key] for key in order if sums[key].integrand != 0)


def linear_parts(expression: sp.Expr, symbols: Sequence[sp.Symbol]) -> list[sp.Expr] | None:
    """The factor of each symbol, if the expression is a linear function of the symbols."""
    factors = [derivative(expression, symbol) for symbol in symbols]
    if not is_affine(expression, symbols, factors):
        return None
    return factors if identical(at_zero(expression, symbols), sp.S.Zero) else None


def is_affine(
    expression: sp.Expr, symbols: Sequence[sp.Symbol], factors: Iterable[sp.Expr]
) -> bool:
    """Whether the derivatives `factors` tell the whole dependence; steps hide from them."""
    return not any(contains(f, symbols) for f in factors) and not rough_parts(expression, symbols)


def read_integrals(
    expression: sp.Expr, variables: Variables, *, bilinear: bool = False
) -> tuple[Integral, ...]:
    """The integrals of a form that a user wrote, checked to be linear in the test function."""
    integrals = []
    broken = any(isinstance(n, Measure) and n.domain.sides > 1 for n in nodes(expression))
    for term in sp.Add.make_args(expression):
        with quoting(term):
            lowered = variables.lower(term)
            measures = [node for node in nodes(lowered) if isinstance(node, Measure)]
            if any(n.has(Measure) for n in nodes(lowered) if isinstance(n, Across)):
                raise WeakformError("the measure stands outside jump and average.")
            integrands = linear_parts(lowered, measures)
            if not measures and _is_global(lowered, variables):
                integrals.append(Integral(Point(), lowered))
                continue
            if integrands is None:
                raise WeakformError("every term needs exactly one measure, such as dx or ds.")
            for measure, integrand in zip(measures, integrands):
                integrals.append(written_out(measure.domain, integrand, variables))
                check_integrand(
                    integrals[-1].integrand, measure.domain, variables, bilinear, broken
                )
    return merged(integrals)


def written_out(domain: IntegrationDomain, integrand: sp.Expr, variables: Variables) -> Integral:
    """From an integrand that may hold jumps and averages."""
    require_inner(integrand, domain)
    if domain.sides == 1:
        return Integral(domain, integrand)
    return Integral(domain, sided(integrand, variables), folded=integrand)


def _is_global(term: sp.Expr, variables: Variables) -> bool:
    """Whether it is linear in the test functions of global unknowns, and holds no field."""
    tests = jets(term, test=True)
    return (
        bool(tests)
        and all(variables.owners[jet.slot.component].uniform for jet in jets(term))
        and not contains(term, variables.coordinates)
        and linear_parts(term, tests) is not None
    )


def check_integrand(
    integrand: sp.Expr,
    domain: IntegrationDomain,
    variables: Variables,
    bilinear: bool = False,
    broken: bool = False,
) -> None:
    """A `broken` form has terms on inner facets, and so may take second derivatives in cells."""
    for test, role in ((True, "test"), (False, "trial")):
        functions = variables.functions[test]
        required = functions and (test or bilinear)
        if required and linear_parts(integrand, jets(integrand, test=test)) is None:
            names = ", ".join(function.name for function in functions)
            raise WeakformError(f"the form must be linear in its {role} function {names}.")
    if not domain.on_facets and any(isinstance(node, Normal) for node in nodes(integrand)):
        raise WeakformError("the normal exists only on the boundary; use ds in place of dx.")
    check_rates(integrand)
    for jet in jets(integrand):
        stabilising = len(jet.slot.axes) == 2 and contains(derivative(integrand, jet), [CELL_SIZE])
        if len(jet.slot.axes) > 1 + broken and not stabilising:
            raise WeakformError(
                f"{jet} is not square-integrable for Lagrange elements. Integrate by parts; a "
                "second derivative is allowed only in a stabilising term that holds the size h, "
                "or beside terms on inner facets, with dS."
            )


def equations_of(integrals: Sequence[Integral], variables: Variables) -> tuple[Equation, ...]:
    """The equations that the cell integrals stand for."""
    integrand = sp.S.Zero
    for integral in integrals:
        if isinstance(integral.domain, Cells):
            integrand += integral.integrand * Region.of(integral.parts)

    def factor(jet: Jet) -> sp.Expr:
        return derivative(integrand, jet)

    def moment(k: int) -> tuple[sp.Expr, ...]:
        pairs = itertools.product(range(variables.dim), repeat=2)
        slots = (Slot(True, k, tuple(sorted(pair))) for pair in pairs)
        found = tuple(factor(variables.jet(slot)) / len(set(slot.axes)) for slot in slots)
        return found if any(entry != 0 for entry in found) else ()

    return tuple(
        Equation(
            tuple(map(factor, variables.gradient(component, test=True))),
            factor(variables.jet(Slot(True, component))),
            moment(component),
        )
        for component in range(variables.size)
    )


def strong_residual(equation: Equation, variables: Variables) -> sp.Expr:
    """The left side of the equation, worked out inside a cell."""
    return equation.rest - variables.divergence(whole_flux(equation, variables))


def whole_flux(equation: Equation, variables: Variables) -> list[sp.Expr]:
    """flux - div(moment)"""
    moment, dim = equation.moment, variables.dim
    return [
        entry - variables.divergence(moment[dim * a : dim * (a + 1)])
        for a, entry in enumerate(equation.flux)
    ]
