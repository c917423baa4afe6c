"""Linear functions that are continuous at the middle of each facet."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from weakform.elements.element import Element, Shared
from weakform.elements.polynomials import Point


class CrouzeixRaviart(Element):
    family, notation, on_cubes, highest = "Crouzeix-Raviart", "CR{}", False, 1
    shared = Shared.MEAN

    def inside(self, dim: int) -> Sequence[Point]:
        return [(Fraction(1, dim + 1),) * dim] * (dim == self.cell.dim - 1)
