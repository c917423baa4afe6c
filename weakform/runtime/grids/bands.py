"""Factorising the matrix that some cells make, whose unknowns are numbered along a band."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from weakform.runtime.grids.grid import Grid
from weakform.runtime.linalg.solver import Solve


class Band:
    def __init__(self, dofs: np.ndarray) -> None:
        """`dofs` has a rising row to each cell."""
        self.size, self.width = int(dofs[-1, -1]) + 1, int((dofs[:, -1] - dofs[:, 0]).max())
        self._dofs = dofs
        self._places = (3 * self.width * dofs[:, None] + 2 * self.width + dofs[..., None]).ravel()

    def rows(self, local: np.ndarray) -> np.ndarray:
        """Row i holds the entries of the columns from i - width to i + width."""
        dofs, wide = self._dofs, 2 * self.width + 1
        places = (wide - 1) * dofs[..., None] + self.width + dofs[:, None]
        return np.bincount(places.ravel(), local.ravel(), self.size * wide).reshape(-1, wide)

    def factorised(self, local: np.ndarray) -> Solve:
        width, real = self.width, local.dtype.kind == "f"
        stored = np.zeros(self.size * (3 * width + 1), local.dtype)
        np.add.at(stored, self._places, local.ravel())
        factor, solve = (lapack.dgbtrf, lapack.dgbtrs) if real else (lapack.zgbtrf, lapack.zgbtrs)
        lu, pivots, _ = factor(stored.reshape(self.size, -1).T, width, width, overwrite_ab=1)
        return lambda right: solve(lu, width, width, right, pivots)[0]


class Condensed:
    """In two dimensions, the unknowns within the cells are eliminated first."""

    def __init__(self, grid: Grid) -> None:
        within = np.zeros((grid.degree + 1,) * 2, dtype=bool)
        within[1:-1, 1:-1] = True
        self._count, self._order = int(within.sum()), np.argsort(~within.ravel(), kind="stable")
        self._inner, outer = np.split(grid.dofs[:, self._order], [self._count], axis=1)
        self._kept, numbers = np.unique(outer, return_inverse=True)
        self._outer = numbers.reshape(outer.shape)
        self._band = Band(self._outer)

    def factorised(self, local: np.ndarray) -> Solve:
        inner, outer = np.split(self._order, [self._count])
        inverse = np.linalg.inv(local[:, inner[:, None], inner])
        reacting, following = (
            local[:, outer[:, None], inner],
            inverse @ local[:, inner[:, None], outer],
        )
        solve_kept = self._band.factorised(local[:, outer[:, None], outer] - reacting @ following)

        def solve(right: np.ndarray) -> np.ndarray:
            found = np.empty(len(right), local.dtype)
            inner = inverse @ right[self._inner][..., None]
            kept = right[self._kept].astype(local.dtype)
            np.subtract.at(kept, self._outer.ravel(), (reacting @ inner).ravel())
            found[self._kept] = kept = solve_kept(kept)
            found[self._inner] = (inner - following @ kept[self._outer][..., None])[..., 0]
            return found

        return solve


def pattern_of(grid: Grid) -> Band | Condensed:
    return Band(grid.dofs) if len(grid.axes) == 1 else Condensed(grid)
