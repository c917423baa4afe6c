"""The unknowns of all components on one mesh."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from weakform.elements.element import Element, Shared
from weakform.errors import WeakformError
from weakform.mesh.mesh import (
    Mesh,
    comm_of,
    entities_of,
    lagrange_on,
    numbering_of,
    per_mesh,
    sweep_of,
    topology_of,
)
from weakform.mesh.numbering import node_points
from weakform.mesh.parts import Name
from weakform.native import support

TOO_LARGE = (
    f"The matrix would need more than {support.INDEX_LIMIT:,} indices. Use a coarser mesh or a "
    "lower degree, or divide the mesh among MPI ranks."
)


class DofMap:
    """Components follow one another. The rows of `dofs` are those of the mesh's sweep.

    All that knows which unknowns are the same goes through here: `dofs` for cells, `contacts` for
    threads, and `total`, `first` and `owners` for MPI ranks.
    """

    def __init__(self, mesh: Mesh, elements: tuple[Element, ...]) -> None:
        self.elements, self.comm = elements, comm_of(mesh)
        refuse_distributed(mesh, elements)
        self.numberings = [numbering_of(mesh, element) for element in elements]
        self.blocks = _slices([numbering.size for numbering in self.numberings])
        """The unknowns of each component, among all."""
        self.local = _slices([element.size for element in elements])
        """The same among those of a cell."""
        self.size = self.blocks[-1].stop if elements else 0
        if max(self.size, len(mesh.cells) * self.width) > support.INDEX_LIMIT:
            raise WeakformError(TOO_LARGE)
        columns = [
            n.dofs + b.start if b.start else n.dofs for n, b in zip(self.numberings, self.blocks)
        ]
        none = np.zeros((len(mesh.cells), 0), dtype=np.int32)
        self.dofs = np.ascontiguousarray(
            columns[0] if len(columns) == 1 else np.hstack([none, *columns])
        )
        self.mixed = any(numbering.turns for numbering in self.numberings)
        """Whether some unknowns are not themselves the factors of the shape functions."""

    def turned(
        self, k: int, local: np.ndarray, rows: np.ndarray | slice, transposed: bool = False
    ) -> np.ndarray:
        """From the unknowns (..., unknowns, cells) of component k to those factors."""
        turns = self.numberings[k].turns
        return local if turns is None else turns.applied(local, rows, transposed)

    @cached_property
    def turns(self) -> np.ndarray:
        """For kernels in C: the signs of each cell, and then its shears."""
        table = np.zeros((len(self.dofs), 2, self.width), dtype=np.int8)
        table[:, 0] = 1
        for numbering, local in zip(self.numberings, self.local):
            if numbering.turns:
                table[:, 0, local], table[:, 1, local] = numbering.turns[:2]
        return table

    @property
    def width(self) -> int:
        """The number of unknowns of a cell."""
        return self.local[-1].stop if self.local else 0

    @property
    def contacts(self) -> np.ndarray:
        """Few columns of `dofs` that tell all: cells that share any unknown share one of these."""
        for element, local in zip(self.elements, self.local):
            if element.per_entity[0]:
                return self.dofs[:, local][:, : len(element.cell.corners)]
        return self.dofs

    def spread(self, values: ArrayLike) -> np.ndarray:
        """One value to a component, as one to an unknown."""
        return np.repeat(values, [numbering.size for numbering in self.numberings])

    def total(self, additive: np.ndarray) -> np.ndarray:
        """The consistent form of vectors (last axis)."""
        return self.comm.total(self.elements, additive)

    def first(self, marked: np.ndarray) -> np.ndarray:
        """A mask of one of the marked unknowns, the same on all ranks."""
        return self.comm.first(self.elements, marked)

    @property
    def owners(self) -> np.ndarray:
        """The rank to which each unknown belongs."""
        return np.broadcast_to(self.comm.owners(self.elements), self.size)

    @property
    def global_size(self) -> int:
        """The number of unknowns on all ranks together."""
        return self.comm.count(self.elements, self.size)


def refuse_distributed(mesh: Mesh, elements: Iterable[Element]) -> None:
    """Ranks know the unknowns that they share by their places, which only continuous ones have."""
    for element in (element for element in elements if element.shared is not Shared.VALUE):
        comm_of(mesh).refuse(f"The element {element.name}")


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*pair) for pair in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


@per_mesh
def dofmap_of(mesh: Mesh, elements: tuple[Element, ...]) -> DofMap:
    return DofMap(mesh, elements)


@per_mesh
def points_of(mesh: Mesh, element: Element) -> np.ndarray:
    """The coordinates of the nodes."""
    points = node_points(topology_of(mesh), numbering_of(mesh, element))
    points.flags.writeable = False
    return points


def vertex_dofmap(mesh: Mesh) -> DofMap:
    """One unknown to a vertex."""
    return dofmap_of(mesh, (lagrange_on(mesh, 1),))


@per_mesh
def boundary_nodes(mesh: Mesh, element: Element, parts: tuple[Name, ...]) -> np.ndarray:
    """The unknowns on some boundaries; with no names, on the outer one."""
    numbering = numbering_of(mesh, element)
    marked = np.zeros(numbering.size, dtype=bool)
    dims = {dim for name in parts for dim in mesh.boundaries.piece(name)} or {mesh.dim - 1}
    for dim in dims:
        found, _ = entities_of(mesh, parts, dim)
        local = element.closures[dim][found.local]
        marked[numbering.dofs[sweep_of(mesh).rows[found.cells][:, None], local]] = True
    if comm_of(mesh).distributed:
        marked = dofmap_of(mesh, (element,)).total(marked.astype(float)) > 0
    return np.flatnonzero(marked)
