"""Which unknowns a matrix couples, and where each local entry lies in it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from weakform.errors import WeakformError
from weakform.native import support
from weakform.native.threads import shares, side_by_side

_SMALL = 5000
TOO_LARGE = (
    f"The matrix would need more than {support.INDEX_LIMIT:,} indices. Use a coarser mesh or a "
    "lower degree, or divide the mesh among MPI ranks."
)


class Pattern:
    """CSR indices. Local entry (i, j) of a cell lies at starts[cell, i] + offsets[cell, i, j]."""

    def __init__(self, dofs: np.ndarray, size: int) -> None:
        self.size = size
        build = _in_c if support.available(dofs.size * dofs.shape[1] // 4) else _in_numpy
        self.indptr, self.indices, self.offsets = build(dofs, size)
        self.starts = np.take(self.indptr, dofs)
        self.count = len(self.indices)

    @cached_property
    def _template(self) -> dict[str, Any]:
        data = np.broadcast_to(0.0, self.count)
        matrix = sparse.csr_array((data, self.indices, self.indptr), shape=(self.size, self.size))
        matrix.has_canonical_format = True
        return vars(matrix)

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        """A matrix that shares this pattern's indices, made without SciPy's checks of them."""
        matrix = sparse.csr_array.__new__(sparse.csr_array)
        vars(matrix).update(self._template, data=data)
        return matrix

    def product(self, data: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The matrix times x; for (k, k) arrays of data, the matrix of those blocks."""
        if data.size < _SMALL:
            # SciPy would spend longer on checking its arguments.
            if data.ndim == 1:
                return np.add.reduceat(data * x[self._columns], self._firsts)
            terms = (data * x.reshape(len(data), -1).take(self._columns, axis=1)).sum(axis=1)
            return np.add.reduceat(terms, self._firsts, axis=1).ravel()
        if data.ndim == 1:
            return self.matrix(data) @ x
        parts = x.reshape(len(data), -1)
        return np.concatenate([sum(self.matrix(b) @ p for b, p in zip(row, parts)) for row in data])

    @cached_property
    def _columns(self) -> np.ndarray:
        return self.indices.astype(np.intp)

    @cached_property
    def _firsts(self) -> np.ndarray:
        return self.indptr[:-1].astype(np.intp)

    def own_matrix(self, data: np.ndarray) -> sparse.csr_array:
        """A matrix that a user may change in place."""
        matrix = self.matrix(data)
        matrix.indices, matrix.indptr = np.empty_like(self.indices), self.indptr.copy()
        parts = shares(self.count, 500_000)
        side_by_side(lambda part: np.copyto(matrix.indices[part], self.indices[part]), parts)
        return matrix

    @cached_property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.indptr))

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Where the diagonal lies in the data."""
        return np.flatnonzero(self.rows == self.indices)


def _row_pointers(lengths: np.ndarray) -> np.ndarray:
    if lengths.sum(dtype=np.int64) > support.INDEX_LIMIT:
        raise WeakformError(TOO_LARGE)
    if lengths.max() > 2**16:
        raise WeakformError(
            f"One unknown has {lengths.max():,} neighbours, past the limit of {2**16:,}. "
            "Too many cells of the mesh meet in one vertex."
        )
    indptr = np.zeros(len(lengths) + 1, dtype=np.int32)
    np.cumsum(lengths, out=indptr[1:])
    return indptr


def _in_numpy(dofs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cells, width = dofs.shape
    if cells * width * width < 20_000:
        keys = np.unique(dofs[:, :, None].astype(np.int64) * size + dofs[:, None])
        lengths, indices = np.bincount(keys // size, minlength=size), keys % size
    else:
        arrays = np.ones(dofs.size, dtype=bool), dofs.ravel(), np.arange(cells + 1) * width
        incidence = sparse.csr_array(arrays, shape=(cells, size))
        graph = (incidence.T @ incidence).tocsr()
        graph.sort_indices()
        lengths, indices = np.diff(graph.indptr), graph.indices
        keys = np.repeat(np.arange(size, dtype=np.int64) * size, lengths) + indices
    indptr = _row_pointers(lengths)
    offsets = np.empty((cells, width, width), dtype=np.uint16)
    for i in range(width):
        wanted = dofs[:, i, None].astype(np.int64) * size + dofs
        offsets[:, i] = np.searchsorted(keys, wanted) - indptr[dofs[:, i, None]]
    return indptr, indices.astype(np.int32), offsets


def _in_c(dofs: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    def scratch(count: int) -> np.ndarray:
        return np.zeros(count, dtype=np.int32)

    cells, width = dofs.shape
    start, places, rows, lengths = (
        scratch(size + 2),
        scratch(dofs.size),
        scratch(size),
        scratch(size),
    )
    support.call("incidence", dofs, dofs.size, size, start, places, rows)
    parts = [rows[part] for part in shares(size, 10_000)]

    def each(name: str, *more: np.ndarray, longest: int = 0) -> None:
        def run(own: np.ndarray) -> None:
            buffers = [scratch(size), scratch(longest + 1)] if longest else [scratch(size)]
            support.call(name, own, len(own), dofs, width, start, places, *buffers, *more)

        side_by_side(run, parts)

    each("row_lengths", lengths)
    indptr = _row_pointers(lengths)
    indices = np.empty(indptr[-1], dtype=np.int32)
    offsets = np.empty((cells, width, width), dtype=np.uint16)
    each("row_columns", indptr, indices, offsets, longest=int(lengths.max()))
    return indptr, indices, offsets
