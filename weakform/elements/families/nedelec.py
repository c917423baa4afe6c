"""Nédélec's vectors of the first kind, whose tangential components are continuous."""

from __future__ import annotations

from collections.abc import Sequence

from weakform.elements.element import Shared
from weakform.elements.families.vectors import Vector, VectorElement, entrywise
from weakform.elements.polynomials import Polynomial, homogeneous, product, unit_powers


class Nedelec(VectorElement):
    family, notation, shared, least_dim = "Nédélec", "NED{}", Shared.TANGENT, 2

    def vectors(self) -> Sequence[Vector]:
        cell, k, x = self.cell, self.degree, unit_powers(self.cell.dim)
        if not cell.simplex:
            return entrywise(cell, k, along=k - 1)

        def rotation(h: Polynomial, a: int, b: int) -> Vector:
            entries = {a: product(h, {x[b]: -1}), b: product(h, {x[a]: 1})}
            return tuple(entries.get(i, {}) for i in range(cell.dim))

        # The three rotations, times the coordinates of their axes, add up to zero.
        rotations = [
            rotation(h, a, b)
            for a, b in [(0, 1), (0, 2), (1, 2)][: 2 * cell.dim - 3]
            for h in homogeneous(cell, k - 1)
            if a == 0 or not next(iter(h))[0]
        ]
        return [*entrywise(cell, k - 1), *rotations]

    def weights(self, dim: int) -> Sequence[Vector]:
        shape, k = self.cell.shape(dim), self.degree
        return entrywise(shape, k - dim) if shape.simplex else entrywise(shape, k - 2, along=k - 1)
