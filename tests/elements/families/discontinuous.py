"""Polynomials that no two cells share."""

from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange


class Discontinuous(Element):
    family, notation = "Discontinuous", "DG{}"

    def inside(self, dim):
        return lagrange(self.cell, self.degree).exact_nodes if dim == self.cell.dim else []
