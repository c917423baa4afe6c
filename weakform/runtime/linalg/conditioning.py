"""How much of a solution rounding can change, however well its equations are solved."""

from __future__ import annotations

import numpy as np

from weakform.errors import SingularSystemError
from weakform.mesh.communicator import Communicator
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.linalg.discretisation import FREE_MOTION, MOVES_FREELY
from weakform.runtime.linalg.scales import EPSILON, ROUNDING, UNDERFLOW, dot
from weakform.runtime.linalg.solver import Solve, probe

SINGULAR = 2.5e14
"""From this condition on, rounding the entries of a matrix can make it singular."""
DOUBTFUL = 2e-4 / EPSILON
"""From this condition on, rounding them can reach the fourth digit of a solution."""

_SUSPECT = 1e9
"""A lower bound on the condition that calls for an estimate; a bound may be 1,000 times short."""
_CONTRAST = 1e8
"""The ratio of two rows that does: a fine mesh multiplies it by 10,000."""
_DISTINCT = 1e-6
"""A mode that lies within this share of the others on some piece adds nothing there."""


def condition(matrix: Matrix, solve: Solve, fixed: np.ndarray) -> float:
    """The spectral radius of |A⁻¹||A|, by inverse iteration. No scaling of A changes it."""
    return weakest_mode(matrix, solve, fixed)[0]


def weakest_mode(matrix: Matrix, solve: Solve, fixed: np.ndarray) -> tuple[float, np.ndarray]:
    """The condition, and the vector that shows it: mostly modes that the matrix nearly annuls."""
    scales, free = matrix.scales, ~fixed
    x = scales.total(probe(len(fixed))) * free
    with np.errstate(all="ignore"):
        for _ in range(2):
            before = np.abs(x)
            right = scales.pattern.magnitudes_times(matrix.data, before) * np.sign(x.real) * free
            x = solve(right.astype(matrix.data.dtype, copy=False))
        growth = (scales.sizes(x) / (scales.highest(before) + UNDERFLOW)).max()
    return float(growth) if growth < np.inf else np.inf, x


def refuse_singular(found: float) -> None:
    if found >= SINGULAR:
        raise SingularSystemError("its condition is past what double precision resolves")


def is_suspect(matrix: Matrix, fixed: np.ndarray, x: np.ndarray) -> bool:
    """Whether `condition` is worth its two solves, by signs that take none.

    They are a high contrast, and an energy of the solution or of a constant that nearly cancels.
    An indefinite matrix shows none of them, and is left to the check for resonance.
    """
    scales, free = matrix.scales, ~fixed
    for k, block in enumerate(scales.dofmap.blocks):
        sums = matrix.sums[k, block][free[block]]
        highest, lowest = scales.comm.max(np.array([sums, -sums]).max(axis=1, initial=-np.inf))
        if highest > _CONTRAST * -lowest:
            return True
    diagonal_sums = np.concatenate(
        [sums[block] for sums, block in zip(matrix.sums, scales.dofmap.blocks)]
    )
    constants = [scales.components == k for k in np.flatnonzero(~scales.highest(fixed))]
    for vector in (x / (scales.sizes(x).max() or 1), *constants):
        trial = vector * (free * 1.0)
        terms, energy = scales.comm.sum(
            np.array([dot(diagonal_sums, trial**2), dot(trial, matrix.times(trial))])
        )
        if terms > _SUSPECT * abs(energy):
            return True
    return False


def refuse_free_modes(
    modes: np.ndarray, images: np.ndarray, pieces: np.ndarray, comm: Communicator
) -> None:
    """Some combination of the modes may vanish under a matrix, on one of its connected `pieces`.

    A Krylov method would return one of many solutions in silence. The rows are this rank's, and the
    `images` are relative to the diagonal.
    """
    both, order = np.hstack([modes, images]), np.argsort(pieces, kind="stable")
    # A triangular factor stands for all the rows of a piece.
    own = [
        (int(pieces[rows[0]]), np.asarray(np.linalg.qr(both[rows], "r")))
        for rows in np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1)
        if len(rows)
    ]
    factors: dict[int, list[np.ndarray]] = {}
    for piece, factor in comm.gathered(own):
        factors.setdefault(piece, []).append(factor)
    for shares in factors.values():
        given, found = np.hsplit(np.vstack(shares), 2)
        lengths = np.linalg.norm(given, axis=0)
        if not (used := lengths > 0).any():
            continue
        _, sizes, turns = np.linalg.svd(given[:, used] / lengths[used], full_matrices=False)
        kept = sizes > _DISTINCT
        moved = found[:, used] / lengths[used] @ turns[kept].T / sizes[kept]
        # The rotation of a small piece is a small difference of modes, and has their rounding.
        limit = max(FREE_MOTION, ROUNDING / sizes[kept].min())
        if np.linalg.svd(moved, compute_uv=False)[-1] < limit:
            raise SingularSystemError(MOVES_FREELY)
