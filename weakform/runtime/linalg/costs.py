"""What solving will cost, estimated before it starts.

Times are seconds on two cores of the machine in docs/performance.md. Only their ratios decide, and
nothing is timed during a solve, so the same problem always takes the same way.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from weakform.mesh.mesh import Mesh, cell_of, per_mesh

# Factorising: for each entry of the matrix or of its factor, and for each operation.
_ORDERING, _DISSECTING = 8e-8, 4e-7
_FILLING, _OPERATION, _SUBSTITUTING = 2.2e-8, 2e-11, 1.5e-9
# Iterating: for each entry of the matrix, and at least.
_COARSENING, _ITERATION, _LEAST_ITERATION = 3.5e-8, 1.9e-9, 3e-4
_WITHOUT_C = 3
_BYTES_TO_A_NONZERO = 40
_RAGGED = 1.5
"""Separators that are found in a graph take this many times the operations of flat ones."""
_SAMPLED = 1000


@dataclass(frozen=True)
class Fill:
    """The work of factorising a matrix."""

    nonzeros: float
    """Of the matrix."""
    entries: float
    operations: float
    """Both for one triangular factor."""
    symmetric: bool = True
    complex: bool = False

    @property
    def _values(self) -> float:
        return self.entries * (2 - self.symmetric) * (1 + self.complex)

    @property
    def bytes(self) -> float:
        return 10 * self._values + _BYTES_TO_A_NONZERO * self.nonzeros

    @property
    def ordering(self) -> float:
        """Seconds, like those that follow. Dissection is dearer, but leaves fewer operations."""
        return self.nonzeros * (_DISSECTING if self.worth_dissecting() else _ORDERING)

    def worth_dissecting(self, factorisations: float = 1) -> bool:
        saved = factorisations * self._arithmetic
        return saved > self.nonzeros * (_DISSECTING - _ORDERING)

    @property
    def _arithmetic(self) -> float:
        return _OPERATION * self.operations * (2 - self.symmetric) * (1 + 3 * self.complex)

    @property
    def factorising(self) -> float:
        return _FILLING * self._values + self._arithmetic

    @property
    def solving(self) -> float:
        return _SUBSTITUTING * self.entries * (1 + self.complex)


@dataclass(frozen=True)
class Sweeps:
    """The work of a Krylov method with multigrid."""

    nonzeros: float
    compiled: bool
    complex: bool = False

    @property
    def coarsening(self) -> float:
        return _COARSENING * self.nonzeros * (1 if self.compiled else _WITHOUT_C)

    @property
    def iteration(self) -> float:
        once = _ITERATION * self.nonzeros * (1 if self.compiled else _WITHOUT_C) + _LEAST_ITERATION
        return once * (1 + 3 * self.complex)


def sample(count: int) -> np.ndarray:
    """Numbers below `count`, spread by the golden ratio, which no numbering of a grid follows."""
    return (np.arange(min(count, _SAMPLED)) * (math.sqrt(5) - 1) / 2 % 1 * count).astype(int)


@per_mesh
def proportions(mesh: Mesh) -> tuple[float, ...]:
    """How many cells lie along each principal axis of the mesh, as factors whose product is one."""
    corners = mesh.points[mesh.cells[sample(len(mesh.cells)), : len(cell_of(mesh).corners)]]
    centres = corners.mean(axis=1)
    # The second moments of the whole, in units of those of a cell.
    whole, local = (
        offsets.T @ offsets
        for offsets in (
            (corners - centres.mean(axis=0)).reshape(-1, mesh.dim),
            (corners - centres[:, None]).reshape(-1, mesh.dim),
        )
    )
    axes = np.linalg.eigh(whole)[1]
    counts = np.sqrt([(a @ whole @ a) / (a @ local @ a) for a in axes.T])
    counts = np.where(counts >= 1, counts, 1)
    return tuple((counts / counts.prod() ** (1 / mesh.dim)).tolist())


def dissected(mesh: Mesh, nodes: int, unknowns: int) -> tuple[float, float]:
    """The entries and operations of nested dissection, were the nodes a box of the mesh's shape."""
    sides = [share * nodes ** (1 / mesh.dim) for share in proportions(mesh)]
    pieces, entries, operations = [1] * mesh.dim, 0.0, 0.0
    while max(sides) > 1:
        faces = [unknowns / nodes * math.prod(sides) / side for side in sides]
        axis = sides.index(max(sides))
        cut, rim = faces[axis], sum(2 * (1 - 1 / n) * face for n, face in zip(pieces, faces))
        entries += math.prod(pieces) * cut * (cut / 2 + rim)
        operations += math.prod(pieces) * cut * (cut**2 / 3 + cut * rim + rim**2)
        sides[axis], pieces[axis] = sides[axis] / 2, 2 * pieces[axis]
    return entries, _RAGGED * operations
