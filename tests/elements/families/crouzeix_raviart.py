"""Linear functions that are continuous at the middle of each facet."""

from fractions import Fraction

from weakform.elements.element import Element


class CrouzeixRaviart(Element):
    family, notation = "Crouzeix-Raviart", "CR{}"

    def inside(self, dim):
        return [(Fraction(1, dim + 1),) * dim] if dim == self.cell.dim - 1 else []
