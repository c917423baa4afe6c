"""Rewriting an equation of fourth order as div div(moment) - div(flux) + rest."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.errors import WeakformError
from weakform.symbolic.atoms import DifferentiatedDiv, Div, Jet
from weakform.symbolic.calculus import at_zero, contains, derivative, jets
from weakform.symbolic.identity import identical
from weakform.symbolic.methods.draft import slopes_in, without_cancelled
from weakform.symbolic.model import Equation
from weakform.symbolic.smoothness import jump
from weakform.symbolic.strong import check_terms, split_equation
from weakform.symbolic.variables import Variables, quoting

_INSIDE_BOTH = "Write the moment inside both derivatives: omega.div(omega.div(moment))."


def order_of(residual: sp.Expr, variables: Variables) -> int:
    """In space, as it is written. Negative if it holds no unknown."""
    coordinates, unknowns = variables.domain.coordinates, variables.functions[False]

    @cache
    def visit(e: sp.Basic) -> int:
        if e in unknowns:
            return 0
        if isinstance(e, sp.Derivative):
            own = sum(n for x, n in e.variable_count if x in coordinates and n.is_Integer)
            return visit(e.expr) + int(own) if visit(e.expr) >= 0 else -1
        inner = max(map(visit, e.args), default=-1)
        return inner + (isinstance(e, Div) and inner >= 0)

    return visit(residual)


def _as_divergence(e: sp.Expr, coordinates: Sequence[sp.Symbol]) -> list[sp.Expr] | None:
    """The flux, if `e` is written as a sum of constant multiples of divergences."""
    if e == 0:
        return [e] * len(coordinates)
    if e.is_Add:
        fluxes = [_as_divergence(term, coordinates) for term in e.args]
        found = [flux for flux in fluxes if flux is not None]
        return [sp.Add(*entries) for entries in zip(*found)] if found == fluxes else None
    factor, e = e.as_independent(*coordinates, as_Add=False)
    if factor != 1:
        flux = None if factor.has(AppliedUndef) else _as_divergence(e, coordinates)
        return flux and [factor * entry for entry in flux]
    entries = dict(zip(e.args[1], e.args[0])) if type(e) is Div else {}
    if isinstance(e, sp.Derivative) and not isinstance(e.expr, AppliedUndef):
        *inner, outer = sorted(e.variables, key=lambda x: x in coordinates)
        entries = {outer: sp.Derivative(e.expr, *inner) if inner else e.expr}
    known = entries and set(entries) <= set(coordinates)
    return [entries.get(x, sp.S.Zero) for x in coordinates] if known else None


def _written_moment(term: sp.Expr, variables: Variables) -> sp.Matrix | None:
    coordinates = variables.domain.coordinates
    rows = [_as_divergence(entry, coordinates) for entry in _as_divergence(term, coordinates) or ()]
    if not rows or None in rows:
        return None
    moment = sp.Matrix(rows).applyfunc(variables.lower)
    return moment if moment == moment.T else (moment + moment.T) / 2


def split_fourth_order(
    residual: sp.Expr, variables: Variables, share: sp.Expr
) -> tuple[Equation, bool]:
    """The equation, and whether its moment was written.

    Else that is made of the Hessian; and where it is a multiple of Δ², with a `share` of the
    Laplacian.
    """
    dim, low, whole = variables.dim, [], sp.S.Zero
    moment = sp.zeros(dim)
    for term in sp.Add.make_args(residual):
        with quoting(term):
            order = order_of(term, variables)
            kept = term.has(Div, DifferentiatedDiv) or any(
                not isinstance(each.expr, AppliedUndef) for each in term.atoms(sp.Derivative)
            )
            if order < 2 or (order == 2 and kept):
                low.append(term)
            elif (written := _written_moment(term, variables)) is not None:
                moment += written
            else:
                whole += variables.lower(term)
    check_terms(whole, *moment)
    written_out = bool(slopes_in(whole, order=4))
    inferred = _inferred(whole, variables, share)
    whole -= variables.divergence([variables.divergence(row) for row in inferred.tolist()])
    lower = split_equation(sp.Add(*low), variables, always=True)
    flux, rest = list(lower.flux), without_cancelled(whole, slopes_in(whole))
    for order in (3, 2):
        rest = _lowered(rest, flux, order, variables)
    if highest := slopes_in(rest, *flux, *moment, order=3):
        raise WeakformError(f"The equation must be linear in {highest[-1]}. {_INSIDE_BOTH}")
    return Equation(tuple(flux), lower.rest + rest, tuple(moment + inferred)), not written_out


def _inferred(whole: sp.Expr, variables: Variables, share: sp.Expr) -> sp.Matrix:
    moment = sp.zeros(variables.dim)
    factors = {jet: derivative(whole, jet) for jet in slopes_in(whole, order=4)}
    share = share if variables.dim > 1 and factors and _isotropic(factors) else sp.S.Zero
    for jet, factor in factors.items():
        if slopes_in(factor, order=2):
            raise WeakformError(f"The factor of {jet} holds second derivatives. {_INSIDE_BOTH}")
        if (step := jump(factor, variables.coordinates)) is not None:
            raise WeakformError(
                f"{step} jumps in front of {jet}, which is ambiguous. {_INSIDE_BOTH}"
            )
        variables.assume_continuous(factor, variables.coordinates, _INSIDE_BOTH)
        a, b, c, d = jet.slot.axes
        for weight, pairs in ((share, [(a, b), (c, d)]), (1 - share, [(a, c), (b, d)])):
            for (i, j), axes in (pairs, pairs[::-1]):
                part = weight * factor * variables.jet(replace(jet.slot, axes=axes)) / 4
                moment[i, j] += part
                moment[j, i] += part
    return moment


def _isotropic(factors: dict[Jet, sp.Expr]) -> bool:
    first, wanted = next(iter(factors.values())), dict[tuple[int, ...], sp.Expr]()
    dim = 1 + max(jet.slot.axes[-1] for jet in factors)
    for a, b in itertools.combinations_with_replacement(range(dim), 2):
        wanted[a, a, b, b] = first * (1 if a == b else 2)
    return len(factors) == len(wanted) and all(
        identical(factor, wanted.get(jet.slot.axes, sp.S.Zero)) for jet, factor in factors.items()
    )


def _lowered(rest: sp.Expr, flux: list[sp.Expr], order: int, variables: Variables) -> sp.Expr:
    """Move the derivatives of this order into the flux, where the equation is linear in them."""
    for jet in (jet for jet in jets(rest) if len(jet.slot.axes) == order):
        factor, axes = derivative(rest, jet), jet.slot.axes
        if slopes_in(factor, order=order - 1):
            continue
        if (step := jump(factor, variables.coordinates)) is not None:
            raise WeakformError(
                f"The coefficient {step} jumps in front of {jet}, which is ambiguous. Write the "
                "flux that is continuous inside div: div(k * grad(u))."
            )
        variables.assume_continuous(factor, variables.coordinates)
        variables.outside |= {factor: None} if contains(factor, variables.coordinates) else {}
        rest = at_zero(rest, [jet])
        for k, axis in enumerate(axes):
            lower = variables.jet(replace(jet.slot, axes=axes[:k] + axes[k + 1 :])) / order
            flux[axis] -= factor * lower
            rest -= variables.total(factor, variables.coordinates[axis]) * lower
    return without_cancelled(rest, slopes_in(rest))
