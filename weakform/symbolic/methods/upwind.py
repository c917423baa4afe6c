"""Convection with discontinuous elements: upwind fluxes, or those of Lax and Friedrichs."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.atoms import DIRECTION, EXPLICIT, Average, Coefficient, Jump, Slot
from weakform.symbolic.calculus import (
    at_zero,
    contains,
    derivative,
    is_complex,
    jets,
    nodes,
    substitute,
)
from weakform.symbolic.identity import identical
from weakform.symbolic.methods.draft import Draft, dot, slopes_in
from weakform.symbolic.methods.interior_penalty import diffuses
from weakform.symbolic.model import Condition, Equation
from weakform.symbolic.printing import brief, is_short
from weakform.symbolic.sides import jumping_switches
from weakform.symbolic.smoothness import jump, may_jump

_BETWEEN = [sp.Rational(k, 4) for k in (1, 2, 3)]
"""Where a flux is not convex, waves may be fastest at these shares of the way across a jump."""


def _carried(draft: Draft, i: int) -> list[sp.Expr | None]:
    """The flux whose derivative by the unknown stands in front of its gradient, if that is smooth.

    SymPy works out a derivative such as (u**2 / 2).diff(x) before we see it.
    """
    variables, u = draft.variables, draft.unknown(i)
    velocity = [derivative(draft.equations[i].rest, jet) for jet in variables.gradient(i)]
    whole, along = sp.Tuple(*velocity), variables.coordinates
    if not any(b != 0 for b in velocity) or set(jets(whole)) - {u}:
        return []
    if jump(whole, along) is not None or may_jump(whole, along):
        return []
    return [_antiderivative(b, u) for b in velocity]


def in_conservation_form(draft: Draft, i: int) -> Equation:
    """An equation of first order, with its convection inside the flux if it is a divergence."""
    variables, equation, u = draft.variables, draft.equations[i], draft.unknown(i)
    if not (carried := _carried(draft, i)):
        return equation
    gradient = variables.gradient(i)
    if None in carried:
        speed = derivative(equation.rest, gradient[carried.index(None)])
        raise WeakformError(
            f"The speed {brief(speed)} depends on {u}, and that of a shock then depends on the "
            "flux. Write the equation with its flux: omega.div(flux)."
        )
    left = at_zero(equation.rest, gradient)
    spread = sp.Add(*map(derivative, carried, variables.coordinates))
    if not identical(spread, sp.S.Zero):
        if not identical(derivative(left - spread, u), sp.S.Zero):
            return equation
        left = at_zero(left - spread, [u])
    return Equation(tuple(f - g for f, g in zip(equation.flux, carried)), left)


def _antiderivative(speed: sp.Expr, u: sp.Expr) -> sp.Expr | None:
    if not contains(speed, [u]):
        return speed * u
    if speed.is_Add and not speed.is_rational_function(u):
        parts = [_antiderivative(term, u) for term in speed.args]
        return None if None in parts else sp.Add(*parts)
    factor, varying = speed.as_independent(u, as_Add=False)
    if isinstance(varying, Coefficient):
        axes = list(varying.axes)
        along = [a for a in axes if varying.arguments[a] == u]
        if not along or sum(contains(each, [u]) for each in varying.arguments) > 1:
            return None
        axes.remove(along[0])
        return factor * varying.of(varying.label, varying.arguments, tuple(axes))
    if not is_short(varying, 150) or varying.has(Coefficient):
        return None
    rational = varying.is_rational_function(u)
    found = sp.integrate(varying, u, manual=None if rational else True)
    return None if found.has(sp.Integral, sp.RootSum, sp.I) else factor * found


class Convection:
    """That in equation i."""

    def __init__(self, draft: Draft, i: int) -> None:
        equation = draft.equations[i]
        self.draft, self.i, self.u, self.v = draft, i, draft.unknown(i), draft.test(i)
        at_rest = at_zero(draft.outward(equation.flux), slopes_in(*equation.flux))
        self.carried = sp.S.Zero if at_rest.has(sp.nan, sp.zoo) else -at_rest
        """The part of the outward flux that holds no gradient."""
        self.outside: dict[sp.Expr, sp.Expr] = {}
        """For each unknown or rate that may jump, the normal velocity in front of its gradient."""
        for jet in (j for j in slopes_in(equation.rest) if draft.jumps(j.slot.component)):
            factor, value = (
                derivative(equation.rest, jet),
                draft.variables.jet(replace(jet.slot, axes=())),
            )
            if slopes_in(factor) and not diffuses(draft, i):
                raise WeakformError(
                    f"The equation is not linear in {jet}, and has no diffusion, so no upwind flux "
                    "can be derived. Write one in a weak form, with omega.dS."
                )
            along = factor * draft.variables.normal[jet.slot.axes[0]]
            self.outside[value] = self.outside.get(value, 0) + along
        own = self.outside.get(self.u, sp.S.Zero)
        own = sp.S.Zero if slopes_in(own) else own
        carried = _carried(draft, i) if contains(own, [self.u]) else []
        self.path = draft.outward(carried) if carried and None not in carried else None
        """If that of its own unknown is not linear, its integral: shocks need the whole of that."""
        self.speed = derivative(self.carried, self.u) + own if draft.jumps(i) else sp.S.Zero

    def _sign(self) -> sp.Expr:
        """That which dissipation has in this equation, whichever way round it was written."""
        variables, equation = self.draft.variables, self.draft.equations[self.i]
        rates = [j for j in jets(equation.rest) if j.slot.rate and not j.slot.axes]
        rates = [j for j in rates if j.slot.component == self.i] or rates
        leading, direction = sp.Add(*map(derivative, equation.flux, variables.gradient(self.i))), 1
        if rates and (rates[-1].slot == Slot(False, self.i, rate=1) or leading == 0):
            leading, direction = derivative(equation.rest, rates[-1]), DIRECTION
        leading = substitute(leading, {EXPLICIT: sp.S.One})
        if is_complex(leading):
            return direction * leading / sp.Abs(leading)
        if (known := variables.restore(leading)).is_nonnegative or known.is_nonpositive:
            return sp.S(direction if known.is_nonnegative else -direction)
        return direction * sp.sign(leading)

    def _dissipation(self, states: list[sp.Expr]) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
        """For the implicit and the explicit part: its mark, sign, and largest speed."""
        sign, found = self._sign(), []
        parts = at_zero(self.speed, [EXPLICIT]), derivative(self.speed, EXPLICIT)
        for mark, speed in ((m, s) for m, s in zip((sp.S.One, EXPLICIT), parts) if s != 0):
            speed = sp.re(speed / sign, evaluate=False) if is_complex(speed, sign) else speed
            bent = contains(derivative(speed, self.u), [self.u])
            tabulated = any(isinstance(n, Coefficient) and n.has(self.u) for n in nodes(speed))
            among = states if bent and not tabulated else states[: max(len(states) - 3, 1)]
            sizes = {sp.Abs(substitute(speed, {self.u: u}), evaluate=False) for u in among}
            found.append((mark, sign, sp.Max(*sizes, evaluate=False)))
        return found

    def join_cells(self) -> None:
        draft, u, v = self.draft, self.u, self.v
        terms = [
            -Jump(value) * Average(speed * v)
            if value != u or self.path is None
            else -Jump(self.path) * Average(v)
            for value, speed in self.outside.items()
        ]
        between = [Average(u) + (share - sp.S.Half) * Jump(u) for share in _BETWEEN]
        for mark, sign, size in self._dissipation([u, *between]):
            whole = sign * size
            if contains(size, [u]):
                larger = Average(size) + sp.Abs(Jump(size)) / 2
                sign = sign if sign.free_symbols <= {DIRECTION} else Average(sign)
                terms.append(mark * sign * larger * Jump(u) * Jump(v) / 2)
                draft.say("Local Lax-Friedrichs fluxes.")
                continue
            if not (
                jets(whole) or whole.has(Coefficient) or jumping_switches(whole, draft.variables)
            ):
                terms.append(mark * whole * Jump(u) * Jump(v) / 2)
            elif u in self.outside:
                terms.append(mark * Jump(u) * Jump(whole * v) / 2)
            else:
                terms.append(mark * Jump(whole * u) * Jump(v) / 2)
            draft.say("Upwind fluxes.")
        draft.on_inner_facets(sp.Add(*terms))

    def impose(self, condition: Condition) -> None:
        """The value stands for the cell beyond the boundary."""
        value, own = condition.value, condition.component == self.i
        u = self.draft.unknown(condition.component)
        term = -self.outside.get(u, sp.S.Zero) * (u - value) / (1 + own)
        if own and self.path is not None:
            term = (substitute(self.path, {u: value}) - self.path) / 2
        if own:
            term += (substitute(self.carried, {u: value}) - self.carried) / 2
            states = [u, value, *(u + share * (value - u) for share in _BETWEEN)]
            term += sp.Add(*map(sp.Mul.fromiter, self._dissipation(states))) * (u - value) / 2
        self.draft.on_boundary(condition.parts, term * self.v)


def refuse_waves(draft: Draft) -> None:
    """Unknowns that carry one another need the speeds of their system, and its conditions."""

    def carries(i: int, j: int) -> bool:
        equation, u = draft.equations[i], draft.unknown(j)
        sloped = contains(equation.rest, draft.variables.gradient(j))
        return sloped or contains(dot(equation.flux, draft.variables.normal), [u])

    plain = [
        k for k, e in enumerate(draft.elements) if not e.value_shape and not diffuses(draft, k)
    ]
    for i, j in ((i, j) for i in plain for j in plain if i != j and draft.jumps(i)):
        if carries(i, j) and carries(j, i):
            raise WeakformError(
                f"{draft.unknown(i)} and {draft.unknown(j)} form a system of first order, and "
                "fluxes are derived only for single conservation laws. For a flux and its "
                'potential, declare the flux as an sp.Matrix and use element=["RT1", "DG0"]. '
                "Else write the fluxes in a weak form, with omega.dS."
            )
