"""Exact integrals of products of shape functions over a reference cell or one of its facets."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from sympy import QQ
from sympy.polys.rings import PolyElement, ring

from weakform.elements.cells import Cell
from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.elements.polynomials import Axes, monomial_integral


@dataclass(frozen=True)
class RationalArray:
    """Python integers over one common denominator."""

    numerators: np.ndarray
    denominator: int

    @staticmethod
    def of(values: np.ndarray) -> RationalArray:
        common = math.lcm(*(int(value.denominator) for value in values.flat))
        scaled = [int(v.numerator) * (common // int(v.denominator)) for v in values.flat]
        return RationalArray(np.array(scaled, dtype=object).reshape(values.shape), common)

    def over(self, denominator: int) -> np.ndarray:
        return self.numerators * (denominator // self.denominator)

    def reduced(self) -> RationalArray:
        divisor = math.gcd(self.denominator, *self.numerators.flat)
        return RationalArray(self.numerators // divisor, self.denominator // divisor)


Shapes = tuple[Element, Axes]
"""The shape functions of an element, differentiated along some reference axes."""


@cache
def shape_functions(
    element: Element, axes: Axes = (), facet: int | None = None
) -> list[PolyElement]:
    """The shape functions as polynomials over the rationals; on a facet, in its coordinates."""
    polynomials, *xi = ring("s0:3", QQ)
    if facet is not None:
        origin, tangents = element.cell.embedding(element.cell.dim - 1, facet)
        along = [
            (xi[k], int(start) + sum((int(a) * s for a, s in zip(row, xi)), polynomials.zero))
            for k, (start, row) in enumerate(zip(origin, tangents.T))
        ]
        return [function.compose(along) for function in shape_functions(element, axes)]
    padding = (0,) * (3 - element.cell.dim)
    return [
        polynomials({m + padding: QQ(c.numerator, c.denominator) for m, c in function.items()})
        for function in element.polynomials(axes)
    ]


def _coefficients(functions: list[PolyElement]) -> tuple[np.ndarray, RationalArray]:
    monomials = sorted({m for function in functions for m in function}) or [(0, 0, 0)]
    table = np.array([[f.get(m, QQ(0)) for m in monomials] for f in functions], dtype=object)
    return np.array(monomials), RationalArray.of(table)


@cache
def reference_tensor(
    cell: Cell, degree: int, arguments: tuple[Shapes, ...], facet: int | None = None
) -> RationalArray:
    """R[k, i, j] = the integral of psi_k D(phi_i) D(phi_j), for up to two `arguments`.

    The psi_k are the Lagrange functions of `degree` on the domain of integration. A polynomial
    coefficient c of that degree equals sum(c(node_k) psi_k), so it is never expanded.
    """
    domain = cell if facet is None else cell.shape(cell.dim - 1)
    families = [shape_functions(lagrange(domain, degree))]
    families += [shape_functions(element, axes, facet) for element, axes in arguments]
    tables = [_coefficients(family) for family in families]
    powers = np.zeros(3, dtype=int)
    for monomials, _ in tables:
        powers = powers[..., None, :] + monomials
    distinct, where = np.unique(powers.reshape(-1, 3), axis=0, return_inverse=True)
    integrals = RationalArray.of(
        np.array([monomial_integral(domain, tuple(p)) for p in distinct.tolist()], dtype=object)
    )
    tensor = integrals.numerators[where.reshape(powers.shape[:-1])]
    denominator = integrals.denominator
    for _, table in tables:
        tensor = np.tensordot(tensor, table.numerators, axes=(0, 1))
        denominator *= table.denominator
    return RationalArray(tensor, denominator).reduced()
