"""The equations of global unknowns, which are made of integrals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from weakform.elements.domains import Point
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, Marker, Measure, RaisedMeasure, Slot
from weakform.symbolic.calculus import at_zero, contains, derivative, differentiator, jets, nodes
from weakform.symbolic.identity import identical
from weakform.symbolic.kinds.ties import levelled
from weakform.symbolic.model import Integral, Model
from weakform.symbolic.variables import Variables, quoting
from weakform.symbolic.weak import check_integrand, is_affine, merged


def uniform_components(variables: Variables) -> list[int]:
    return [k for k, owner in enumerate(variables.owners) if owner.uniform]


def sorted_out(
    residuals: Sequence[sp.Expr], variables: Variables, weak: bool
) -> tuple[list[sp.Expr], dict[int, sp.Expr]]:
    """The equations of the fields, and by its component that of each global unknown.

    In a strong form, the first list has a zero in the place of each of the others.
    """
    numbers = uniform_components(variables)
    if not numbers:
        return list(residuals), {}
    functions = variables.functions[weak]
    fields = [f for k, f in enumerate(functions) if k not in numbers]

    def is_total(e: sp.Expr) -> bool:
        return (
            not e.has(*functions) if weak else e.has(Measure, RaisedMeasure) or not e.has(*fields)
        )

    totals, others = (
        [e for e in residuals if is_total(e)],
        [e for e in residuals if not is_total(e)],
    )
    wanted = [k for k in numbers if not (weak and sp.Tuple(*others).has(functions[k]))]
    if len(totals) != len(wanted):
        names = ", ".join(variables.functions[False][k].name for k in wanted)
        raise WeakformError(
            f"There are {len(totals)} equations of integrals for the {len(wanted)} global "
            f"unknown(s) {names}. Give one to each, such as sp.Eq(u * omega.dx, 1), with a "
            "measure in place of sp.Integral. To use an integral in the equation of a field, make "
            "it one more unknown: sp.Eq(m, u * omega.dx)."
        )
    for k in () if weak else numbers:
        others.insert(k, sp.S.Zero)
    return others, dict(zip(wanted, totals))


def total_integrals(residual: sp.Expr, k: int, variables: Variables) -> list[Integral]:
    """The equation, times the test function of component k."""
    test, found = variables.jet(Slot(True, k)), []
    for term in sp.Add.make_args(residual):
        with quoting(term):
            lowered = variables.lower(term)
            measures = [node for node in nodes(lowered) if isinstance(node, Measure)]
            integrands = [derivative(lowered, measure) for measure in measures]
            if not is_affine(lowered, measures, integrands):
                raise WeakformError(
                    "this is a product or a function of integrals. Make each of them an unknown, "
                    "as in sp.Eq(m, u * omega.dx), and use those."
                )
            for measure, integrand in zip(measures, integrands):
                check_integrand(integrand * test, measure.domain, variables)
                found.append(Integral(measure.domain, integrand * test))
            found.append(
                Integral(Point(), require_uniform(at_zero(lowered, measures), variables) * test)
            )
    return found


def require_uniform(e: sp.Expr, variables: Variables) -> sp.Expr:
    numbers = uniform_components(variables)
    tags = {node.args[0] for node in nodes(e) if isinstance(node, Coefficient)}
    known = {jet for jet in jets(e) if jet.slot.component in numbers} | tags
    for node in nodes(e):
        if node in variables.coordinates or (isinstance(node, Marker) and node not in known):
            raise WeakformError(
                f"{node} differs from place to place, and the equation of a global unknown is one "
                "for the whole domain. Multiply by a measure, such as omega.dx. The value at a "
                "point is u * sp.DiracDelta(x - a) * omega.dx."
            )
    return e


def with_reactions(model: Model) -> Model:
    """Where a field follows a global unknown, its flux is taken from its own residual.

    That is exact for the discrete balance, and twice as accurate as a gradient on the boundary.
    """
    variables, integrals, gathered = model.variables, [], []
    followers = levelled(model.ties, variables)
    for integral in model.integrals:
        parts = set(integral.parts or [None])
        held = [k for k, where in followers.items() if integral.domain.on_facets and parts <= where]
        integrand = integral.integrand
        for total in uniform_components(variables) if held else ():
            test = variables.jet(Slot(True, total))
            if found := _in_fluxes(derivative(integrand, test), held, model):
                integrand = at_zero(integrand, [test]) + found[1] * test
                gathered.append(Integral(integral.domain, found[0] * test))
        integrals.append(replace(integral, integrand=integrand))
    return replace(model, integrals=merged(integrals), reactions=merged(gathered))


def _in_fluxes(e: sp.Expr, held: list[int], model: Model) -> tuple[sp.Expr, sp.Expr] | None:
    """A combination of normal fluxes, with the value of each component in the place of its flux;
    and a rest with no gradient. None if `e` is no such sum.
    """
    variables = model.variables
    fluxes = [sp.Matrix(model.equations[k].flux).dot(sp.Matrix(variables.normal)) for k in held]
    gradient = [jet for jet in jets(e, *fluxes) if jet.slot.axes]

    def slopes(of: sp.Expr) -> list[sp.Expr]:
        ways = (dict(zip(variables.gradient(k), variables.normal)) for k in held)
        return [differentiator(lambda s, way=way: way.get(s, 0))(of) for way in ways]  # type: ignore[misc]

    matrix, wanted = sp.Matrix([slopes(flux) for flux in fluxes]), sp.Matrix([slopes(e)])
    determinant = matrix.det(method="berkowitz")
    if wanted.is_zero_matrix or identical(determinant, sp.S.Zero):
        return None
    weights = [sp.cancel(w / determinant) for w in wanted * matrix.adjugate("berkowitz")]
    # In one dimension a node has a normal, so u_x is a multiple of the flux too.
    unfit = {n for n in nodes(*weights) if isinstance(n, Marker)} - {
        *variables.normal * (variables.dim == 1)
    }
    if unfit or contains(sp.Tuple(*weights), [variables.time, model.eigenvalue]):
        return None
    combined = sp.Add(*(weight * flux for weight, flux in zip(weights, fluxes)))
    if not all(identical(derivative(e, jet), derivative(combined, jet)) for jet in gradient):
        return None
    ours, theirs = at_zero(e, gradient), at_zero(combined, gradient)
    if sp.Tuple(ours, theirs).has(sp.nan, sp.zoo):
        return None
    rest = sp.S.Zero if identical(ours, theirs) else ours - theirs
    return sp.Add(*(w * variables.jet(Slot(False, k)) for w, k in zip(weights, held))), rest
