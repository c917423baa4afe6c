"""The two cells at an inner facet as one member, with the unknowns of both."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from weakform.elements import symmetry
from weakform.elements.element import Element
from weakform.mesh.facing import Facing, inner_facets
from weakform.mesh.mesh import Mesh, cell_of, geometry_of, per_mesh, sweep_of
from weakform.mesh.numbering import Numbering
from weakform.runtime.dofs.dofmap import DofMap, dofmap_of
from weakform.runtime.dofs.points import Points


class PairMap:
    """It stands to inner facets as a `DofMap` does to cells.

    Component k of the first cell counts as component 2k, and that of the second as 2k + 1.
    """

    def __init__(self, mesh: Mesh, dofmap: DofMap, pairs: Facing) -> None:
        self.pairs, self.size, self.width = pairs, dofmap.size, 2 * dofmap.width
        self.elements = tuple(element for element in dofmap.elements for _ in range(2))
        sizes = itertools.accumulate((element.size for element in self.elements), initial=0)
        self.local = [slice(*ends) for ends in itertools.pairwise(sizes)]
        self.cells = sweep_of(mesh).cells[pairs.rows]
        self.nodes = self._relabelled(sweep_of(mesh).nodes, geometry_of(mesh))
        """The points of the first cell, then those of the second."""
        self.numberings, self._blocks = dofmap.numberings, dofmap.blocks
        self.mixed = any(numbering.turns for numbering in dofmap.numberings)
        """Whether relabelling does more than to permute the unknowns."""

    def _relabelled(self, table: np.ndarray, element: Element) -> np.ndarray:
        if element.value_shape:
            return np.hstack(table[self.pairs.rows])
        orders = symmetry.node_orders(element)
        return np.hstack([table[rows[:, None], orders[turns]] for rows, turns in zip(*self.pairs)])

    def of(self, numbering: Numbering) -> np.ndarray:
        """The unknowns of one element."""
        return self._relabelled(numbering.dofs, numbering.element)

    @cached_property
    def dofs(self) -> np.ndarray:
        columns = (self.of(n) + block.start for n, block in zip(self.numberings, self._blocks))
        return np.hstack([np.zeros((len(self.nodes), 0), dtype=np.int32), *columns])

    @property
    def contacts(self) -> np.ndarray:
        return self.dofs

    def turned(
        self, k: int, local: np.ndarray, rows: np.ndarray | slice, transposed: bool = False
    ) -> np.ndarray:
        """As `DofMap.turned`."""
        numbering, side = self.numberings[k // 2], k % 2
        if numbering.turns is None:
            return local
        cells, turns = (array[side, rows] for array in self.pairs)
        matrices = symmetry.mixings(numbering.element)[turns]
        if transposed:
            local = np.einsum("cji,...jc->...ic", matrices, local, optimize=True)
            return numbering.turns.applied(local, cells, True)
        return np.einsum("cij,...jc->...ic", matrices, numbering.turns.applied(local, cells))

    def points(self, mesh: Mesh, rows: np.ndarray, reference: np.ndarray) -> tuple[Points, Points]:
        """Points (points, dim) of the first facet of the reference cell, as those of each cell."""
        cell, found = cell_of(mesh), []
        origins, axes = symmetry.maps(cell)
        local = symmetry.first_facets(cell)
        placed = (origins[:, None] + reference @ axes).swapaxes(0, 1)
        for cells, turns in zip(self.cells[:, rows], self.pairs.turns[:, rows]):
            found.append(Points(mesh, cells, placed[:, turns], local[turns]))
        return found[0], found[1]


Layout = DofMap | PairMap


def pairmap_of(mesh: Mesh, elements: tuple[Element, ...], seams: Facing | None = None) -> PairMap:
    """The facets of periodic `seams` come last."""
    return _pairmap(mesh, elements, b"" if seams is None else np.array(seams, np.int32).tobytes())


@per_mesh
def _pairmap(mesh: Mesh, elements: tuple[Element, ...], seams: bytes) -> PairMap:
    more = np.frombuffer(seams, np.int32).reshape(2, 2, len(seams) // 16)
    pairs = Facing(*(np.hstack(both) for both in zip(inner_facets(mesh), more)))
    return PairMap(mesh, dofmap_of(mesh, elements), pairs)


def gathered(layout: Layout, field: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
    """The factors of the shape functions in some members: (unknowns, members)."""
    local = field[layout.dofs[rows].T]
    for k, own in enumerate(layout.local if layout.mixed else ()):
        local[own] = layout.turned(k, local[own], rows)
    return local


def oriented(
    layout: Layout, components: tuple[int, ...], local: np.ndarray, rows: np.ndarray | slice
) -> np.ndarray:
    """Local arrays, a row to a member, for the unknowns in place of the shape functions."""
    if not layout.mixed or not components:
        return local
    sizes = [layout.elements[k].size for k in components]
    local = np.moveaxis(local.reshape(-1, *sizes), 0, -1)
    for k in reversed(components):
        local = layout.turned(k, local, rows, True).swapaxes(0, -2)
    return np.moveaxis(local, -1, 0)
