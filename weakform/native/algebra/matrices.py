"""Products and parts of sparse matrices. The columns of a result need not be sorted."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from weakform.native.algebra.tasks import Rows, Task, compiled, parts_for
from weakform.native.support import INDEX_LIMIT


def in_c(matrix: sparse.csr_array) -> bool:
    real = matrix.data.dtype == np.float64 and matrix.data.flags.c_contiguous
    return real and matrix.indices.dtype == np.int32 and compiled(len(matrix.data))


def rows_of(matrix: sparse.csr_array) -> Rows:
    indptr, indices = (np.ascontiguousarray(a, np.int32) for a in (matrix.indptr, matrix.indices))
    kind = complex if matrix.dtype.kind == "c" else float
    return Rows(matrix.shape[0], indptr, indices, np.ascontiguousarray(matrix.data, dtype=kind))


def _made(
    shape: tuple[int, int], task: Callable[[Rows], Task], kind: type = float
) -> sparse.csr_array:
    """By a task that counts, and then fills. Neither makes more entries than a matrix had."""
    task(Rows(shape[0], indptr := np.zeros(shape[0] + 1, dtype=np.int32)))()
    np.cumsum(indptr, out=indptr)
    indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1], kind)
    task(Rows(shape[0], indptr, indices, data))()
    return sparse.csr_array((data, indices, indptr), shape=shape)


def _filled(name: str, matrix: sparse.csr_array, *more: np.ndarray | int) -> None:
    Task(name, parts_for(len(matrix.data)), rows_of(matrix), *more)()


def _by_vector(
    name: str, matrix: sparse.csr_array, x: np.ndarray, room: np.ndarray | None = None
) -> np.ndarray:
    if x.shape != matrix.shape[1:]:
        raise ValueError(f"A matrix of shape {matrix.shape} cannot take one of {x.shape}")
    y = np.empty(matrix.shape[0]) if room is None else room
    _filled(name, matrix, np.ascontiguousarray(x, dtype=float), y)
    return y


def times(matrix: sparse.csr_array, x: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
    """The result may be put into `room`."""
    if x.ndim > 1 or not in_c(matrix):
        return matrix @ x
    if x.dtype.kind == "c":
        return times(matrix, x.real) + 1j * times(matrix, x.imag)
    return _by_vector("times", matrix, x, room)


def magnitudes_times(matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    """|matrix| x, for a real x."""
    if in_c(matrix):
        return _by_vector("magnitudes_times", matrix, x)
    return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape) @ x


def magnitudes_by_range(matrix: sparse.csr_array, ends: list[int]) -> np.ndarray:
    """Entry (c, i) sums the magnitudes in row i over range c of the sorted columns. Only in C."""
    sums = np.empty((len(ends), matrix.shape[0]))
    _filled("magnitudes_by_range", matrix, len(ends), np.array(ends, dtype=np.int64), sums)
    return sums


def diagonal_of(matrix: sparse.csr_array) -> np.ndarray:
    if not in_c(matrix):
        return matrix.diagonal()
    _filled("diagonal", matrix, found := np.empty(matrix.shape[0]))
    return found


def row_numbers(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def scaled_data(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """That of diag(rows) matrix diag(columns), for real factors."""
    if not in_c(matrix):
        return matrix.data * (rows[row_numbers(matrix)] * columns[matrix.indices])
    factors = (np.ascontiguousarray(a, dtype=float) for a in (rows, columns))
    _filled("scaled", matrix, *factors, data := np.empty(len(matrix.data)))
    return data


def scaled(matrix: sparse.csr_array, rows: np.ndarray) -> sparse.csr_array:
    """diag(rows) matrix, which shares the indices."""
    data = scaled_data(matrix, rows, np.ones(matrix.shape[1]))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


class Part:
    """The listed rows and columns of a matrix, in that order, without a copy. By default, all."""

    def __init__(
        self,
        whole: sparse.csr_array,
        rows: np.ndarray | None = None,
        columns: np.ndarray | None = None,
    ) -> None:
        self.whole, self._all = whole, rows is None
        self.rows, self.columns = (
            np.ascontiguousarray(np.arange(size) if listed is None else listed, dtype=np.int32)
            for listed, size in zip((rows, columns), whole.shape)
        )
        self.shape = len(self.rows), len(self.columns)
        self.entries = len(whole.data) * len(self.rows) // max(whole.shape[0], 1)
        """About so many are stored in its rows."""

    @cached_property
    def view(self) -> tuple:
        """The struct of the C files."""
        numbers = np.full(self.whole.shape[1], -1, dtype=np.int32)
        numbers[self.columns] = np.arange(len(self.columns), dtype=np.int32)
        return rows_of(self.whole), len(self.rows), self.rows, numbers

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Of a part whose rows and columns are the same. Whoever has it may set it."""
        return diagonal_of(self.whole)[self.rows]

    def copied(self, zeros: bool = False) -> sparse.csr_array:
        """Stored `zeros` may be kept."""
        if self._all:
            return self.whole
        if in_c(self.whole):
            given = parts_for(self.entries), self.view, int(zeros)
            return _made(self.shape, lambda out: Task("submatrix", *given, out))
        if self.whole.dtype == complex and self.whole.nnz <= INDEX_LIMIT and compiled(self.entries):
            task = partial(Task, "complex_submatrix", parts_for(self.entries), self.view)
            part = _made(self.shape, task, complex)
        else:
            part = self.whole[self.rows][:, self.columns]
        if not zeros:
            part.eliminate_zeros()
        return part

    def times(self, x: np.ndarray) -> np.ndarray:
        spread = np.zeros(self.whole.shape[1])
        spread[self.columns] = x
        return times(self.whole, spread)[self.rows]


