"""Putting together the preconditioner that the structure of a matrix calls for."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from weakform.errors import ConvergenceError
from weakform.native import memory
from weakform.native.algebra.matrices import Part, diagonal_of, times
from weakform.native.algebra.smoothing import MOST_LANES
from weakform.progress import doing
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.iterative.blocks import Block, Triangular, group_multigrid
from weakform.runtime.linalg.iterative.collective import Collective
from weakform.runtime.linalg.iterative.krylov import Operator
from weakform.runtime.linalg.iterative.schur import SchurInverse
from weakform.runtime.linalg.solver import MatrixHints, Solve, probe
from weakform.runtime.linalg.structure import structure_of

_BYTES_TO_AN_ENTRY = 25
_SAME = 1e-12
_SIMILAR = 0.5
"""A preconditioner may serve a matrix whose diagonal is within this share of its own."""


@dataclass
class Preconditioner:
    apply: Solve
    name: str
    symmetric: bool
    diagonal: np.ndarray
    """That of the matrix for which it was made."""
    pace: float = math.inf
    """Its iterations to a digit on that matrix."""
    worn: bool = False

    def serves(self, matrix: Operator) -> bool:
        if self.worn or self.pace == math.inf:
            return False
        diagonal = diagonal_of(matrix.matrix)
        similar = (np.abs(diagonal - self.diagonal) <= _SIMILAR * np.abs(diagonal)).all()
        return bool(similar) and (not self.symmetric or matrix.is_symmetric(diagonal))


def real_for_multigrid(data: np.ndarray) -> np.ndarray:
    """The two parts of a complex matrix, added so that they do not cancel."""
    if data.dtype.kind == "f":
        return data
    return data.real + math.copysign(1, np.einsum("i,i", data.real, data.imag)) * data.imag


def preconditioner_for(
    space: Discretisation, data: np.ndarray, fixed: np.ndarray, hints: MatrixHints
) -> Preconditioner:
    matrix = space.pattern.matrix(data)
    diagonal = diagonal_of(matrix)
    if hints.mass:
        inverse = ~fixed / np.where(fixed, 1, diagonal)
        return Preconditioner(lambda right: inverse * right, "the diagonal", True, diagonal)
    if data.dtype.kind == "c":
        real = preconditioner_for(space, real_for_multigrid(data), fixed, hints)
        return Preconditioner(
            lambda z: 1j * real.apply(z.imag) + real.apply(z.real), real.name, False, diagonal
        )
    memory.require(_BYTES_TO_AN_ENTRY * len(data), f"Multigrid for {len(fixed):,} unknowns")
    doing(f"setting up multigrid for {len(diagonal):,} unknowns")
    structure = hints.structure or structure_of(space, data, fixed)

    def free(components: tuple[int, ...]) -> np.ndarray:
        chosen = space.dofmap.spread([k in components for k in range(len(space.dofmap.blocks))])
        return space.order[(chosen & ~fixed)[space.order]].astype(np.int32, copy=False)

    groups = [(group, members) for group in structure.groups if len(members := free(group))]
    if not groups or not all(diagonal[members].all() for _, members in groups):
        raise ConvergenceError(
            'Multigrid needs a diagonal with no zeros. Use linear_solver="direct".'
        )
    # The components of a velocity mostly have one matrix, and can take one cycle together.
    twins: list[tuple[tuple[int, ...], Part, list[np.ndarray]]] = []
    for group, members in groups:
        part = Part(matrix, members, members)
        part.diagonal = diagonal[members]
        if twins and len(twins[-1][2]) < MOST_LANES and _joins(part, *twins[-1][1:]):
            twins[-1][2].append(members)
        else:
            twins.append((group, part, [members]))
    blocks: list[Block] = [
        (np.column_stack(lanes).ravel(), group_multigrid(space, part, group, hints, len(lanes)))
        for group, part, lanes in twins
    ]
    name = "multigrid (amg)" + " in auxiliary spaces" * bool(space.edge_element)
    if len(own := free(structure.constraints)):
        others = np.concatenate([members for members, _ in blocks])
        blocks.insert(
            0, (own, SchurInverse(space, data, own, others, Triangular(len(fixed), blocks)))
        )
        name += " and the Schur complement"
    if divided := len(groups) > 1 or len(blocks) > 1:
        name = f"a block preconditioner of {name}"
    plain = not divided and not isinstance(blocks[0][1], Collective)
    symmetric = plain and Operator(matrix, fixed).is_symmetric(diagonal)
    return Preconditioner(Triangular(len(fixed), blocks, matrix), name, symmetric, diagonal)


def _joins(part: Part, first: Part, lanes: list[np.ndarray]) -> bool:
    """Whether a block has the matrix of the first of some others, and reads none of them."""
    if part.shape != first.shape:
        return False
    x, spread = probe(part.shape[0]), np.zeros(part.whole.shape[1])
    for members in (*lanes, part.rows):
        spread[members] = x
    image = times(part.whole, spread)
    gaps = np.abs(image[part.rows] - image[first.rows])
    return bool((gaps <= _SAME * np.abs(first.diagonal)).all())
