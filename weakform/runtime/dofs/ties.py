"""Unknowns that follow others: across a period, along a slip wall, or a global unknown."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


@dataclass(frozen=True, eq=False)
class Ties:
    """x[followers] = trial @ x, up to an offset; test functions obey `test`.

    No follower is followed. Vectors may hold several copies of a state.
    """

    followers: np.ndarray
    trial: sparse.csr_array
    test: sparse.csr_array

    @property
    def size(self) -> int:
        return int(self.trial.shape[1])

    @cached_property
    def transposed(self) -> Ties:
        """Those of the transposed equations."""
        return Ties(self.followers, self.test, self.trial)

    @cached_property
    def magnitudes(self) -> Ties:
        return Ties(self.followers, abs(self.trial), abs(self.test))

    @cached_property
    def following(self) -> np.ndarray:
        return np.bincount(self.followers, minlength=self.size) > 0

    @cached_property
    def involved(self) -> np.ndarray:
        """Those that follow or are followed."""
        return self.following | (np.bincount(self.trial.indices, minlength=self.size) > 0)

    @cached_property
    def _gathering(self) -> tuple[np.ndarray, sparse.csr_array]:
        leaders = np.unique(self.test.indices)
        return leaders, sparse.csr_array(self.test[:, leaders].T)

    def expanded(self, x: np.ndarray) -> np.ndarray:
        """With the followers set from the others."""
        result = x.copy()
        for copy in result.reshape(-1, self.size):
            copy[self.followers] = self.trial @ copy
        return result

    def condensed(self, residual: np.ndarray) -> np.ndarray:
        """The equations of the followers, added to those of the others. Twice is as once."""
        result, (leaders, gather) = residual.copy(), self._gathering
        for copy in result.reshape(-1, self.size):
            copy[leaders] += gather @ copy[self.followers]
            copy[self.followers] = 0
        return result

    def among(self, kept: np.ndarray) -> Ties | None:
        """Those of some unknowns, renumbered, while all others are zero."""
        if not (rows := np.flatnonzero(np.isin(self.followers, kept))).size:
            return None
        trial, test = (sparse.csr_array(each[rows][:, kept]) for each in (self.trial, self.test))
        return Ties(np.searchsorted(kept, self.followers[rows]), trial, test)


class Pivots(NamedTuple):
    """Independent conditions, an unknown that each is solved for, and the inverse of those."""

    rows: np.ndarray
    columns: np.ndarray
    inverse: sparse.csr_array


def pivots_of(matrix: sparse.csr_array, least: np.ndarray, preference: np.ndarray) -> Pivots:
    """By elimination, row after row. One whose pivot is under its `least` follows from those
    before it, as at the corners of a periodic cell. Among equal entries `preference` decides.

    Few rows share an unknown, so the groups that do are eliminated densely, all of a size at once.
    """
    entries, (count, _) = matrix.tocoo(), matrix.shape
    columns, column_of = np.unique(entries.col, return_inverse=True)
    nodes = count + len(columns)
    graph = sparse.csr_array((np.ones(entries.nnz), (entries.row, count + column_of)), (nodes,) * 2)
    groups, labels = connected_components(graph, directed=False)
    sides = [_Members(each, groups) for each in (labels[:count], labels[count:])]
    shapes = np.column_stack([side.counts for side in sides])
    rows, chosen, inverses = [np.zeros(0, int)], [np.zeros(0, int)], [sparse.csr_array((0, 0))]
    for shape in (shape for shape in np.unique(shapes, axis=0) if shape.all()):
        alike = (shapes == shape).all(axis=1)
        own, dense = alike[labels[entries.row]], np.zeros((np.count_nonzero(alike), *shape))
        batch = (np.cumsum(alike) - 1)[labels[entries.row[own]]]
        places = batch, sides[0].ranks[entries.row[own]], sides[1].ranks[column_of[own]]
        np.add.at(dense, places, entries.data[own])
        numbers, unknowns = sides[0].of(alike), columns[sides[1].of(alike)]
        picks, inverse = _eliminated(dense, least[numbers], preference[unknowns])
        kept = np.flatnonzero(picks >= 0)
        rows.append(numbers.ravel()[kept])
        chosen.append(np.take_along_axis(unknowns, picks, axis=1).ravel()[kept])
        blocks = sparse.bsr_array((inverse, np.arange(len(dense)), np.arange(len(dense) + 1)))
        inverses.append(sparse.csr_array(blocks)[kept][:, kept])
    whole = sparse.csr_array(sparse.block_diag(inverses))
    whole.eliminate_zeros()
    return Pivots(np.concatenate(rows), np.concatenate(chosen), whole)


class _Members:
    """Items by the groups that they belong to."""

    def __init__(self, labels: np.ndarray, groups: int) -> None:
        self.counts, self._order = (
            np.bincount(labels, minlength=groups),
            np.argsort(labels, kind="stable"),
        )
        self._starts = np.cumsum(self.counts) - self.counts
        self.ranks = np.argsort(self._order) - self._starts[labels]

    def of(self, groups: np.ndarray) -> np.ndarray:
        """A row to each of some groups of one size."""
        return self._order[self._starts[groups, None] + np.arange(self.counts[groups][0])]


def _eliminated(
    dense: np.ndarray, least: np.ndarray, preference: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pivot of each row, or -1; and the combinations of rows that make those columns units."""
    (count, rows, columns), each = dense.shape, np.arange(len(dense))
    work = np.concatenate([dense, np.broadcast_to(np.eye(rows), (count, rows, rows))], axis=2)
    picks = np.empty((count, rows), dtype=int)
    for row in range(rows):
        best = (np.abs(work[:, row, :columns]) * preference).argmax(axis=1)
        pivot = work[each, row, best]
        kept = np.abs(pivot) > least[:, row]
        unit = work[:, row] * (kept / np.where(kept, pivot, 1))[:, None]
        work -= work[each, :, best][:, :, None] * unit[:, None]
        work[:, row], picks[:, row] = unit, np.where(kept, best, -1)
    return picks, work[:, :, columns:]
