"""All vectors of a degree on simplices, with a normal component that is continuous."""

from __future__ import annotations

from collections.abc import Sequence

from weakform.elements.element import Shared
from weakform.elements.families.nedelec import Nedelec
from weakform.elements.families.vectors import Vector, VectorElement, entrywise, scalars


class BrezziDouglasMarini(VectorElement):
    family, notation, shared = "Brezzi-Douglas-Marini", "BDM{}", Shared.NORMAL
    on_cubes, least_dim = False, 2

    def vectors(self) -> Sequence[Vector]:
        return entrywise(self.cell, self.degree)

    def weights(self, dim: int) -> Sequence[Vector]:
        cell, k = self.cell, self.degree
        if dim < cell.dim:
            return scalars(cell.shape(dim), k) if dim == cell.dim - 1 else []
        return Nedelec.on(cell, k - 1).dual_basis if k > 1 else []
