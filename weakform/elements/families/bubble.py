"""Linear functions on simplices, and the bubble that vanishes on all facets."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from weakform.elements.element import Element
from weakform.elements.polynomials import Point, Polynomial, product, unit_powers


class Bubble(Element):
    family, notation, on_cubes, highest = "Bubble-enriched", "P{}b", False, 1

    def inside(self, dim: int) -> Sequence[Point]:
        return [(Fraction(1, dim + 1),) * dim] * (dim in (0, self.cell.dim))

    def span(self) -> Sequence[Polynomial]:
        dim = self.cell.dim
        last: Polynomial = {(0,) * dim: 1, **dict.fromkeys(unit_powers(dim), -1)}
        return [*super().span(), product({(1,) * dim: 1}, last)]
