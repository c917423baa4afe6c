"""LAPACK's banded solvers, for meshes in one dimension."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from weakform.errors import SingularSystemError, WeakformError
from weakform.memo import per_object
from weakform.native import memory, support
from weakform.runtime.dofs.pattern import BlockPattern
from weakform.runtime.linalg.discretisation import Discretisation
from weakform.runtime.linalg.solver import Factorisation, LinearSolver, MatrixHints

_MOST_ENTRIES = 1_000_000_000


class Band:
    """Where the entries of some coupled copies of a pattern lie in LAPACK's band storage."""

    def __init__(self, space: Discretisation, copies: int) -> None:
        dofmap, pattern = space.dofmap, space.pattern
        order = np.lexsort(space.points.T[::-1])
        rank = np.empty(dofmap.size, dtype=np.intp)
        rank[order] = np.arange(dofmap.size)
        copy = np.arange(copies)
        self.order = (order[:, None] + dofmap.size * copy).ravel()
        self.rank = (copies * rank + copy[:, None]).ravel()
        rows = copies * rank[pattern.rows] + copy[:, None, None]
        columns = copies * rank[pattern.indices] + copy[:, None]
        self.width = int((rows - columns).max())
        self.height = 3 * self.width + 1
        if self.height * len(self.order) > _MOST_ENTRIES:
            raise WeakformError('The band of this matrix is too wide. Use linear_solver="direct".')
        self.places = (columns * self.height + 2 * self.width + rows - columns).ravel()
        self.rows = np.broadcast_to(
            pattern.rows + dofmap.size * copy[:, None, None], (copies, copies, pattern.count)
        ).ravel()
        self.columns = self.order[self.places // self.height]
        components = dofmap.spread(np.arange(len(dofmap.blocks)))
        self.components = np.tile(components, copies)[self.order].astype(np.int64)
        self.count = len(dofmap.blocks)

    def contact(
        self, data: np.ndarray, fixed: np.ndarray, vectors: np.ndarray
    ) -> np.ndarray | None:
        """The solution between obstacles, by compiled code; None if that is missing or fails.

        The rows of `vectors` are a first guess, the residual there, the obstacles and the scaling.
        """
        if len(fixed) > 20_000 or not support.available():
            return None
        given = (
            self.order,
            len(self.places),
            self.places,
            np.ascontiguousarray(data),
            fixed,
            self.count,
            self.components,
            vectors,
        )
        return vectors[0] if support.call("band_contact", len(fixed), self.width, *given) else None


@per_object
def _bands(pattern: BlockPattern) -> dict[int, Band]:
    """By the number of copies."""
    return {}


def band_of(space: Discretisation, copies: int) -> Band:
    if copies not in (known := _bands(space.pattern)):
        known[copies] = Band(space, copies)
    return known[copies]


class _Constrained(NamedTuple):
    band: Band
    kept: np.ndarray
    """The entries between free unknowns."""
    held: np.ndarray
    """The places of the fixed ones."""


class BandedSolver(LinearSolver[_Constrained]):
    """The rows and columns of fixed unknowns become those of the identity."""

    def analyse(self, fixed: np.ndarray) -> _Constrained:
        band = band_of(self.space, len(fixed) // self.space.dofmap.size)
        return _Constrained(band, ~(fixed[band.rows] | fixed[band.columns]), band.rank[fixed])

    def decompose(
        self, analysis: _Constrained, data: np.ndarray, hints: MatrixHints
    ) -> Factorisation:
        return _BandedLU(*analysis, data)


class _BandedLU(Factorisation):
    method = "a banded LU factorisation (LAPACK, direct)"

    def __init__(self, band: Band, kept: np.ndarray, held: np.ndarray, data: np.ndarray) -> None:
        self.band, self.held, width = band, held, band.width
        memory.require(len(band.order) * band.height * data.itemsize, "The band of the matrix")
        storage = np.zeros((len(band.order), band.height), dtype=data.dtype)
        storage.ravel()[band.places] = data.ravel() * kept
        storage[held, 2 * width] = 1
        real = data.dtype.kind == "f"
        decompose, self.substitute = (
            (lapack.dgbtrf, lapack.dgbtrs) if real else (lapack.zgbtrf, lapack.zgbtrs)
        )
        self.factors, self.pivots, info = decompose(storage.T, width, width, overwrite_ab=True)
        if info > 0:
            raise SingularSystemError("a pivot is zero")

    def solve(self, right: np.ndarray, transposed: int = 0) -> np.ndarray:
        band, right = self.band, right[self.band.order]
        right[self.held] = 0
        return self.substitute(
            self.factors, band.width, band.width, right, self.pivots, transposed, overwrite_b=True
        )[0][band.rank]

    def solve_transposed(self, right: np.ndarray) -> np.ndarray:
        return self.solve(right, 1)
