"""What a linear solver may know beyond its matrix: where the unknowns lie, and what they are."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from weakform.elements.element import Shared
from weakform.elements.families.vectors import VectorElement
from weakform.mesh.mesh import Mesh
from weakform.native.indexing import grouped
from weakform.runtime.dofs.dofmap import DofMap, points_of
from weakform.runtime.dofs.pattern import BlockPattern
from weakform.runtime.dofs.ties import Ties
from weakform.runtime.linalg.costs import dissected

FREE_MOTION = 1e-13
"""A mode moves freely if a matrix takes it to this, relative to the diagonal: to rounding."""
MOVES_FREELY = "a part of the solution can move freely"


@dataclass(frozen=True, eq=False)
class Discretisation:
    mesh: Mesh
    dofmap: DofMap
    pattern: BlockPattern
    vectors: Sequence[Sequence[int]] = ()
    """The components of each vector unknown."""
    ties: Ties | None = None
    rates: Mapping[int, int] = field(default_factory=dict)
    """For each component of second order in time, that of its rate."""
    imaginary: Mapping[int, int] = field(default_factory=dict)
    """For each real part of a complex component, the imaginary part."""
    uniform: Sequence[int] = ()
    """The components of global unknowns."""
    folded: Ties | None = None
    """Ties that the matrix has taken in already. Their followers are fixed."""
    bends: bool = False
    """Whether an equation is of fourth order."""

    @property
    def edge_element(self) -> VectorElement | None:
        """That of the only unknown, if it is in H(curl)."""
        element, *others = self.dofmap.elements
        alone = not others and element.shared is Shared.TANGENT
        return element if alone and isinstance(element, VectorElement) else None

    @property
    def suits_multigrid(self) -> bool:
        """At fourth order and with vector elements, sweeps miss some rough modes of low energy."""
        scalars = not any(element.value_shape for element in self.dofmap.elements)
        return not self.bends and (scalars or self.edge_element is not None)

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        single = self.pattern.matrix
        if data.ndim == 1:
            return single(data)
        return sparse.csr_array(
            sparse.bmat([[single(block) for block in row] for row in data], "csr")
        )

    def largest(self, consistent: np.ndarray) -> float:
        return float(self.dofmap.comm.max(np.abs(consistent).max(initial=0)))

    @cached_property
    def points(self) -> np.ndarray:
        """The node of each unknown."""
        each = [points_of(self.mesh, element) for element in self.dofmap.elements]
        return each[0] if len(each) == 1 else np.concatenate(each)

    @cached_property
    def order(self) -> np.ndarray:
        """The unknowns with neighbours close together, whatever the user's numbering."""
        numberings = self.dofmap.numberings
        cells = np.concatenate([each.places // each.element.size for each in numberings])
        return grouped(cells, len(self.mesh.cells))[1]

    def dissected(self, unknowns: int) -> tuple[float, float]:
        """The entries and operations that factorising so many unknowns is expected to take."""
        nodes = max(numbering.size for numbering in self.dofmap.numberings)
        return dissected(self.mesh, min(nodes, unknowns), unknowns)

    def modes(
        self, units: np.ndarray | None, group: Sequence[int], unknowns: np.ndarray | slice
    ) -> np.ndarray:
        """Constants in some components, and rigid rotations of the vectors among them, as columns.

        The rows are those of the listed `unknowns`.
        """
        dofmap, comm, vertices = self.dofmap, self.dofmap.comm, self.mesh.points
        components = dofmap.spread(np.arange(len(dofmap.blocks)))[unknowns]
        constants = {k: (components == k) * 1.0 for k in group}
        columns = list(constants.values())
        for vector in (v for v in self.vectors if len(v) == self.mesh.dim and {*v} <= {*group}):
            centre = comm.sum(vertices.sum(axis=0)) / comm.sum(len(vertices))
            offsets = self.points[unknowns] - centre
            offsets /= self.largest(offsets)
            for a, b in itertools.combinations(range(self.mesh.dim), 2):
                columns.append(
                    constants[vector[a]] * offsets[:, b] - constants[vector[b]] * offsets[:, a]
                )
        modes = np.column_stack(columns)
        return modes if units is None else modes / units[unknowns, None]
