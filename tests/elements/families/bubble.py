"""Linear functions on triangles, and the cubic that vanishes on their sides."""

from fractions import Fraction

from weakform.elements.element import Element


class Bubble(Element):
    family, notation = "Bubble-enriched", "P{}b"

    def inside(self, dim):
        return [[()], [], [(Fraction(1, 3), Fraction(1, 3))]][dim]

    def span(self):
        return [*super().span(), {(1, 1): 1, (2, 1): -1, (1, 2): -1}]
