"""Terms with Dirac deltas, as terms at points."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from weakform.elements.domains import Point
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Delta, Region
from weakform.symbolic.calculus import at_zero, contains, derivative, nodes
from weakform.symbolic.model import Equation, Integral
from weakform.symbolic.variables import Variables
from weakform.symbolic.weak import is_affine, merged

_NAME_IT = "For a load on a curve or a surface, name that on the mesh and write ds(name)."
ON_THE_BOUNDARY = (
    "stands on the boundary. Put a point source into the equation, with a delta for each "
    f"coordinate; it may lie on the boundary. {_NAME_IT}"
)


def deltas_in(*expressions: sp.Expr) -> list[Delta]:
    return [node for node in nodes(*expressions) if isinstance(node, Delta)]


def without_deltas(equation: Equation) -> Equation:
    """What holds between the points."""
    deltas = deltas_in(equation.rest, *equation.flux)
    flux = tuple(at_zero(entry, deltas) for entry in equation.flux)
    return replace(equation, flux=flux, rest=at_zero(equation.rest, deltas))


def at_points(integral: Integral, variables: Variables) -> list[Integral]:
    """The integral without its deltas, and then one to each point."""
    deltas = deltas_in(integral.integrand)
    if not deltas:
        return [integral]
    if integral.domain.on_facets:
        raise WeakformError(f"{deltas[0]} {ON_THE_BOUNDARY}")
    inside = Region.of(integral.parts)
    points = (
        Integral(Point(place=tuple(d.key[1] for d in sorted(taken, key=_axis))), factor * inside)
        for taken, factor in _products(integral.integrand, (), variables)
    )
    return [replace(integral, integrand=at_zero(integral.integrand, deltas)), *points]


def with_points(integrals: Iterable[Integral], variables: Variables) -> tuple[Integral, ...]:
    return merged(each for integral in integrals for each in at_points(integral, variables))


def _axis(delta: Delta) -> int:
    return int(delta.key[0])


def _products(
    e: sp.Expr, taken: tuple[Delta, ...], variables: Variables
) -> Iterator[tuple[tuple[Delta, ...], sp.Expr]]:
    """The factor of each product of deltas, beyond those that are `taken` out."""
    for delta in deltas_in(e):
        factor = derivative(e, delta)
        if not is_affine(e, [delta], [factor]) or _axis(delta) in map(_axis, taken):
            raise WeakformError(
                f"{delta} must be a plain factor of its term, with one delta to a coordinate."
            )
        if contains(e, [delta]) and factor != 0:
            yield from _products(factor, (*taken, delta), variables)
        e = at_zero(e, [delta])
    if taken and e != 0:
        if len(taken) < variables.dim:
            raise WeakformError(
                f"{' * '.join(map(str, taken))} is no point source, which takes a delta for each "
                f"of {', '.join(map(str, variables.coordinates))}. {_NAME_IT}"
            )
        yield taken, e
