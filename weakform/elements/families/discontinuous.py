"""Polynomials that no two cells share, by their values at the nodes of Lagrange's element."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from weakform.elements.element import Element, Shared
from weakform.elements.families.lagrange import lagrange
from weakform.elements.polynomials import Axes, Point, Polynomial


class Discontinuous(Element):
    family, notation, lowest, sums_to_one = "Discontinuous", "DG{}", 0, True
    shared = Shared.NOTHING

    def inside(self, dim: int) -> Sequence[Point]:
        return lagrange(self.cell, self.degree).exact_nodes if dim == self.cell.dim else []

    @cached_property
    def basis(self) -> Sequence[Polynomial]:
        return lagrange(self.cell, self.degree).basis

    def tabulate(self, points: np.ndarray, axes: Axes = ()) -> np.ndarray:
        if not self.degree:
            return np.full((*points.shape[:-1], 1), float(not axes))
        return lagrange(self.cell, self.degree).tabulate(points, axes)
