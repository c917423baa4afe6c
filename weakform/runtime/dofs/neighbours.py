"""Building the arrays of a sparsity pattern, in C or in NumPy."""

from __future__ import annotations

from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse

from weakform.errors import WeakformError
from weakform.mesh.numbering import Numbering
from weakform.native import support
from weakform.native.indexing import grouped
from weakform.native.threads import shares, side_by_side
from weakform.runtime.dofs.dofmap import TOO_LARGE, DofMap
from weakform.runtime.dofs.pairs import PairMap

_LONGEST_ROW = 2**16
_BATCH = 9_000_000
"""Columns are collected in batches, before the rows' places are known. On a large mesh a batch has
so many, since the C library would keep smaller blocks of memory after they are freed."""

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]
"""`indptr`, `indices` and `offsets`."""


def pattern_arrays(dofmap: DofMap, coupled: np.ndarray, pairs: PairMap | None = None) -> Arrays:
    """`coupled` marks the pairs of components that are stored.

    With `pairs`, the offsets are theirs, and then those of each cell as a pair with itself.
    """
    numberings = dofmap.numberings
    if pairs is not None:
        doubled = {
            n: replace(n, dofs=np.vstack([pairs.of(n), np.tile(n.dofs, 2)])) for n in numberings
        }
        numberings = [doubled[n] for n in numberings]
    widths = [numbering.dofs.shape[1] for numbering in numberings]
    if support.available(len(numberings[0].dofs) * sum(widths) ** 2 // 4):
        return _in_c(dofmap, numberings, coupled)
    local = np.repeat(np.arange(len(coupled)), widths)
    dofs = np.hstack([n.dofs + block.start for n, block in zip(numberings, dofmap.blocks)])
    return _in_numpy(dofs, dofmap.size, coupled[local[:, None], local])


def _require_short(lengths: np.ndarray) -> None:
    if lengths.max(initial=0) > _LONGEST_ROW:
        raise WeakformError(
            f"One unknown has {lengths.max():,} neighbours, past the limit of {_LONGEST_ROW:,}. "
            "Too many cells of the mesh meet in one vertex."
        )


def _row_pointers(lengths: np.ndarray) -> np.ndarray:
    if lengths.sum(dtype=np.int64) > support.INDEX_LIMIT:
        raise WeakformError(TOO_LARGE)
    _require_short(lengths)
    indptr = np.zeros(len(lengths) + 1, dtype=np.int32)
    np.cumsum(lengths, out=indptr[1:])
    return indptr


def _in_numpy(dofs: np.ndarray, size: int, coupled: np.ndarray) -> Arrays:
    cells, width = dofs.shape
    if cells * width * width < 20_000 or not coupled.all():
        pairs = dofs[:, :, None].astype(np.int64) * size + dofs[:, None]
        keys = np.unique(pairs[:, coupled])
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


class _Batch(NamedTuple):
    rows: np.ndarray
    lengths: np.ndarray
    columns: np.ndarray


class _Graph:
    """The pattern between two elements. All blocks of a system that join those share it."""

    def __init__(self, test: Numbering, trial: Numbering) -> None:
        self.test, self.trial = test, trial
        self.offsets = np.empty((*test.dofs.shape, trial.dofs.shape[1]), dtype=np.uint16)
        self.lengths = np.empty(test.size, dtype=np.int32)
        self._start, self._places = grouped(test.dofs, test.size)
        # By stretches of cells that fit in the cache. Rows of one kind then follow one another.
        firsts = self._places[self._start[:-1]] >> 11
        rows = grouped(firsts, int(firsts.max()) + 1)[1]
        self._batches = side_by_side(self._find, [rows[p] for p in shares(test.size, 5000)])
        del self._start, self._places

    def _find(self, rows: np.ndarray) -> list[_Batch]:
        own, width = self.offsets.shape[1:]
        longest = int(np.diff(self._start).max()) * width + 8
        most = self.offsets.size * len(rows) // self.test.size
        room = max(longest, _BATCH if most > _BATCH else most // 6)
        cells = self._start, self._places, own, np.ascontiguousarray(self.trial.dofs), width
        scratch = np.empty(self.trial.size, np.int32), *np.zeros((3, longest), np.int32)
        lengths, batches = np.empty(len(rows), np.int32), []
        while len(rows):
            results = (columns := np.empty(room, np.int32)), room, lengths, self.offsets
            done = support.call(
                "neighbours", rows, len(rows), *cells, *scratch, _LONGEST_ROW + 1, *results
            )
            _require_short(lengths[:done])
            self.lengths[rows[:done]] = lengths[:done]
            batches.append(_Batch(rows[:done], lengths[:done], columns))
            rows, lengths = rows[done:], lengths[done:]
        return batches

    def place_columns(self, shift: int, at: np.ndarray, indices: np.ndarray) -> None:
        def place(batches: list[_Batch]) -> None:
            for rows, lengths, columns in batches:
                support.call("place_columns", rows, len(rows), lengths, columns, shift, at, indices)

        side_by_side(place, self._batches)

    def place_offsets(self, before: np.ndarray, top: int, left: int, whole: np.ndarray) -> None:
        def place(part: slice) -> None:
            nodes, own = np.ascontiguousarray(self.test.dofs[part]), self.offsets[part]
            block = top, left, whole.shape[1], whole[part]
            support.call("place_offsets", nodes, *own.shape, own, before, *block)

        side_by_side(place, shares(len(whole), 200_000 // self.offsets[0].size + 1))


def _in_c(dofmap: DofMap, numberings: list[Numbering], coupled: np.ndarray) -> Arrays:
    graphs: dict[tuple[Numbering, Numbering], _Graph] = {}
    blocks, lengths = [], np.zeros(dofmap.size, dtype=np.int32)
    for a, b in np.argwhere(coupled).tolist():
        if (pair := (numberings[a], numberings[b])) not in graphs:
            graphs[pair] = _Graph(*pair)
        blocks.append((a, b, graphs[pair]))
        lengths[dofmap.blocks[a]] += graphs[pair].lengths
    indptr = _row_pointers(lengths)
    indices = np.empty(indptr[-1], dtype=np.int32)
    if len(blocks) == 1:
        blocks[0][2].place_columns(0, indptr, indices)
        return indptr, indices, blocks[0][2].offsets
    *starts, width = accumulate((n.dofs.shape[1] for n in numberings), initial=0)
    offsets = np.zeros((len(numberings[0].dofs), width, width), dtype=np.uint16)
    before = np.zeros(dofmap.size, dtype=np.int32)
    for a, b, graph in blocks:
        rows = dofmap.blocks[a]
        graph.place_columns(dofmap.blocks[b].start, indptr[rows] + before[rows], indices)
        graph.place_offsets(before[rows], starts[a], starts[b], offsets)
        before[rows] += graph.lengths
    return indptr, indices, offsets
