"""What stands in for the Schur complement S = C - B A⁻¹ Bᵀ of a constraint, such as div(w) = 0.

Where A is a viscous term, S is like a mass matrix over the viscosity. Where it is a mass or a drag
Σ, S is B Σ⁻¹ Bᵀ. The inverses of the two add up (Cahouet and Chabard). Both are read off the
matrix, so they follow any coefficients, units and signs.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from weakform.errors import ConvergenceError, SingularSystemError
from weakform.native.algebra.matrices import (
    Part,
    diagonal_of,
    magnitudes_times,
    multiply,
    scaled,
    times,
)
from weakform.native.indexing import connected
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.dofs.gram import gram
from weakform.runtime.dofs.pattern import pattern_of
from weakform.runtime.linalg.discretisation import FREE_MOTION, Discretisation
from weakform.runtime.linalg.iterative.multigrid import Multigrid
from weakform.runtime.linalg.solver import Solve, probe

_FELT, _SOMEWHERE = 10, 0.01
"""Σ counts at so many times the diffusion of the smoothest mode, at this share of the nodes."""
SMOOTH_MODES = 0.8
"""The mass is fitted to S on a rough vector, and then takes this factor: the fewest iterations."""
NEARLY_FREE = 0.02
"""A constant whose energy is below this share of the expected is solved for apart."""
CLOSED_PIECE = (
    "The system is singular: a piece of the mesh is closed, so the level of its pressure is free. "
    "Solve on each piece apart, or give that pressure a value."
)


def mass_like(
    space: Discretisation, constraints: Sequence[int], diagonal: np.ndarray
) -> sparse.csr_array:
    """Mass matrices of the constraints, among all unknowns, scaled to this `diagonal`."""
    blocks = []
    for k, (element, block) in enumerate(zip(space.dofmap.elements, space.dofmap.blocks)):
        if k not in constraints:
            blocks.append(sparse.csr_array((block.stop - block.start,) * 2))
            continue
        dofmap = dofmap_of(space.mesh, (element,))
        pattern = pattern_of(dofmap, ())
        mass = pattern.matrix(gram(space.mesh, dofmap, pattern))
        weights = np.sqrt(np.abs(diagonal[block]) / dofmap.total(mass.diagonal()))
        blocks.append(
            sparse.diags(np.sign(diagonal[block]) * weights) @ mass @ sparse.diags(weights)
        )
    return sparse.csr_array(sparse.block_diag(blocks, "csr"))


def drag_shares(
    space: Discretisation, data: np.ndarray, components: Sequence[int]
) -> np.ndarray | None:
    """Σ over the diagonal of A, for the unknowns of some components. None if it does not count.

    Σ holds the row sums, shared out evenly in each cell: a shape function may have no integral.
    """
    dofmap, comm, sums = space.dofmap, space.dofmap.comm, np.zeros(space.dofmap.size)
    for k in components:
        one, dofs = np.zeros(dofmap.size), dofmap.numberings[k].dofs
        one[dofmap.blocks[k]] = 1
        own = space.pattern.product(data, one)[dofmap.blocks[k]]
        means = (own / np.bincount(dofs.ravel()))[dofs].mean(axis=1)
        sums[dofmap.blocks[k]] = np.bincount(dofs.ravel(), np.repeat(means, dofs.shape[1]))
    diagonal = dofmap.total(diagonal_of(space.pattern.matrix(data)))
    shares = dofmap.total(sums) / np.where(diagonal, diagonal, 1)
    # Diffusion leaves about this share to the smoothest mode.
    nodes = comm.sum(dofmap.numberings[components[0]].size)
    least = nodes ** (-2 / space.mesh.dim)
    counts = comm.sum(np.count_nonzero(shares > _FELT * least)) > _SOMEWHERE * nodes
    return np.maximum(shares, least) if counts else None


class SchurInverse:
    """`own` are the free unknowns of the constraints; `inner` stands for A⁻¹ on the `others`."""

    def __init__(
        self,
        space: Discretisation,
        data: np.ndarray,
        own: np.ndarray,
        others: np.ndarray,
        inner: Solve,
    ) -> None:
        matrix = space.pattern.matrix(data)
        others = np.sort(others)
        left, right = Part(matrix, own, others).copied(), Part(matrix, others, own).copied()
        corner, pivots = Part(matrix, own, own).copied(), diagonal_of(matrix)[others]
        added = -(left.multiply(sparse.csr_array(right.T)) @ (1 / pivots))
        if not (added + corner.diagonal()).all():
            raise ConvergenceError(
                "The equations have no structure that the block preconditioner knows. Use "
                'linear_solver="direct".'
            )

        def eliminated(x: np.ndarray) -> np.ndarray:
            pushed = np.zeros(matrix.shape[0])
            pushed[others] = times(right, x)
            return -times(left, inner(pushed)[others])

        components = space.dofmap.spread(np.arange(len(space.dofmap.blocks)))
        diagonal = np.zeros(space.dofmap.size)
        diagonal[own] = added
        constraints = np.unique(components[own]).tolist()
        mass = Part(mass_like(space, constraints, diagonal), own, own).copied()
        _refuse_free_pieces(mass, right, corner)
        x = probe(len(own)) / np.sqrt(np.abs(added + corner.diagonal()))
        signs = np.sign(added)
        factor = abs((signs * x) @ eliminated(x) / ((signs * x) @ times(mass, x) or 1))
        viscous = sparse.csr_array(corner + SMOOTH_MODES * factor * mass)
        self.parts = [Multigrid(Part(viscous))]
        self.constants: list[tuple[np.ndarray, float]] = []
        """Those of pressures that only a pinned value or a slight compressibility holds."""
        drag = drag_shares(space, data, np.unique(components[others]).tolist())
        if drag is not None:
            inverse = -1 / (pivots * drag[others])
            poisson = sparse.csr_array(corner + multiply(left, Part(scaled(right, inverse))))
            self.parts.append(Multigrid(Part(poisson)))
        for k in constraints:
            one = (components[own] == k) * 1.0
            energy = one @ (times(corner, one) + eliminated(one))
            if 0 < energy / (one @ times(viscous, one)) < NEARLY_FREE:
                self.constants.append((one, energy))

    def __call__(self, right: np.ndarray) -> np.ndarray:
        x = self.parts[0](right)
        for part in self.parts[1:]:
            x += part(right)
        for one, energy in self.constants:
            x += one * (np.einsum("i,i", one, right) / energy)
        return x


def _refuse_free_pieces(
    graph: sparse.csr_array, right: sparse.csr_array, corner: sparse.csr_array
) -> None:
    """In a closed cavity, a constant pressure moves nothing. The gauge has pinned at most one."""
    count, piece = connected(graph)
    if count > 1:
        pieces = sparse.csr_array((np.ones(len(piece)), piece, np.arange(len(piece) + 1)))
        pushed, sizes = (abs(each @ pieces).sum(axis=0) for each in (right, abs(right)))
        held = np.bincount(piece, np.abs(times(corner, np.ones(len(piece))))) > (
            FREE_MOTION * np.bincount(piece, magnitudes_times(corner, np.ones(len(piece))))
        )
        if not (held | (pushed > FREE_MOTION * sizes)).all():
            raise SingularSystemError(CLOSED_PIECE)
