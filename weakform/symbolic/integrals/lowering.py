"""Integrals of the shifted unknown against a density, as sums of factors times convolutions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.errors import WeakformError
from weakform.symbolic.atoms import SHIFT, Convolution, Marker, Spread
from weakform.symbolic.calculus import (
    at_zero,
    contains,
    convolutions,
    derivative,
    nodes,
    substitute,
)
from weakform.symbolic.integrals.factors import guarded, holds_only, products, tidied
from weakform.symbolic.smoothness import rough_parts

Lower = Callable[[sp.Basic], sp.Expr]

_FORM = "A nonlocal term is sp.Integral(u.subs(x, x + z) * density, (z, -sp.oo, sp.oo)), in 1D."


def of_known(function: sp.Expr, like: Spread, along: Sequence[sp.Symbol], written: str) -> sp.Expr:
    """The integral of a `function` of the shift and of `along`, times the density of `like`."""
    terms = []
    for outside, moving, density in products(function * like.density, along):
        if not holds_only(moving, [SHIFT, *along], along):
            raise WeakformError("an unknown that is not shifted must be a factor of its term.")
        spread = like._replace(unknown=None, function=moving, density=guarded(density))
        held = along if contains(moving, along[1:]) else along[: contains(moving, along)]
        terms.append(outside * Convolution.made(spread, held, written))
    return sp.Add(*terms)


class _Constant(sp.Integral):
    """To sort the terms of a sum, SymPy would evaluate a number, which can take seconds."""

    is_number = False

    def _eval_evalf(self, bits: int) -> sp.Expr:
        return sp.Integral(*self.args).evalf(bits * 3 // 10 + 1)


def with_named_shifts(defaults: dict[str, Any], written: Sequence[sp.Expr]) -> dict[str, Any]:
    """The default of a density k(z) may be an expression in z, which is then no parameter."""
    found = dict(defaults)
    for integral in (node for e in written for node in e.atoms(sp.Integral)):
        for function in integral.function.atoms(AppliedUndef):
            value = found.get(function.name)
            plain = all(argument.is_Symbol for argument in function.args)
            if isinstance(value, sp.Expr) and not isinstance(value, sp.Lambda):
                shifts = value.free_symbols & {*integral.variables}
                if shifts and (plain or len(function.args) == len(shifts) == 1):
                    found[function.name] = sp.Lambda(function.args if plain else (*shifts,), value)
    return found


def restored(
    node: Convolution, restore: Lower, functions: Sequence[sp.Expr], taken: Container[str]
) -> sp.Expr:
    """As an `sp.Integral` in the user's own symbols."""
    z = sp.Symbol(
        next(n for k in itertools.count() if (n := "z" + "_" * k) not in taken), real=True
    )
    name, function, density, *limits = node.spread
    x = restore(node.arguments[0]) if node.arguments else None
    integrand = restore(function * density).xreplace({SHIFT: z})
    integrand *= sp.Mul(*(f.xreplace({x: x + z}) for f in functions if f.name == name))
    whole = (_Constant if x is None else sp.Integral)(integrand, (z, *map(restore, limits)))
    return sp.Derivative(whole, (x, len(node.axes))) if node.axes else whole


def lowered_integral(
    e: sp.Integral,
    lower: Lower,
    functions: Sequence[sp.Expr],
    coordinates: Sequence[sp.Symbol],
    time: sp.Symbol | None,
) -> sp.Expr:
    """`functions` are the unknowns."""
    try:
        if len(coordinates) > 1:
            raise WeakformError(f"the problem has {len(coordinates)} coordinates.")
        return _lowered(e, lower, functions, [*coordinates, *[time] * (time is not None)])
    except WeakformError as error:
        raise WeakformError(f"{e} is not supported: {error} {_FORM}") from None


def _lowered(
    e: sp.Integral, lower: Lower, functions: Sequence[sp.Expr], along: Sequence[sp.Symbol]
) -> sp.Expr:
    if len(e.limits) != 1 or len(e.limits[0]) != 3 or e.function.has(sp.Integral):
        raise WeakformError("it must be one integral, with both its limits.")
    z, *limits = e.limits[0]
    if z.name in {symbol.name for symbol in along}:
        raise WeakformError(
            f"it runs over {z} itself. For an integral over the domain, list a symbol m among "
            "the unknowns, with the equation sp.Eq(m, u * dx)."
        )
    integrand, names = e.function.xreplace({z: SHIFT}), {f.name: f for f in functions}
    moved = [n for n in nodes(integrand) if _is_unknown(n, names) and contains(n, [SHIFT])]
    for node in nodes(integrand):
        sloped = isinstance(node, sp.Derivative | sp.Subs) and contains(node, [SHIFT])
        if sloped and any(_is_unknown(inner, names) for inner in nodes(node)):
            raise WeakformError("the shifted unknown takes no derivative.")
        if isinstance(node, sp.DiracDelta):
            raise WeakformError("a density is a function. Use a narrow peak for the DiracDelta.")
    stand_ins = {node: Marker("shifted", k) for k, node in enumerate(moved)}
    whole, ends = lower(integrand.xreplace(stand_ins)), [lower(limit) for limit in limits]
    marks, terms = list(stand_ins.values()), list[sp.Expr]()
    for node, mark in stand_ins.items():
        factor = derivative(whole, mark)
        if contains(factor, marks) or rough_parts(whole, marks):
            raise WeakformError("it must be linear in the shifted unknown.")
        arguments = [*map(lower, node.args)]
        terms += _of_unknown(names[node.name], arguments, factor, ends, along, str(e))
    if (rest := at_zero(whole, marks)) != 0:
        terms.append(of_known(rest, Spread(None, sp.S.One, sp.S.One, *ends), along, str(e)))
    for node in convolutions(*terms):
        if not holds_only(sp.Tuple(node.spread.low, node.spread.high), [], along):
            raise WeakformError(
                "the limits of the shift may hold only parameters. To leave out what lies beyond "
                "the mesh, keep them infinite, and give the boundary value 0."
            )
    return sp.Add(*terms)


def _is_unknown(node: sp.Basic, names: dict[str, sp.Expr]) -> bool:
    return isinstance(node, AppliedUndef) and node.name in names


def _of_unknown(
    function: sp.Expr,
    arguments: Sequence[sp.Expr],
    factor: sp.Expr,
    ends: Sequence[sp.Expr],
    along: Sequence[sp.Symbol],
    written: str,
) -> Iterator[sp.Expr]:
    """The variable is changed so that the unknown stands at x + shift."""
    x, given = along[0], dict(zip((a.name for a in function.args), arguments))
    place = given.pop(x.name, sp.S.Zero)
    if len(arguments) != len(function.args) or list(given.values()) != list(along[1:]):
        raise WeakformError(f"the unknown may be shifted along {x} alone.")
    slope = derivative(place, SHIFT)
    if contains(slope, [SHIFT, *along]) or rough_parts(place, [SHIFT]) or slope == 0:
        raise WeakformError(f"the argument of {function.name} must be linear in the variable.")
    offset = sp.expand_mul(at_zero(place, [SHIFT]) - x)
    factor = substitute(factor, {SHIFT: (SHIFT - offset) / slope}) / slope
    low, high = (slope * end + (0 if end.is_infinite else offset) for end in ends)
    for outside, moving, density in products(tidied(factor), along):
        if moving != 1:
            raise WeakformError(
                "the density may depend on the shift and on parameters. All else, such as "
                f"{' or '.join(map(str, along))}, may stand only in factors in front of it."
            )
        spread = Spread(function.name, sp.S.One, guarded(density), low, high)
        yield outside * Convolution.made(spread, along, written)
