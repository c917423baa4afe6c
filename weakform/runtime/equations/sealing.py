"""Slip conditions, changed slightly so that no flux at all crosses the wall.

Nodes slide along the smooth wall, and so a little across the facets that stand for it. What crosses
a facet in that way is sent back through its nodes. Then mass is kept, and a constant pressure,
however large, moves nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from weakform.runtime.dofs.ties import Pivots

_FLAT = 1e-13
_TELLING = 0.25
"""A node takes part if the whole wall feels its motion with this share of what its facets do."""


class Wall(NamedTuple):
    """Facets whose nodes are held along the normal. Arrays end in (facets, their nodes)."""

    rows: np.ndarray
    """Among all conditions."""
    columns: np.ndarray
    """(dim, ...): the unknowns."""
    directions: np.ndarray
    """(dim, ...): their factors, of length one."""
    moments: np.ndarray
    """(dim, ...): ∫ φ n ds."""


def mixing(
    walls: Sequence[Wall], matrix: sparse.csr_array, pivots: Pivots, held: np.ndarray
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """M and C, such that the kept conditions A x + g = 0 become M (A x + g) + C x = 0.

    The columns of the followers stay as they are. Unknowns that are `held` in another way, by a
    value or across a period, take nothing back.
    """
    (count, size), kept = matrix.shape, len(pivots.rows)
    leaks, shares, total = [], [], np.zeros(size)
    for wall in walls:
        facets = np.broadcast_to(np.arange(len(wall.rows))[:, None], wall.columns.shape)
        weights = (wall.moments * wall.directions).sum(axis=0)
        across = wall.moments - weights * wall.directions
        across *= np.abs(across) > _FLAT * np.abs(weights).max(axis=1, keepdims=True)
        places, shape = (facets.ravel(), wall.columns.ravel()), (len(wall.rows), size)
        leaks.append(sparse.csr_array((across.ravel(), places), shape))
        np.add.at(total, wall.columns, wall.moments)
        outward = weights * np.sign(weights.sum(axis=1, keepdims=True))
        taking = np.maximum(outward, 0) * ~held[wall.columns].any(axis=0)
        places = wall.rows.ravel(), facets[0].ravel()
        shares.append(sparse.csr_array((taking.ravel(), places), (count, len(wall.rows))))
    leak, share = sparse.csr_array(sparse.vstack(leaks)), sparse.csr_array(sparse.hstack(shares))
    leak.eliminate_zeros()
    share, felt = share[pivots.rows], pivots.inverse.T @ total[pivots.columns]
    sizes = share @ np.ones(share.shape[1])
    telling = (np.abs(felt) > _TELLING * sizes) & (sizes > _FLAT**0.5 * np.abs(felt))
    share = _diagonal(telling * 1.0) @ share
    back = _diagonal(_reciprocals(felt)) @ share @ _diagonal(_reciprocals(np.ones(kept) @ share))
    change = sparse.csr_array(back @ leak)
    through = change[:, pivots.columns] @ pivots.inverse
    return sparse.csr_array(_diagonal(np.ones(kept)) - through), change


def _diagonal(values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(sparse.dia_array((values, 0), (len(values),) * 2))


def _reciprocals(values: np.ndarray) -> np.ndarray:
    return 1 / np.where(values == 0, np.inf, values)
