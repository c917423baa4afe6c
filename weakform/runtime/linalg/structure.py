"""How the components of a system hang together in its matrix."""

from __future__ import annotations

import numpy as np

from weakform.native.algebra.matrices import diagonal_of
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Structure, probe

_CONSTRAINING = 0.05
"""A scalar constrains a vector if eliminating that would add this share to its own diagonal."""


def structure_of(space: Discretisation, data: np.ndarray, fixed: np.ndarray) -> Structure:
    """By the values, for a block may be stored and yet be zero. The same on all ranks."""
    dofmap, comm, count = space.dofmap, space.dofmap.comm, len(space.dofmap.blocks)
    if count == 1:
        return Structure((), ((0,),))
    matrix, starts = space.pattern.matrix(data), [block.start for block in dofmap.blocks]
    diagonal = np.abs(dofmap.total(diagonal_of(matrix)))
    components = dofmap.spread(np.arange(count))
    sums = space.pattern.magnitudes_by_component(data)
    reads = comm.max(np.maximum.reduceat(sums * ~fixed, starts, axis=1)).T > 0
    vanishing = comm.max(np.maximum.reduceat((diagonal == 0) & ~fixed, starts) * 1) > 0
    in_vectors = [k for vector in space.vectors for k in vector if not vanishing[k]]

    def constrains(k: int) -> bool:
        partners = [j for j in in_vectors if reads[k, j] and reads[j, k]]
        if k in in_vectors or not partners:
            return False
        # The diagonal of B D⁻¹ Bᵀ, as it shows in the energy of a rough vector.
        x = dofmap.total(probe(dofmap.size)) * (components == k) * ~fixed
        pushed = dofmap.total(space.pattern.product(data, x))
        moved = np.isin(components, partners) & ~fixed
        pushed = np.where(moved, pushed / np.where(moved, diagonal, 1), 0)
        added = comm.sum(x @ space.pattern.product(data, pushed))
        return bool(abs(added) > _CONSTRAINING * comm.sum(x**2 @ diagonal))

    constraints = tuple(k for k in range(count) if vanishing[k] or constrains(k))
    others = [k for k in range(count) if k not in constraints]
    return Structure(constraints, _in_order(others, reads[np.ix_(others, others)]))


def _in_order(members: list[int], reads: np.ndarray) -> tuple[tuple[int, ...], ...]:
    """The strongly connected parts of a small graph, each after those that it reads."""
    reaches = reads | np.eye(len(members), dtype=bool)
    for k in range(len(members)):
        reaches |= np.outer(reaches[:, k], reaches[k])
    groups = {tuple(np.flatnonzero(row).tolist()) for row in reaches & reaches.T}
    ordered = sorted(groups, key=lambda group: (reaches[group[0]].sum(), group))
    return tuple(tuple(members[k] for k in group) for group in ordered)