def multiply(
    left: sparse.csr_array, middle: Part, right: sparse.csr_array | None = None
) -> sparse.csr_array:
    """The product of three matrices, or of two of which the second has all its columns."""
    if not in_c(middle.whole):
        return sparse.csr_array(
            left @ (middle.copied() if right is None else middle.copied() @ right)
        )
    parts, size = parts_for(middle.entries + left.nnz), left.shape[0]
    widths = middle.whole.shape[1], middle.shape[1] if right is None else right.shape[1]
    given = rows_of(left), middle.view, Rows(0, None) if right is None else rows_of(right)
    # Only what is written takes memory.
    room, lengths = (middle.entries + left.nnz) // (3 * parts) + 1, np.full(size, -1, np.int32)
    while lengths.min(initial=0) < 0:
        room *= 3
        indices, data = np.empty((parts, room), np.int32), np.empty((parts, room))
        accumulators = (_accumulator(parts, width + 1) for width in widths)
        Task("chain", parts, *given, *accumulators, room, Rows(size, lengths, indices, data))()
    indptr = np.append(0, np.cumsum(lengths))
    if indptr[-1] > INDEX_LIMIT:
        raise MemoryError(f"A matrix would have {indptr[-1]:,} entries")
    used = np.diff(indptr[np.arange(parts + 1) * size // parts])
    data, indices = (np.hstack([a[:n] for a, n in zip(each, used)]) for each in (data, indices))
    return sparse.csr_array((data, indices, indptr.astype(np.int32)), shape=(size, widths[1]))


def _accumulator(parts: int, width: int) -> tuple:
    return width, *(np.zeros((parts, width), kind) for kind in (float, np.int32, np.uint8))


def strong_part(matrix: sparse.csr_array, share: float) -> sparse.csr_array:
    """The entries that oppose the diagonal by over `share` of the most that one in their row does.

    The others are added to the diagonal.
    """
    diagonal = diagonal_of(matrix)
    if in_c(matrix):
        given = parts_for(matrix.nnz), rows_of(matrix), diagonal, share
        return _made(matrix.shape, lambda out: Task("strong", *given, out))
    rows, size = row_numbers(matrix), len(diagonal)
    opposed, most = np.where(diagonal > 0, -1, 1)[rows] * matrix.data, np.zeros(size)
    np.maximum.at(most, rows, opposed)
    columns = np.where(opposed > share * most[rows], matrix.indices, rows)
    return sparse.csr_array((matrix.data, (rows, columns)), shape=matrix.shape)
