"""The convection in an equation: finding it, setting it apart, and stabilising it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from weakform.elements.cells import Cell
from weakform.elements.domains import Cells
from weakform.errors import WeakformError
from weakform.symbolic.atoms import CELL_SIZE, DIRECTION, EXPLICIT, InverseJacobian, Region, Slot
from weakform.symbolic.calculus import at_zero, derivative, jets, nodes, substitute
from weakform.symbolic.model import Equation, Integral, Model
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import equations_of, merged, strong_residual

_SATURATED, _LINEAR = 20, 1e-3
"""Above the one Péclet number coth Pe rounds to 1; below the other, coth Pe - 1 / Pe cancels."""
_AT_REST = 1e-100
"""The Jacobian divides by the cube of the squared speed, which below this would underflow."""


def _velocities(equation: Equation, k: int, variables: Variables) -> list[list[sp.Expr]]:
    """The factors of grad(u) that stand outside the flux, and those that the flux holds."""
    unknown = variables.jet(Slot(False, k))

    def at_rest(e: sp.Expr) -> sp.Expr:
        value = at_zero(e, [jet for jet in jets(e) if jet.slot.axes or jet.slot.rate])
        return sp.S.Zero if value.has(sp.nan, sp.zoo) else value

    outside = [derivative(equation.rest, jet) for jet in variables.gradient(k)]
    inside = [-at_rest(derivative(entry, unknown)) for entry in equation.flux]
    return [[at_rest(b) for b in outside], inside]


def bends(equation: Equation) -> bool:
    """Whether it is of fourth order, and not merely stabilised by such a term."""
    return bool(equation.moment) and not sp.Tuple(*equation.moment).has(CELL_SIZE)


def transport(equation: Equation, k: int, variables: Variables) -> tuple[sp.Expr, list, list]:
    """m, b and D (by rows) in m u_t + b . grad(u) - div(D grad(u)), for component k."""
    capacity = sp.S.Zero
    if variables.time is not None:
        capacity = derivative(equation.rest, variables.jet(Slot(False, k, rate=1)))
    velocity = [a + b for a, b in zip(*_velocities(equation, k, variables))]
    diffusion = []
    if variables.size == 1 or capacity != 0 or any(b != 0 for b in velocity):
        diffusion = [derivative(f, jet) for f in equation.flux for jet in variables.gradient(k)]

    def steady(e: sp.Expr) -> sp.Expr:
        return at_zero(e, [jet for jet in jets(e) if jet.slot.rate])

    if bends(equation):
        # The highest terms tell which way time may run, so they stand for the diffusion.
        pairs = itertools.product(range(variables.dim), repeat=2)
        seconds = (int(a == b) * variables.jet(Slot(False, k, (a, a))) for a, b in pairs)
        diffusion = [derivative(m, u) if u != 0 else u for m, u in zip(equation.moment, seconds)]
        velocity = [sp.S.Zero] * variables.dim
    return steady(capacity), velocity, [steady(entry) for entry in diffusion]


def transport_terms(integrals: Sequence[Integral], variables: Variables) -> dict[str, list]:
    """Set b . grad(u) apart, for the method of characteristics.

    Other schemes solve implicit + convection. Characteristics solve implicit + correction, where
    the correction takes out the convection that the flux holds.
    """
    parts: dict[str, list[Integral]] = {"implicit": [], "convection": [], "correction": []}
    for integral in merged(integrals):
        if not isinstance(integral.domain, Cells):
            parts["implicit"].append(integral)
            continue
        rest, convection, correction = sp.S.Zero, sp.S.Zero, sp.S.Zero
        integrand = integral.integrand
        for k, equation in enumerate(equations_of([replace(integral, domain=Cells())], variables)):
            test, gradient = variables.jet(Slot(True, k)), variables.gradient(k)
            if variables.jet(Slot(False, k, rate=1)) not in jets(equation.rest):
                continue
            outside, inside = _velocities(equation, k, variables)
            moved = sp.Add(*(b * jet for b, jet in zip(outside, gradient)))
            exact = [derivative(equation.rest, jet) for jet in gradient] == outside
            left = at_zero(equation.rest, gradient) if exact else equation.rest - moved
            if moved != 0:
                integrand, rest = at_zero(integrand, [test]), rest + left * test
            convection += moved * test
            correction -= sp.Add(*(b * jet for b, jet in zip(inside, gradient))) * test
        for name, value in zip(parts, (integrand + rest, convection, correction)):
            parts[name].append(replace(integral, integrand=value))
    return parts


def stabilised(model: Model, cell: Cell, degrees: Sequence[int]) -> Model:
    """Add tau (b . grad v) times the strong residual: streamline upwind Petrov-Galerkin."""
    variables, added = model.variables, []
    if any(getattr(integral.domain, "place", ()) for integral in model.integrals):
        raise WeakformError("Stabilisation is not supported for a problem with point sources.")
    for k, equation in enumerate(model.equations):
        if any(isinstance(node, Region) for node in nodes(*equation.flux, equation.rest)):
            raise WeakformError(
                "Stabilisation needs one equation for the whole domain. In place of dx(region), "
                "use a coefficient with values by region."
            )
        whole = substitute(sp.Tuple(equation.rest, *equation.flux), {EXPLICIT: sp.S.One})
        capacity, velocity, diffusion = transport(Equation(whole[1:], whole[0]), k, variables)
        if all(b == 0 for b in velocity):
            continue
        # An equation may be written with either sign, and the upwind side must not depend on it.
        trace = sp.Add(*diffusion[:: variables.dim + 1])
        leading = trace if capacity == 0 else capacity * DIRECTION
        sign = sp.Piecewise((-1, leading < 0), (1, True))
        along = sp.Add(*(b * jet for b, jet in zip(velocity, variables.gradient(k, test=True))))
        weight = sign * _tau(velocity, diffusion, cell, degrees[k])
        added.append(Integral(Cells(), weight * along * strong_residual(equation, variables)))
    return replace(model, integrals=merged([*model.integrals, *added]))


def _tau(velocity: list[sp.Expr], diffusion: list[sp.Expr], cell: Cell, degree: int) -> sp.Expr:
    """(coth Pe - 1 / Pe) times half the time that the flow takes from node to node."""
    axes = range(cell.dim)
    rates = [sum(InverseJacobian(f"K{a}{i}", a, i) * velocity[i] for i in axes) for a in axes]
    square = sum(rate**2 for rate in rates)
    crossing = 2 * degree * sp.sqrt((square + sum(rates) ** 2) / 2 if cell.simplex else square)
    speed = sum(b**2 for b in velocity)
    spread = sum(
        velocity[i] * diffusion[i * cell.dim + j] * velocity[j] for i in axes for j in axes
    )
    inverse = crossing * sp.Abs(spread, evaluate=False) / speed**2  # 1 / Pe

    def below(a: sp.Expr, b: float) -> sp.Basic:
        return sp.Lt(a, b, evaluate=False)

    upwinding = (
        1
        if spread == 0
        else sp.Piecewise(
            (1 - inverse, below(inverse, 1 / _SATURATED)),
            (1 / sp.tanh(1 / inverse, evaluate=False) - inverse, below(inverse, 1 / _LINEAR)),
            (1 / (3 * inverse), True),
        )
    )
    return sp.Piecewise((0, below(speed, _AT_REST)), (upwinding / crossing, True))
