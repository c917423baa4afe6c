"""Biquadratic functions on quadrilaterals, without x²y² and the node in the middle."""

from fractions import Fraction

from weakform.elements.element import Element


class Serendipity(Element):
    family, notation = "Serendipity", "S{}"

    def inside(self, dim):
        return [[()], [(Fraction(1, 2),)], []][dim]

    def span(self):
        return [monomial for monomial in super().span() if (2, 2) not in monomial]
