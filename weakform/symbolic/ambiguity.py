"""Terms of an expanded equation that leave its flux, and so its natural condition, open.

SymPy works out `stress.diff(x)` at once, and what is left is the divergence of more than one flux.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from weakform.symbolic.atoms import EXPLICIT, DifferentiatedDiv, Jet, Slot
from weakform.symbolic.boundary import normal_flux
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.model import Ambiguity, Equation
from weakform.symbolic.printing import is_short, text
from weakform.symbolic.strong import written_fluxes
from weakform.symbolic.variables import Variables


def ambiguities(
    residuals: Sequence[sp.Expr], equations: Sequence[Equation], variables: Variables
) -> tuple[Ambiguity, ...]:
    found = []
    for k, (residual, equation) in enumerate(zip(residuals, equations)):
        bare = _without_written_fluxes(residual, variables)
        second = [jet for jet in jets(bare) if len(jet.slot.axes) == 2]
        if not second:
            continue
        flux = normal_flux(equation, variables)
        shown = text(flux) if is_short(flux) else "the flux of problem.strong_form()"
        for jet in second:
            if len(set(jet.slot.axes)) == 2 and (factor := derivative(bare, jet)) != 0:
                found.append(Ambiguity(k, jet.slot.component, factor, True, jet.name, shown))
        rest = substitute(equation.rest, {EXPLICIT: sp.S.One})
        for other, weight, term in _first_order(rest, k, variables):
            found.append(Ambiguity(k, other, weight, False, term, shown))
    return tuple(found)


def _without_written_fluxes(residual: sp.Expr, variables: Variables) -> sp.Expr:
    """The lowered residual, with a symbol for each divergence whose flux the user wrote."""
    terms = []
    for term in sp.Add.make_args(residual):
        lowered, written = written_fluxes(term, variables)
        inferred = {
            symbol: variables.divergence(flux)
            for symbol, (original, flux) in written.items()
            if isinstance(original, DifferentiatedDiv)
        }
        terms.append(
            substitute(lowered, {**inferred, **dict.fromkeys(written.keys() - inferred, sp.S.Zero)})
        )
    return sp.Add(*terms)


def _first_order(rest: sp.Expr, k: int, variables: Variables) -> Iterator[tuple[int, sp.Expr, str]]:
    """Terms b . grad(w) that look like the remains of div(b w): the component w, b . n, and a name.

    For another unknown any such term does, as that of the temperature in a thermal stress. For
    the equation's own it is convection, unless the term (div b) w stands beside it.
    """
    for other in range(variables.size):
        gradient = variables.gradient(other)
        velocity = [derivative(rest, jet) for jet in gradient]
        if jets(*velocity) or all(b == 0 for b in velocity):
            continue
        if other != k or _completes(rest, velocity, variables.jet(Slot(False, k)), variables):
            names = (jet.name for jet, b in zip(gradient, velocity) if b != 0)
            yield other, sp.Add(*(b * n for b, n in zip(velocity, variables.normal))), next(names)


def _completes(rest: sp.Expr, velocity: list[sp.Expr], unknown: Jet, variables: Variables) -> bool:
    """Whether the factor of the unknown is div b; or, if that varies, div b and a constant."""
    reaction = derivative(rest, unknown)
    reaction = at_zero(reaction, jets(reaction))
    if reaction == 0 or reaction.has(sp.nan, sp.zoo):
        return False
    spreading = variables.divergence(velocity)
    if not contains(spreading, variables.coordinates):
        return spreading != 0 and identical(reaction, spreading)
    slopes = [[derivative(e, x) for x in variables.coordinates] for e in (reaction, spreading)]
    return all(map(identical, *slopes))
