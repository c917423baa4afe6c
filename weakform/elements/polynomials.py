"""Polynomials over the rationals, as far as the runtime needs them: it has no SymPy."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce

import numpy as np

from weakform.elements.cells import Cell

Axes = tuple[int, ...]
"""A derivative, as the sorted axes to differentiate along: (), (0,), (0, 1) and so on."""
Powers = tuple[int, ...]
Polynomial = Mapping[Powers, Fraction | int]
"""The coefficient of each monomial, by its power of each reference coordinate."""
Point = tuple[Fraction, ...]


def complete(cell: Cell, degree: int) -> list[Polynomial]:
    """The monomials up to a degree: in total on a simplex, and in each variable on a cube."""
    every = itertools.product(range(degree + 1), repeat=cell.dim)
    return [{powers: 1} for powers in every if degree_of(cell, powers) <= degree]


def homogeneous(cell: Cell, degree: int) -> list[Polynomial]:
    return [p for p in complete(cell, degree) if sum(next(iter(p))) == degree]


def unit_powers(dim: int) -> list[Powers]:
    """Those of each coordinate."""
    return [tuple(int(a == b) for b in range(dim)) for a in range(dim)]


def degree_of(cell: Cell, powers: Powers) -> int:
    return sum(powers) if cell.simplex else max(powers, default=0)


def combination(weights: Sequence[Fraction | int], polynomials: Sequence[Polynomial]) -> Polynomial:
    total: dict[Powers, Fraction | int] = {}
    for weight, polynomial in zip(weights, polynomials):
        for powers, coefficient in polynomial.items() if weight else ():
            total[powers] = total.get(powers, 0) + weight * coefficient
    return {powers: coefficient for powers, coefficient in total.items() if coefficient}


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    shifted = [
        {tuple(a + b for a, b in zip(powers, more)): c for powers, c in first.items()}
        for more in second
    ]
    return combination(list(second.values()), shifted)


def derivative(polynomial: Polynomial, axis: int) -> Polynomial:
    return {
        tuple(n - (a == axis) for a, n in enumerate(powers)): powers[axis] * coefficient
        for powers, coefficient in polynomial.items()
        if powers[axis]
    }


def restricted(powers: Powers, origin: Sequence[int], axes: Sequence[Sequence[int]]) -> Polynomial:
    """A monomial at origin + s @ axes, as a polynomial in s."""
    terms: list[Polynomial] = [{s: 1} for s in [(0,) * len(axes), *unit_powers(len(axes))]]
    factors = (combination(weights, terms) for weights in zip(origin, *axes))
    return reduce(product, (f for f, n in zip(factors, powers) for _ in range(n)), terms[0])


def monomial_integral(cell: Cell, powers: Powers) -> Fraction:
    """The integral of a monomial over a reference cell, by its closed formula."""
    if cell.simplex:
        return Fraction(
            math.prod(map(math.factorial, powers)), math.factorial(sum(powers) + cell.dim)
        )
    return Fraction(1, math.prod(power + 1 for power in powers))


def integral(cell: Cell, polynomial: Polynomial) -> Fraction:
    return Fraction(sum(c * monomial_integral(cell, powers) for powers, c in polynomial.items()))


def value_at(polynomial: Polynomial, point: Point) -> Fraction:
    terms = (c * math.prod(x**n for x, n in zip(point, powers)) for powers, c in polynomial.items())
    return Fraction(sum(terms))


def tabulated(polynomials: Sequence[Polynomial], points: np.ndarray, axes: Axes) -> np.ndarray:
    """Their derivative along `axes` at points (..., dim): shape (..., polynomials)."""
    monomials = sorted({powers for polynomial in polynomials for powers in polynomial})
    monomials = monomials or [(0,) * points.shape[-1]]
    table = np.array([[float(p.get(m, 0)) for p in polynomials] for m in monomials])
    exponents = np.array(monomials, dtype=int).reshape(len(monomials), -1)
    for axis in axes:
        table *= exponents[:, axis, None]
        exponents[:, axis] = np.maximum(exponents[:, axis] - 1, 0)
    return (points[..., None, :] ** exponents).prod(axis=-1) @ table


def inverse(matrix: Sequence[Sequence[Fraction]]) -> list[list[Fraction]] | None:
    """By Gauss-Jordan elimination; None unless the matrix is square and regular."""
    size = len(matrix)
    if any(len(row) != size for row in matrix):
        return None
    rows = [[*row, *(Fraction(i == k) for k in range(size))] for i, row in enumerate(matrix)]
    for k in range(size):
        pivot = next((i for i in range(k, size) if rows[i][k]), None)
        if pivot is None:
            return None
        rows[k], rows[pivot] = rows[pivot], rows[k]
        rows[k] = [entry and entry / rows[k][k] for entry in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [a - row[k] * b if b else a for a, b in zip(row, rows[k])]
    return [row[size:] for row in rows]
