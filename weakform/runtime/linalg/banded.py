"""LAPACK's banded solvers, for meshes in one dimension."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from weakform.errors import SingularSystemError, WeakformError
from weakform.mesh.mesh import Mesh
from weakform.native import support
from weakform.runtime.dofs.dofmap import DofMap, points_of

_MOST_ENTRIES = 1_000_000_000


class Band:
    """Where the entries of some coupled copies of a pattern lie in LAPACK's band storage."""

    def __init__(self, mesh: Mesh, dofmap: DofMap, copies: int) -> None:
        pattern = dofmap.pattern
        points = np.concatenate([points_of(mesh, element) for element in dofmap.elements])
        order = np.lexsort(points.T[::-1])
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
        components = dofmap.spread(list(range(len(dofmap.blocks))))
        self.components = np.tile(components, copies)[self.order].astype(np.int64)
        self.count = len(dofmap.blocks)
        self._latest: tuple[bytes, np.ndarray, np.ndarray] = b"", self.rows, self.rows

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

    def factorise(self, data: np.ndarray, fixed: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The rows and columns of fixed unknowns become those of the identity."""
        width, order, rank = self.width, self.order, self.rank
        storage = np.zeros((len(order), self.height), dtype=data.dtype)
        key, kept, held = self._latest
        if key != fixed.tobytes():
            kept, held = ~(fixed[self.rows] | fixed[self.columns]), rank[fixed]
            self._latest = fixed.tobytes(), kept, held
        storage.ravel()[self.places] = data.ravel() * kept
        storage[held, 2 * width] = 1
        real = data.dtype.kind == "f"
        decompose, substitute = (
            (lapack.dgbtrf, lapack.dgbtrs) if real else (lapack.zgbtrf, lapack.zgbtrs)
        )
        factors, pivots, info = decompose(storage.T, width, width, overwrite_ab=True)
        if info > 0:
            raise SingularSystemError("a pivot is zero")

        def solve(right: np.ndarray) -> np.ndarray:
            right = right[order]
            right[held] = 0
            return substitute(factors, width, width, right, pivots, overwrite_b=True)[0][rank]

        return solve
