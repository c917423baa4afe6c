"""The integral of a function on a mesh against a density, with what lies beyond the mesh."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from weakform.runtime.integrals.bisection import between, fitted
from weakform.runtime.integrals.density import SIZE, Density
from weakform.runtime.integrals.legendre import Piecewise
from weakform.runtime.integrals.marks import marks_of
from weakform.runtime.integrals.wavelets import Convolver

_TOLERANCE, _ACCEPTED = 1e-12, 1e-7
_MOST_PIECES, _MOST_PERIODS = 200, 20_000
_NEGLIGIBLE = 1e-13
_DENSE = 1_000_000
"""A matrix of so few entries is quicker than the levels of boxes, once it has been used often."""


class Line:
    """Functions are coefficients on the cells, in the order of their `edges`."""

    def __init__(self, edges: np.ndarray, size: int, density: Density, periodic: bool) -> None:
        self.edges, self.size, self.density, self.periodic = edges, size, density, periodic
        self._calls, self._matrix = 0, np.zeros(0)

    @cached_property
    def _convolver(self) -> Convolver:
        length = self.edges[-1] - self.edges[0]
        pieces = _wrapped(self.density, length) if self.periodic else self.density.pieces
        return Convolver(self.edges, self.size, pieces, self.density.mass)

    def within(self, coefficients: np.ndarray) -> np.ndarray:
        """The share of the mesh itself."""
        self._calls, count = self._calls + 1, len(coefficients)
        if count**2 <= _DENSE and self._calls == count // 4 + 1:
            self._matrix = self._convolver(np.eye(count))
        if len(self._matrix):
            return self._matrix @ coefficients
        return self._convolver(coefficients[:, None])[:, 0]

    def reaches(self, side: int) -> bool:
        """Whether the integral looks beyond the left (-1) or the right (1) end."""
        edges = self.density.pieces.edges
        outward = (side * (edges[1:] + edges[:-1]) > 0) | (edges[1:] * edges[:-1] < 0)
        sizes = np.abs(self.density.pieces.coefficients).sum(axis=1) * np.diff(edges)
        return not self.periodic and sizes[outward].sum() > _NEGLIGIBLE * self.density.mass

    def beyond(
        self,
        side: int,
        value: Callable[[np.ndarray], np.ndarray],
        what: str,
        formula: Callable[[Any], Any] | None = None,
    ) -> np.ndarray:
        """The share of a `value` beyond that end. It is smooth but for a few places, however many
        the cells are, so it is found on pieces of its own.

        The same value as a `formula` on intervals is searched for narrow features.
        """
        first, last = self.edges[[0, -1]]
        end, density = last if side > 0 else first, self.density
        span = sorted([end, end + side * max(side * density.coarse[-(side > 0)], 0)])
        marks = (
            marks_of(formula, (span[0], span[1]), (first, last), density)
            if formula
            else np.zeros(0)
        )

        def share(_: np.ndarray, places: np.ndarray) -> np.ndarray:
            x = places.ravel()
            limits = np.sort([end - x, np.full(len(x), side * math.inf)], axis=0)
            found = density.integrals(
                lambda k, z: value(x[k] + z), limits[0], limits[1], what, marks - x[:, None]
            )
            return found.reshape(places.shape)

        images = np.append(marks, end)[:, None] - density.coarse
        cuts = np.unique(np.append(images, [first, last]).clip(first, last))
        fit = fitted(share, *between(cuts), _TOLERANCE, most=_MOST_PIECES + len(cuts))
        if not fit.errors.sum() <= _ACCEPTED * fit.masses.sum():
            raise density.refusal(f"{what} changes too often to be followed.")
        return self._convolver.on_cells(fit.piecewise)


def _wrapped(density: Density, period: float) -> Piecewise:
    """The sum of the density over all periods, within one period of zero."""
    edges = density.pieces.edges
    turns = np.arange(*np.clip([edges[0] / period // 1, edges[-1] / period + 1], -1e6, 1e6))
    if len(turns) > _MOST_PERIODS:
        raise density.refusal(
            "the density reaches over too many periods of the mesh. Cut it off by finite limits."
        )

    def summed(_: np.ndarray, z: np.ndarray) -> np.ndarray:
        places = (z + turn * period for turn in turns)
        inside = (np.where((p > edges[0]) & (p < edges[-1]), density(p), 0.0) for p in places)
        return sum(inside, np.zeros(z.shape))

    fit = fitted(summed, *between(np.union1d(edges % period, [0, period])), _NEGLIGIBLE / 10, SIZE)
    if not fit.errors.sum() <= _ACCEPTED * density.mass:
        raise density.refusal("on a periodic mesh the density must be bounded.")
    once = fit.piecewise
    return Piecewise(
        np.append(once.edges[:-1] - period, once.edges), np.tile(once.coefficients, (2, 1))
    )
