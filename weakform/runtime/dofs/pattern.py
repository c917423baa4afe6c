"""Which unknowns a matrix couples, and where each local entry lies in it."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from weakform.memo import per_object
from weakform.native.algebra.matrices import (
    in_c,
    magnitudes_by_range,
    magnitudes_times,
    row_numbers,
    times,
)
from weakform.native.indexing import take
from weakform.native.threads import shares, side_by_side
from weakform.runtime.dofs.dofmap import DofMap
from weakform.runtime.dofs.neighbours import pattern_arrays
from weakform.runtime.dofs.pairs import PairMap

_SMALL = 5000
_WORTH_FREEING = 10_000_000


Blocks = tuple[tuple[int, ...], ...]
"""Pairs of components: that of the test function, and that of the trial function."""
Local = tuple[np.ndarray, np.ndarray]
"""`starts` and `offsets`."""


def pattern_of(dofmap: DofMap, blocks: Blocks, pairs: PairMap | None = None) -> BlockPattern:
    return _pattern(dofmap, blocks, pairs)


@per_object
def _pattern(dofmap: DofMap, blocks: Blocks, pairs: PairMap | None) -> BlockPattern:
    return BlockPattern(dofmap, blocks, pairs)


class BlockPattern:
    """CSR indices. Local entry (i, j) of a cell lies at starts[cell, i] + offsets[cell, i, j].

    It holds each component's own block, the given `blocks`, and their mirror images, so a
    transpose has the same pattern. The offsets of any other local entry mean nothing. With `pairs`,
    each block also joins the two cells at their facets.
    """

    local_only = True
    """Whether it joins only unknowns that share a cell, or lie in neighbours."""
    by_cells = False
    """Whether the local matrices of cells are all that it holds."""

    def __init__(self, dofmap: DofMap, blocks: Blocks, pairs: PairMap | None = None) -> None:
        self.by_cells = pairs is None
        self.size, self._pairs, count = dofmap.size, pairs, len(dofmap.blocks)
        self.coupled = np.eye(count, dtype=bool)
        """By the components of test and trial function."""
        for test, trial in blocks:
            self.coupled[test, trial] = self.coupled[trial, test] = True
        self._firsts_of_components = [block.start for block in dofmap.blocks]
        self.indptr, self.indices, offsets = pattern_arrays(dofmap, self.coupled, pairs)
        self.count = len(self.indices)
        self._layout = copy.copy(dofmap)
        """A copy, since a cached result must not hold the object that it belongs to."""
        self._local: list[Local] | None = self._split(offsets)
        self._may_lighten = offsets.nbytes > _WORTH_FREEING

    def _split(self, offsets: np.ndarray) -> list[Local]:
        starts, pairs = take(self.indptr, self._layout.dofs), self._pairs
        if pairs is None:
            return [(starts, offsets)]
        own, count = np.r_[tuple(pairs.local[::2])], len(pairs.dofs)
        of_cells = np.ascontiguousarray(offsets[count:, own][:, :, own])
        return [(starts, of_cells), (take(self.indptr, pairs.dofs), offsets[:count])]

    def local(self, sides: int = 1) -> Local:
        """That of cells, or with two sides, that of the pairs."""
        if (local := self._local) is None:
            offsets = pattern_arrays(self._layout, self.coupled, self._pairs)[2]
            local = self._local = self._split(offsets)
        return local[sides - 1]

    def lighten(self) -> None:
        """Free what only assembly needs, unless that had to be made again before."""
        if self._may_lighten:
            self._local, self._may_lighten = None, False

    @cached_property
    def _template(self) -> dict[str, object]:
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
            return times(self.matrix(data), x)
        parts = x.reshape(len(data), -1)
        rows = (sum(self.product(block, part) for block, part in zip(row, parts)) for row in data)
        return np.concatenate(list(rows))

    def magnitudes_times(self, data: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The product with the magnitudes of the entries, which it need not store."""
        if data.ndim == 1 and x.dtype.kind == "f" and in_c(matrix := self.matrix(data)):
            return magnitudes_times(matrix, x)
        return self.product(np.abs(data), x)

    @cached_property
    def _columns(self) -> np.ndarray:
        return self.indices.astype(np.intp)

    @cached_property
    def _firsts(self) -> np.ndarray:
        return self.indptr[:-1].astype(np.intp)

    def places(
        self, rows: np.ndarray | slice, test: slice, trial: slice, sides: int = 1
    ) -> np.ndarray:
        """Where a block of the local matrices of some cells lies in the data."""
        starts, offsets = self.local(sides)
        return starts[rows, test, None].astype(np.intp) + offsets[rows, test, trial]

    def detached(self, data: np.ndarray) -> sparse.csr_array:
        """A matrix that a user may change in place."""
        matrix = self.matrix(data)
        matrix.indices, matrix.indptr = np.empty_like(self.indices), self.indptr.copy()
        parts = shares(self.count, 500_000)
        side_by_side(lambda part: np.copyto(matrix.indices[part], self.indices[part]), parts)
        return matrix

    def transposed(self, data: np.ndarray) -> np.ndarray:
        """The data of the transpose; for (k, k) arrays of data, of the matrix of those blocks."""
        if data.ndim == 1:
            return self.matrix(np.ascontiguousarray(data)).tocsc().data
        return np.array([[self.transposed(block) for block in row] for row in data.swapaxes(0, 1)])

    def magnitudes_by_component(self, data: np.ndarray) -> np.ndarray:
        """Entry (c, i) sums the magnitudes in row i over the columns of component c."""
        if data.ndim == 1 and in_c(matrix := self.matrix(data)):
            return magnitudes_by_range(matrix, [*self._firsts_of_components[1:], self.size])
        magnitudes = np.abs(data) if data.ndim == 1 else np.abs(data).sum(axis=1)
        return self.sums_by_component(magnitudes).reshape(-1, len(self.coupled)).T

    def sums_by_component(self, data: np.ndarray) -> np.ndarray:
        """Entry (..., i, c) sums the data in row i over the columns of component c."""
        starts, places = self._segments
        sums = np.add.reduceat(data, starts, axis=-1)
        if places is not None:
            some, sums = sums, np.zeros((*data.shape[:-1], self.size * len(self.coupled)))
            sums[..., places] = some
        return sums.reshape(*data.shape[:-1], self.size, -1)

    @cached_property
    def _segments(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Where the columns of each component start in each row, and which of all those are."""
        if len(self.coupled) == 1:
            return self._firsts, None
        sizes = np.diff([*self._firsts_of_components, self.size])
        components = np.repeat(np.arange(len(sizes), dtype=np.int16), sizes)
        fresh = np.diff(components[self.indices], prepend=np.int16(-1)) != 0
        fresh[self._firsts] = True
        present = None if self.coupled.all() else np.flatnonzero(self.coupled[components])
        return np.flatnonzero(fresh), present

    @cached_property
    def rows(self) -> np.ndarray:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.indptr))

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Where the diagonal lies in the data."""
        return np.flatnonzero(row_numbers(self.matrix(np.zeros(0))) == self.indices)

    def diagonal_of(self, test: int, trial: int) -> np.ndarray:
        """The same for the block of two components that have one element."""
        return _diagonal_of(self, test, trial)

    def bounds(self, component: int) -> tuple[int, int]:
        """Its first row, and the one after its last."""
        firsts = [*self._firsts_of_components, self.size]
        return firsts[component], firsts[component + 1]


@per_object
def _diagonal_of(pattern: BlockPattern, test: int, trial: int) -> np.ndarray:
    (first, last), shift = pattern.bounds(test), pattern.bounds(trial)[0]
    starts = pattern.indptr[first : last + 1]
    wanted = np.repeat(np.arange(shift, shift + last - first, dtype=np.int32), np.diff(starts))
    return starts[0] + np.flatnonzero(pattern.indices[starts[0] : starts[-1]] == wanted)


class DerivedPattern(BlockPattern):
    """That of a matrix which is made from an assembled one. Nothing is assembled into it."""

    def __init__(
        self,
        dofmap: DofMap,
        coupled: np.ndarray,
        indptr: np.ndarray,
        indices: np.ndarray,
        local_only: bool,
    ) -> None:
        self.size, self.coupled, self.local_only = dofmap.size, coupled, local_only
        self.indptr, self.indices = indptr.astype(np.int32), indices.astype(np.int32, copy=False)
        self.count, self._may_lighten = len(indices), False
        self._firsts_of_components = [block.start for block in dofmap.blocks]

    @cached_property
    def _segments(self) -> tuple[np.ndarray, np.ndarray | None]:
        """A row may reach any of the components."""
        components = np.searchsorted(self._firsts_of_components, self.indices, side="right") - 1
        places = self.rows.astype(np.int64) * len(self.coupled) + components
        starts = np.flatnonzero(np.diff(places, prepend=-1))
        return starts, places[starts]
