"""What a linear solver may know beyond its matrix: where the unknowns lie, and what they are."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from weakform.mesh.mesh import Mesh
from weakform.mesh.sweep import curve_order
from weakform.runtime.dofs.dofmap import DofMap, points_of
from weakform.runtime.dofs.pattern import BlockPattern

FREE_MOTION = 1e-13
"""A mode moves freely if a matrix takes it to this, relative to the diagonal: to rounding."""
_WORTH_ORDERING = 2000


@dataclass(frozen=True, eq=False)
class Discretisation:
    mesh: Mesh
    dofmap: DofMap
    pattern: BlockPattern
    vectors: Sequence[Sequence[int]] = ()
    """The components of each vector unknown."""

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
        return np.concatenate([points_of(self.mesh, element) for element in self.dofmap.elements])

    @cached_property
    def order(self) -> np.ndarray:
        """The unknowns with neighbours close together, whatever the user's numbering."""
        size = self.dofmap.size
        return curve_order(self.points) if size > _WORTH_ORDERING else np.arange(size)

    def modes(self, units: np.ndarray | None) -> np.ndarray:
        """Constants in each component, and rigid rotations of each vector, as columns."""
        dofmap, comm, vertices = self.dofmap, self.dofmap.comm, self.mesh.points
        columns = [dofmap.spread(unit) for unit in np.eye(len(dofmap.blocks))]
        for vector in (v for v in self.vectors if len(v) == self.mesh.dim):
            offsets = self.points - comm.sum(vertices.sum(axis=0)) / comm.sum(len(vertices))
            offsets /= self.largest(offsets)
            for a, b in itertools.combinations(range(self.mesh.dim), 2):
                columns.append(
                    columns[vector[a]] * offsets[:, b] - columns[vector[b]] * offsets[:, a]
                )
        modes = np.column_stack(columns)
        return modes if units is None else modes / units[:, None]
