"""Rewriting a strong equation as -div(flux) + rest."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.errors import WeakformError
from weakform.symbolic.atoms import Across, Div, Image, Jet, Measure, Normal, Slot
from weakform.symbolic.calculus import at_zero, contains, derivative, jets, nodes, substitute
from weakform.symbolic.model import Equation
from weakform.symbolic.smoothness import jump
from weakform.symbolic.variables import SAME_ARGUMENTS, Variables, quoting

Flux = list[sp.Expr]


def split_equations(residuals: Sequence[sp.Expr], variables: Variables) -> tuple[Equation, ...]:
    return absorbed([split_equation(residual, variables) for residual in residuals], variables)


def absorbed(equations: Sequence[Equation], variables: Variables) -> tuple[Equation, ...]:
    multipliers = [
        variables.gradient(component)
        for component, equation in enumerate(equations)
        if all(jet.slot.component != component for jet in jets(*equation.flux, equation.rest))
        and not equation.moment
    ]
    return tuple(_absorb(equation, multipliers, variables) for equation in equations)


def paired(residuals: Sequence[sp.Expr], valued: set[int], variables: Variables) -> list[sp.Expr]:
    """The equations in the order that puts each with an unknown whose gradient its flux holds.

    A value on the boundary replaces the equation of its unknown. That must be the one with the
    flux, as in [u_t - v, v_t - u_xx], where it is the second. `valued` are the components that
    have such a value.
    """
    sizes = [len(unknown.functions) for unknown in variables.unknowns]
    from scipy.optimize import linear_sum_assignment

    kinds = [(size, unknown.uniform) for size, unknown in zip(sizes, variables.unknowns)]
    owners = [k for k, size in enumerate(sizes) for _ in range(size)]
    groups = [[r for r, owner in zip(residuals, owners) if owner == k] for k in range(len(sizes))]
    fluxes = ([f for r in group for f in split_equation(r, variables).flux] for group in groups)
    held = [{owners[jet.slot.component] for jet in jets(*flux) if jet.slot.axes} for flux in fluxes]
    fixed = {owners[component] for component in valued}

    def misfit(j: int, components: set[int]) -> int:
        return 0 if j in components else 10 * bool(components) + 5 * (j in fixed)

    costs = [
        [
            misfit(j, components) + (i != j) + 1000 * (kinds[i] != kind)
            for i, components in enumerate(held)
        ]
        for j, kind in enumerate(kinds)
    ]
    return [residual for i in linear_sum_assignment(costs)[1] for residual in groups[i]]


def _has_gradient(*expressions: sp.Expr) -> bool:
    return any(jet.slot.axes for jet in jets(*expressions))


def split_equation(residual: sp.Expr, variables: Variables, always: bool = False) -> Equation:
    """A written flux is kept as one if it holds a gradient, or `always`."""
    for by_parts in (True, False):
        flux, rest = [sp.S.Zero] * variables.dim, sp.S.Zero
        for term in sp.Add.make_args(residual):
            with quoting(term):
                its_flux, its_rest = _split_term(term, variables, by_parts)
            flux, rest = [a + b for a, b in zip(flux, its_flux)], rest + its_rest
        # A first-order equation takes no natural condition, so nothing in it is integrated by
        # parts.
        if always or _has_gradient(*flux) or not any(entry != 0 for entry in flux):
            break
    return Equation(tuple(flux), rest)


def written_fluxes(
    term: sp.Expr, variables: Variables
) -> tuple[sp.Expr, dict[sp.Symbol, tuple[sp.Expr, Flux]]]:
    """The lowered term with a symbol for each outer divergence, and what each one stands for."""
    coordinates = variables.domain.coordinates
    found: dict[sp.Symbol, tuple[sp.Expr, Flux]] = {}

    def visit(e: sp.Expr) -> sp.Expr:
        if e.is_Add or e.is_Mul:
            return e.func(*map(visit, e.args))
        entries = {}
        if isinstance(e, Div):
            entries = dict(zip(e.args[1], e.args[0]))
        elif isinstance(e, sp.Derivative) and not isinstance(e.expr, AppliedUndef):
            *inner, outer = sorted(e.variables, key=lambda x: x in coordinates)
            entries = {outer: sp.Derivative(e.expr, *inner) if inner else e.expr}
        if not entries or not set(entries) <= set(coordinates):
            return variables.lower(e)
        symbol = sp.Dummy(real=True)
        found[symbol] = e, [variables.lower(entries.get(x, sp.S.Zero)) for x in coordinates]
        return symbol

    return visit(term), found


def _split_term(term: sp.Expr, variables: Variables, by_parts: bool) -> tuple[Flux, sp.Expr]:
    rest, written = written_fluxes(term, variables)
    pieces: list[tuple[sp.Expr, Flux]] = []
    for symbol, (original, flux) in written.items():
        factor = derivative(rest, symbol)
        # div(w) of an unknown w, or a first-order divergence times an unknown, is not a flux.
        plain = all(isinstance(entry, Jet) or entry == 0 for entry in flux) or jets(factor)
        linear = not contains(factor, written) and not _has_gradient(factor)
        if by_parts and linear and (_has_gradient(*flux) or not plain):
            pieces.append((factor, flux))
            rest = at_zero(rest, [symbol])
        else:
            rest = substitute(rest, {symbol: variables.lower(original)})
    _check_orders(rest, [entry for _, flux in pieces for entry in flux])
    second = [jet for jet in jets(rest) if len(jet.slot.axes) == 2]
    pieces += [_second_derivative_as_flux(jet, derivative(rest, jet), variables) for jet in second]
    rest = at_zero(rest, second)
    total = [sp.S.Zero] * variables.dim
    for factor, flux in pieces:
        if (step := jump(factor, variables.coordinates)) is not None:
            raise WeakformError(
                f"the coefficient {step} jumps in front of a second derivative, which is "
                "ambiguous. Write the flux that is continuous inside div: div(k * grad(u))."
            )
        variables.assume_continuous(factor, variables.coordinates)
        if contains(factor, variables.coordinates):
            variables.outside[factor] = None
        # c div(F) = div(c F) - F . grad(c)
        total = [entry - factor * component for entry, component in zip(total, flux)]
        slopes = (variables.total(factor, x) for x in variables.coordinates)
        rest -= sp.Add(*(component * slope for component, slope in zip(flux, slopes)))
    return total, rest


def _second_derivative_as_flux(
    jet: Jet, factor: sp.Expr, variables: Variables
) -> tuple[sp.Expr, Flux]:
    """u_ij as the divergence of a flux that is symmetric in i and j."""
    if _has_gradient(factor):
        raise WeakformError(
            f"the factor of {jet} holds derivatives of the unknown, so the flux cannot be "
            "inferred. Write the equation in divergence form, with div."
        )
    flux = [sp.S.Zero] * variables.dim
    for i, j in (jet.slot.axes, jet.slot.axes[::-1]):
        flux[i] += variables.jet(Slot(False, jet.slot.component, (j,), jet.slot.rate)) / 2
    return factor, flux


def check_terms(*expressions: sp.Expr) -> None:
    for node in nodes(*expressions):
        if isinstance(node, Measure):
            raise WeakformError(
                f"{node} makes this a weak form. Pass its test function as test=. For an equation "
                "of integrals, list a symbol among the unknowns."
            )
        if isinstance(node, Normal):
            raise WeakformError("the normal exists only in boundary conditions.")
    check_rates(*expressions)


def _check_orders(rest: sp.Expr, flux: Flux) -> None:
    check_terms(rest, *flux)
    orders = [
        len(jet.slot.axes) + extra for extra, es in enumerate([[rest], flux]) for jet in jets(*es)
    ]
    if max(orders, default=0) > 2:
        raise WeakformError(
            f"a derivative of order {max(orders)} is not supported; equations are of first, "
            "second or fourth order. Introduce a second unknown, such as w = laplacian(u), and "
            "solve the system."
        )


def check_rates(*expressions: sp.Expr) -> None:
    """And that no unknown is taken at another point."""
    for image in (node for node in nodes(*expressions) if isinstance(node, Image)):
        raise WeakformError(f"{image} is not the unknown itself. {SAME_ARGUMENTS}")
    for node in (node for node in nodes(*expressions) if isinstance(node, Across)):
        raise WeakformError(f"{node} has a meaning only in an integral with dS.")
    for jet in jets(*expressions):
        if jet.slot.rate > 2:
            raise WeakformError(
                f"{jet} is a higher derivative in time than the second. Introduce the first one "
                "as another unknown, and solve the system."
            )


def _absorb(equation: Equation, multipliers: list[list[Jet]], variables: Variables) -> Equation:
    """Make the gradient of a pressure part of the flux, as the natural outflow condition needs."""
    flux, rest = list(equation.flux), equation.rest
    for gradient in multipliers if equation.has_flux else []:
        for axis, jet in enumerate(gradient):
            factor = derivative(rest, jet)
            if factor != 0 and not jets(factor) and jump(factor, variables.coordinates) is None:
                variables.assume_continuous(factor, variables.coordinates)
                value = variables.jet(Slot(False, jet.slot.component))
                slope = variables.total(factor, variables.coordinates[axis])
                flux[axis] -= factor * value
                rest = at_zero(rest, [jet]) - slope * value
    return Equation(tuple(flux), rest, equation.moment)
