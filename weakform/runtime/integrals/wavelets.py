"""The convolution of a piecewise polynomial with a density, in a time about linear in its pieces.

The interval is halved until its boxes are about as fine as the cells, and the function is projected
on polynomials in each box. That errs by less than the elements do. The convolution on one level is
that on the level above plus a correction, as in the non-standard form of Beylkin, Coifman and
Rokhlin. The correction between two boxes depends only on their distance, and vanishes where the
density is a polynomial over that distance. So each box has a few partners, at the distances of the
density's kinks and jumps, however wide the density is and however the mesh is graded.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from weakform.runtime.integrals.density import SIZE
from weakform.runtime.integrals.legendre import Piecewise, basis, gauss, projections

_DEEPEST = 44
_NEGLIGIBLE = 1e-13
"""A correction below this share of the density's mass is left out."""
_ENTRIES_AT_ONCE = 200_000


@cache
def _halving(size: int) -> np.ndarray:
    """Coefficients on a box, times this, are those on its two halves."""
    points, weights = gauss(size)
    tests = weights[:, None] * basis(points, size)
    return np.hstack([basis((points + half) / 2, size).T @ tests for half in (0, 1)])


@cache
def _overlap(size: int) -> np.ndarray:
    """From the density's coefficients on the four half boxes around a distance, to the matrix from
    the halves of a source box to those of a target box. The half boxes have the length one.
    """
    (shifts, outer), (points, inner) = gauss(2 * size), gauss(size)
    lengths = 1 - shifts[:, None]
    ahead = np.einsum(
        "sp,spj,spi->sji",
        lengths * inner,
        basis(lengths * points + shifts[:, None], size),
        basis(lengths * points, size),
    )
    above, below = (
        np.einsum("s,sk,sji->kji", outer, basis(places, 2 * size), pairs)
        for places, pairs in ((shifts, ahead), (1 - shifts, ahead.swapaxes(1, 2)))
    )
    found = np.zeros((4, 2 * size, 2, size, 2, size))
    for source, target in np.ndindex(2, 2):
        found[2 + source - target, :, source, :, target] = above
        found[1 + source - target, :, source, :, target] = below
    return found.reshape(8 * size, -1)


class _Level(NamedTuple):
    """The boxes of one size that are halved."""

    places: np.ndarray
    """Where each is stored, among all boxes."""
    halves: slice
    partners: np.ndarray
    """Of each, by distance; the number of boxes where there is none."""
    corrections: np.ndarray
    coarse: np.ndarray
    """Those that are halved only as partners. They lack some of theirs, and get no details."""


