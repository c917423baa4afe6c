"""Elements and rules on squares and cubes that are products of one on a line."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce

import numpy as np

from weakform.elements.element import Element
from weakform.elements.polynomials import Polynomial, product, value_at


@dataclass(frozen=True, eq=False)
class TensorProduct:
    """Shape function `numbers[i, j, k]` of the element is basis[i](ξ) basis[j](η) basis[k](ζ)."""

    element: Element
    basis: Sequence[Polynomial]
    numbers: np.ndarray

    def tabulate(self, points: Sequence[float], order: int) -> np.ndarray:
        """A derivative of the basis on the line: (points, functions).

        Each value is rounded once, so it is the same on every machine.
        """
        basis = self.basis
        for _ in range(order):
            basis = [{(n - 1,): n * c for (n,), c in p.items() if n} for p in basis]
        return np.array([[float(value_at(p, (Fraction(x),))) for p in basis] for x in points])


@cache
def tensor_product(element: Element) -> TensorProduct | None:
    """None unless the nodes form a grid, and the degree is less than their number on a line.

    That suffices: the space is then all polynomials of that degree in each variable, in which
    the values on the grid determine a function.
    """
    cell, nodes = element.cell, element.exact_nodes
    if element.value_shape:
        return None
    line = sorted({node[0] for node in nodes})
    grid = list(itertools.product(line, repeat=cell.dim))
    if cell.simplex or sorted(nodes) != grid or element.polynomial_degree >= len(line):
        return None

    def one_at(a: Fraction) -> Polynomial:
        factors: list[Polynomial] = [{(0,): b / (b - a), (1,): 1 / (a - b)} for b in line if b != a]
        one: Polynomial = {(0,): 1}
        return reduce(product, factors, one)

    numbers = np.reshape([nodes.index(node) for node in grid], [len(line)] * cell.dim)
    return TensorProduct(element, list(map(one_at, line)), numbers)


def line_of(points: np.ndarray) -> tuple[float, ...] | None:
    """The points on a line of which these are the grid, with the last axis running fastest."""
    line = np.unique(points[:, 0]).tolist()
    if len(line) ** points.shape[1] != len(points):
        return None
    grid = list(itertools.product(line, repeat=points.shape[1]))
    return tuple(line) if np.array_equal(points, grid) else None
