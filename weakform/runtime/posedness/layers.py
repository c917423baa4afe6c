"""Overshoots beside a layer that is thinner than the cells."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakform.mesh.mesh import numbering_of
from weakform.runtime.dofs.dofmap import points_of
from weakform.runtime.dofs.points import at_nodes
from weakform.runtime.posedness.terms import Snapshot, anywhere, place

_VISIBLE = 0.1
"""The share of the solution's range by which it must swing back from an overshoot."""
_ECHO = 0.6
"""The swing is at most this share of the jump that causes it: 0.27 at degree 1."""
_ENDED = 0.1
"""A swing that goes on by less than this share of itself has ended."""
_ROUNDING = 1e-9
"""A range below this share of the state may be nothing but rounding."""
_CELLS = 64
"""The wiggles are followed from so many of the steepest cells."""
_AHEAD = 0.5
"""The cosine of the widest angle at which a neighbour continues a line."""
_NEARER = 0.05
"""What a neighbour twice as far away loses of its cosine."""


def overshoots(now: Snapshot, k: int, matrix: Callable[[], np.ndarray]) -> list[str]:
    """`matrix` gives the Jacobian, with the mass for a change that takes the whole span."""
    system = now.system
    component, block = system.manifest.components[k], system.dofmap.blocks[k]
    steady = system.manifest.time is None
    if not component.diffuses or component.lower or component.upper:
        return []
    if (steady and not component.reacts) or system.assembler.pairs:
        return []
    spread = now.spread(k)
    if not spread > _ROUNDING * system.algebra.largest(now.state):
        return []
    nodes, swings = _swings(now, k, _VISIBLE * spread)
    if not anywhere(system, len(nodes)):
        return []
    # Where a row sums to more than its diagonal, a rise at one node pushes its neighbours down.
    data, one = matrix(), np.zeros(system.dofmap.size)
    one[block] = 1
    rows = np.array([system.algebra.product(data, one), data[system.pattern.diagonal]])
    sums, diagonal = system.algebra.total(rows)[:, block][:, nodes]
    dominated = (np.sign(diagonal) * (sums - diagonal) > 0).any(axis=1)
    if not anywhere(system, dominated):
        return []
    swings = swings * dominated
    where = place(system, at_nodes(system.mesh, system.dofmap.elements[k], nodes[:, 0]), swings)
    share = system.comm.max(swings.max(initial=0)) / spread
    lumping = not steady and not system.settings.lumped
    return [
        f"{system.manifest.names[k]} overshoots at {where}, and wiggles by {share:.0%} of its "
        "range: it has a layer there that is thinner than the cells. Refine the mesh there"
        + (", or pass lumped=True at degree 1." if lumping else ".")
    ]


def _monotone(values: np.ndarray, x: np.ndarray, slack: float) -> bool:
    steps = np.diff(values[np.argsort(x)])
    return bool(min(steps[steps > 0].sum(), -steps[steps < 0].sum()) < slack)


def _swings(now: Snapshot, k: int, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of nodes between which the solution swings back after a jump, and by how much."""
    system = now.system
    element, block, pattern = (
        system.manifest.elements[k],
        system.dofmap.blocks[k],
        system.pattern,
    )
    nodal, dofs = now.state[block], numbering_of(system.mesh, element).dofs
    x = points_of(system.mesh, element)
    values = nodal[np.ascontiguousarray(dofs.T)]
    jumps = values.max(axis=0) - values.min(axis=0)
    cells = np.flatnonzero(_ECHO * jumps >= least)
    if not len(cells) or (system.mesh.dim == 1 and _monotone(nodal, x[:, 0], least)):
        return np.zeros((0, 2), dtype=int), np.zeros(0)
    cells = cells[np.argsort(-jumps[cells])[:_CELLS]]
    high, low = (dofs[cells, pick(values[:, cells], axis=0)] for pick in (np.argmax, np.argmin))
    path = [np.append(high, low), np.append(low, high)]
    along = x[path[1]] - x[path[0]]
    reach = np.linalg.norm(along, axis=1)[:, None]
    for _ in range(2):
        here = path[-1][:, None]
        first, last = pattern.indptr[block.start + here], pattern.indptr[block.start + here + 1]
        around = pattern.indices[np.minimum(first + np.arange((last - first).max()), last - 1)]
        around = np.where(
            (block.start <= around) & (around < block.stop), around - block.start, here
        )
        offsets = (x[around] - x[here]) / reach[:, None]
        distances = np.linalg.norm(offsets, axis=2)
        cosines = np.einsum("pnd,pd->pn", offsets, along / reach) / np.where(
            distances, distances, 1
        )
        # With no neighbour ahead, the path stays where it is.
        around = np.where(cosines > _AHEAD, around, here)
        scores = np.where(cosines > _AHEAD, cosines - _NEARER * distances, -np.inf)
        path.append(around[np.arange(len(around)), scores.argmax(axis=1)])
    steps = np.diff(nodal[np.array(path)], axis=0)
    jump, swing, rest = steps * np.sign(steps[0]) * np.array([[1], [-1], [-1]])
    seen = (least <= swing) & (swing <= _ECHO * jump) & (rest < _ENDED * swing)
    seen &= path[2] != path[3]
    return np.column_stack(path[1:3])[seen], swing[seen]