class Convolver:
    """From coefficients on cells to those of the integral of u(x + z) density(z) over the cells."""

    def __init__(self, edges: np.ndarray, size: int, density: Piecewise, mass: float) -> None:
        self.size, self.start, self.length = max(SIZE, size + 4), edges[0], edges[-1] - edges[0]
        needed = self._needed(edges, max(self.size / (2 * size - 2), 1) if len(edges) > 500 else 1)
        corrections = self._corrections(len(needed), density, mass)
        self.levels: list[_Level] = []
        halved = _with_partners(needed, [distances for distances, _ in corrections])
        present, first, starts, leaves = np.zeros(1, dtype=np.int64), 0, [], []
        for depth, boxes in enumerate([*halved, np.zeros(0, dtype=np.int64)]):
            rest = np.flatnonzero(~np.isin(present, boxes))
            starts.append(present[rest] / 2.0**depth)
            leaves.append(first + rest)
            following = first + len(present)
            if len(boxes):
                distances, matrices = corrections[depth]
                wanted = boxes[:, None] + distances
                partners = np.searchsorted(boxes, wanted)
                partners[np.append(boxes, -1)[partners] != wanted] = len(boxes)
                self.levels.append(
                    _Level(
                        first + np.searchsorted(present, boxes),
                        slice(following, following + 2 * len(boxes)),
                        partners,
                        matrices.reshape(-1, 2 * self.size),
                        np.flatnonzero(~np.isin(boxes, needed[depth])),
                    )
                )
            present, first = (2 * boxes[:, None] + [0, 1]).ravel(), following
        order = np.argsort(shares := np.concatenate(starts))
        self.count, self.leaves = first, np.concatenate(leaves)[order]
        self.edges = np.append(self.start + self.length * shares[order], edges[-1])
        self._to_leaves, self._to_cells = projections(edges, size, self.edges, self.size)

    def _needed(self, edges: np.ndarray, cells_in_a_box: float) -> list[np.ndarray]:
        """On each level, the boxes that touch a cell much smaller than themselves."""
        shares = (edges - self.start) / self.length
        depths = np.ceil(np.log2(self.length / np.diff(edges) / cells_in_a_box) - 1e-9)
        deepest = np.log2(self.length / np.spacing(np.abs(edges).max())) - 8
        found = []
        for depth in range(int(max(min(depths.max(), _DEEPEST, deepest), 1))):
            cells = np.flatnonzero((depths > depth) | (depth == 0))
            ends = np.append(shares[cells], shares[cells + 1]) * 2.0**depth
            found.append(np.unique(np.minimum(ends.astype(np.int64), 2**depth - 1)))
        return found

    def _corrections(
        self, levels: int, density: Piecewise, mass: float
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """On each level the distances that matter, in boxes, and the matrix of each."""
        size, found = self.size, []
        smooth = _halving(size).T @ _halving(size) / 2
        inside = density.edges[np.abs(density.edges) < self.length]
        for depth in range(levels):
            half = self.length / 2.0 ** (depth + 1)
            below = np.floor(inside / (2 * half)).astype(np.int64)
            distances = np.unique(np.concatenate([below, below + 1, [0]]))
            distances = distances[np.abs(distances) < 2**depth]
            starts, rows = np.unique(2 * distances[:, None] + np.arange(-2, 2), return_inverse=True)
            series = density.projected(starts * half, (starts + 1) * half, 2 * size)
            matrices = half * series[rows.ravel()].reshape(len(distances), -1) @ _overlap(size)
            matrices = matrices.reshape(-1, 2 * size, 2 * size)
            matrices -= smooth @ matrices @ smooth if depth else 0
            kept = np.abs(matrices).max(axis=(1, 2)) > _NEGLIGIBLE * mass
            found.append((distances[kept], matrices[kept]))
        return found

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        """The coefficients of all cells are one column, and there may be many columns."""
        size, halving, columns = self.size, _halving(self.size), coefficients.shape[1]
        given, found = np.zeros((2, columns, self.count, size))
        given[:, self.leaves] = (self._to_leaves @ coefficients).T.reshape(columns, -1, size)
        for level in self.levels[::-1]:
            pairs = given[:, level.halves].reshape(columns, -1, 2 * size)
            given[:, level.places] = pairs @ (halving.T / 2)
        for level in self.levels:
            pairs = given[:, level.halves].reshape(columns, -1, 2 * size)
            added = self._corrected(level, pairs)
            if len(level.coarse):
                added[:, level.coarse] = added[:, level.coarse] @ (halving.T / 2) @ halving
            added += found[:, level.places] @ halving
            found[:, level.halves] = added.reshape(columns, -1, size)
        return self._to_cells @ found[:, self.leaves].reshape(columns, -1).T

    @staticmethod
    def _corrected(level: _Level, pairs: np.ndarray) -> np.ndarray:
        added, width = np.zeros(pairs.shape), len(level.corrections)
        if not width:
            return added
        padded = np.concatenate([pairs, added[:, :1]], axis=1)
        step = _ENTRIES_AT_ONCE // (width * len(pairs)) + 1
        for first in range(0, len(level.partners), step):
            gathered = padded[:, level.partners[first : first + step]].reshape(-1, width)
            block = added[:, first : first + step]
            block[:] = (gathered @ level.corrections).reshape(block.shape)
        return added

    def on_cells(self, function: Piecewise) -> np.ndarray:
        """By way of the boxes, as the convolution goes, so that kinks in the two cancel."""
        on_leaves = function.projected(self.edges[:-1], self.edges[1:], self.size)
        return self._to_cells @ on_leaves.ravel()


def _with_partners(needed: list[np.ndarray], distances: list[np.ndarray]) -> list[np.ndarray]:
    """The boxes to halve: also the partners of those that are needed, and all their parents."""
    halved, parents = [], np.zeros(0, dtype=np.int64)
    for depth, boxes in reversed(list(enumerate(needed))):
        both = np.union1d(distances[depth], -distances[depth])
        boxes = np.unique(np.concatenate([boxes, parents, (boxes[:, None] + both).ravel()]))
        halved.append(boxes[(boxes >= 0) & (boxes < 2**depth)])
        parents = halved[-1] // 2
    return halved[::-1]
