"""Lagrange elements on equally spaced nodes.

Every shape function is a product of linear factors with integer coefficients. Exact
polynomials and floating-point tables both come from those factors.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property, reduce

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.element import Element
from weakform.elements.polynomials import Axes, Point, Polynomial, combination, product


def tabulate(factors: np.ndarray, points: np.ndarray, axes: Axes = ()) -> np.ndarray:
    """Shape functions, or their derivative along `axes`: shape (..., functions).

    Function i is the product of (c + a . point) / d over the rows (c, *a, d) of factors[i].
    """
    shape = (*points.shape[:-1], len(factors))
    # partial[s] is the running product, differentiated along the subset s of the axes.
    partial = [np.zeros(shape) if s else np.ones(shape) for s in range(2 ** len(axes))]
    for row in factors.swapaxes(0, 1):
        value = (row[:, 0] + points @ row[:, 1:-1].T) / row[:, -1]
        for s in reversed(range(len(partial))):
            partial[s] *= value
            for k, axis in enumerate(axes):
                if s >> k & 1:
                    partial[s] += partial[s ^ 1 << k] * (row[:, 1 + axis] / row[:, -1])
    return partial[-1]


class Lagrange(Element):
    family, notation, sums_to_one = "Lagrange", "P{}", True

    def inside(self, dim: int) -> Sequence[Point]:
        if self.degree == 0:
            return [tuple(self._centre)] * (dim == self.cell.dim)
        return [tuple(Fraction(n, self.degree) for n in s) for s in self.interior(dim).tolist()]

    @property
    def _centre(self) -> list[Fraction]:
        return [Fraction(sum(x), len(x)) for x in zip(*self.cell.corners)]

    @cached_property
    def polynomial_degree(self) -> int:
        return self.degree

    @cached_property
    def basis(self) -> Sequence[Polynomial]:
        monomials = [tuple(row) for row in np.eye(1 + self.cell.dim, dtype=int)[:, 1:].tolist()]
        one: Polynomial = {monomials[0]: 1}

        def function(rows: list[list[int]]) -> Polynomial:
            factors = ({m: a for m, a in zip(monomials, row) if a} for row in rows)
            over = Fraction(1, math.prod(row[-1] for row in rows))
            return combination([over], [reduce(product, factors, one)])

        return [function(rows) for rows in self.factors.tolist()]

    def interior(self, dim: int) -> np.ndarray:
        """Lattice coordinates of the nodes strictly inside a part of the given dimension."""
        steps = [s[::-1] for s in itertools.product(range(1, self.degree), repeat=dim)]
        if self.cell.simplex:
            steps = [s for s in steps if sum(s) < self.degree]
        return np.array(steps, dtype=int).reshape(len(steps), dim)

    @cached_property
    def lattice(self) -> np.ndarray:
        """The nodes times the degree."""
        if self.degree == 0:
            return np.zeros((1, self.cell.dim), dtype=int)
        blocks = []
        for dim in range(self.cell.dim + 1):
            for index in range(len(self.cell.entities(dim))):
                origin, axes = self.cell.embedding(dim, index)
                blocks.append(self.degree * origin + self.interior(dim) @ axes)
        return np.concatenate(blocks)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.lattice / self.degree if self.degree else self.cell.centre[None]

    @cached_property
    def factors(self) -> np.ndarray:
        """The linear factors of each shape function, in the layout that `tabulate` takes."""
        p, dim = self.degree, self.cell.dim
        scaled = (p * np.eye(dim, dtype=int)).tolist()
        functions = []
        for node in self.lattice.tolist():
            rows = [
                [-m, *scaled[axis], n - m]
                for axis, n in enumerate(node)
                for m in range(n if self.cell.simplex else p + 1)
                if m != n
            ]
            if self.cell.simplex:
                n = p - sum(node)
                rows += [[p - m, *[-p] * dim, n - m] for m in range(n)]
            functions.append(rows)
        return np.array(functions, dtype=int).reshape(self.size, len(functions[0]), dim + 2)

    def tabulate(self, points: np.ndarray, axes: Axes = ()) -> np.ndarray:
        if axes or points.size > 200:
            return tabulate(self.factors, points, axes)
        # For a few points, the count of array operations decides.
        rows = self.factors.reshape(-1, self.cell.dim + 2)
        values = (rows[:, 0] + points @ rows[:, 1:-1].T) / rows[:, -1]
        return values.reshape(*points.shape[:-1], *self.factors.shape[:2]).prod(axis=-1)

    def index(self, lattice: np.ndarray) -> np.ndarray:
        """The local numbers of the nodes with the given lattice coordinates."""
        return (lattice[..., None, :] == self.lattice).all(axis=-1).argmax(axis=-1)

    @cached_property
    def closures(self) -> tuple[np.ndarray, ...]:
        """`closures[dim][index]`: the nodes on one part, in the order of that part's element."""
        closures = []
        for dim in range(self.cell.dim + 1):
            part = lagrange(self.cell.shape(dim), self.degree)
            embeddings = (self.cell.embedding(dim, i) for i in range(len(self.cell.entities(dim))))
            lattices = [self.degree * origin + part.lattice @ axes for origin, axes in embeddings]
            closures.append(self.index(np.array(lattices)))
        return tuple(closures)

    @cached_property
    def subcells(self) -> np.ndarray:
        """The first-order cells, of this cell's kind, into which the nodes divide it."""
        p, dim = self.degree, self.cell.dim
        origins = np.array(list(itertools.product(range(p), repeat=dim)), dtype=int)
        if not self.cell.simplex or dim == 0:
            return self.index(origins[:, None] + self.cell.vertices)
        # Freudenthal's simplices, in the coordinates y_k = x_k + x_(k+1) + ...
        paths = [
            np.cumsum([np.zeros(dim, int), *np.eye(dim, dtype=int)[list(order)]], axis=0)
            for order in itertools.permutations(range(dim))
        ]
        y = np.array([origin + path for origin in origins for path in paths])
        x = -np.diff(y, axis=-1, append=0)
        return self.index(x[(x >= 0).all(axis=(1, 2))])


@cache
def lagrange(cell: Cell, degree: int) -> Lagrange:
    return Lagrange.on(cell, degree)
