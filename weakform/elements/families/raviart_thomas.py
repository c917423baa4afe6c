"""Raviart and Thomas's vectors, whose normal component is continuous."""

from __future__ import annotations

from collections.abc import Sequence

from weakform.elements.element import Shared
from weakform.elements.families.vectors import Vector, VectorElement, entrywise, scalars
from weakform.elements.polynomials import homogeneous, product, unit_powers


class RaviartThomas(VectorElement):
    family, notation, shared = "Raviart-Thomas", "RT{}", Shared.NORMAL

    def vectors(self) -> Sequence[Vector]:
        cell, k = self.cell, self.degree
        if not cell.simplex:
            return entrywise(cell, k - 1, along=k)
        radial = [
            tuple(product(h, {x: 1}) for x in unit_powers(cell.dim))
            for h in homogeneous(cell, k - 1)
        ]
        return [*entrywise(cell, k - 1), *radial]

    def weights(self, dim: int) -> Sequence[Vector]:
        cell, k = self.cell, self.degree
        if dim < cell.dim:
            return scalars(cell.shape(dim), k - 1) if dim == cell.dim - 1 else []
        return entrywise(cell, k - 2) if cell.simplex else entrywise(cell, k - 1, along=k - 2)
