"""Piecewise polynomials on a line, in Legendre's polynomials scaled to a mean square of one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

_AT_ONCE = 20_000


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points in (0, 1), and weights that sum to one."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def basis(shares: np.ndarray, size: int, order: int = 0) -> np.ndarray:
    """The polynomials on (0, 1), or a derivative of them, along a new last axis."""
    norms = np.sqrt(2 * np.arange(size) + 1)
    if not order:
        return legendre.legvander(2 * shares - 1, size - 1) * norms
    slopes = legendre.legder(np.diag(norms), order, 2)
    return legendre.legvander(2 * shares - 1, len(slopes) - 1) @ slopes


@cache
def analysis(count: int) -> np.ndarray:
    """Values at the Gauss points, times this, are coefficients."""
    points, weights = gauss(count)
    return weights[:, None] * basis(points, count)


class _Overlaps(NamedTuple):
    """The stretches that some intervals share with the pieces between some edges."""

    intervals: np.ndarray
    pieces: np.ndarray
    in_interval: np.ndarray
    """Where each starts and how long it is, as shares: (2, overlaps, 1)."""
    in_piece: np.ndarray


def _overlaps(edges: np.ndarray, low: np.ndarray, high: np.ndarray) -> _Overlaps:
    first = np.maximum(np.searchsorted(edges, low, "right") - 1, 0)
    counts = np.maximum(np.minimum(np.searchsorted(edges, high), len(edges) - 1) - first, 0)
    intervals = np.repeat(np.arange(len(low)), counts)
    pieces = np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts)
    own, theirs = (low[intervals], high[intervals]), (edges[pieces], edges[pieces + 1])
    start, end = np.maximum(own[0], theirs[0]), np.minimum(own[1], theirs[1])
    shares = (
        np.array([start - a, end - start])[..., None] / (b - a)[:, None] for a, b in (own, theirs)
    )
    return _Overlaps(intervals, pieces, *shares)


@dataclass(frozen=True)
class Piecewise:
    """It is zero outside its edges."""

    edges: np.ndarray
    coefficients: np.ndarray
    """A row to a piece."""

    def projected(self, low: np.ndarray, high: np.ndarray, size: int) -> np.ndarray:
        """The coefficients of its L2 projection on each of some intervals."""
        found, own = _overlaps(self.edges, low, high), self.coefficients.shape[1]
        (points, weights), result = gauss((size + own) // 2), np.zeros((len(low), size))
        series = (self.coefficients * np.sqrt(2 * np.arange(own) + 1)).T
        for first in range(0, len(found.pieces), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            (a, share), (b, length) = found.in_interval[:, some], found.in_piece[:, some]
            places = 2 * (b + length * points) - 1
            values = legendre.legval(places, series[:, found.pieces[some], None], tensor=False)
            moments = (values * share * weights)[:, None] @ basis(a + share * points, size)
            np.add.at(result, found.intervals[some], moments[:, 0])
        return result


def projections(
    first: np.ndarray, first_size: int, second: np.ndarray, second_size: int
) -> tuple[sparse.bsr_array, sparse.bsr_array]:
    """From the coefficients between the `first` edges to those between the `second`, and back."""
    found = _overlaps(first, second[:-1], second[1:])
    points, weights = gauss((first_size + second_size) // 2)
    means = np.empty((len(found.pieces), second_size, first_size))
    for start in range(0, len(means), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        tests, trials = (
            basis(shares[0, some] + shares[1, some] * points, size)
            for shares, size in ((found.in_interval, second_size), (found.in_piece, first_size))
        )
        means[some] = tests.swapaxes(1, 2) @ (trials * weights[:, None])

    def matrix(blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> sparse.bsr_array:
        """Both rise along the line."""
        return sparse.bsr_array((blocks, columns, np.searchsorted(rows, np.arange(rows[-1] + 2))))

    there = means * found.in_interval[1, :, None]
    back = np.ascontiguousarray(means.swapaxes(1, 2)) * found.in_piece[1, :, None]
    return matrix(there, found.intervals, found.pieces), matrix(back, found.pieces, found.intervals)
