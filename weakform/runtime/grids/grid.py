"""Continuous elements on a product of one or two lines, with their nodes at Lobatto's points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import lapack

from weakform.elements.element import Element
from weakform.elements.polynomials import Axes
from weakform.runtime.integrals.legendre import gauss

_MORE_POINTS = 4
"""A projection has so many Gauss points to a piece more than the degree."""


@cache
def _lobatto(degree: int) -> np.ndarray:
    inner = np.sort(legendre.legroots(legendre.legder([0] * degree + [1])).real)
    return np.concatenate([[0], (inner + 1) / 2, [1]])


@cache
def _series(degree: int, order: int) -> np.ndarray:
    """The Chebyshev series of that derivative of each shape function, as a column."""
    values = np.linalg.inv(chebyshev.chebvander(2 * _lobatto(degree) - 1, degree))
    return chebyshev.chebder(values, order, 2)


def shapes(degree: int, shares: np.ndarray, order: int = 0) -> np.ndarray:
    """On (0, 1), along a new last axis. Beyond the ends they keep their values."""
    series = _series(degree, order)
    angles = np.arccos(np.minimum(np.maximum(2 * shares - 1, -1), 1))
    return np.cos(angles[..., None] * np.arange(len(series))) @ series


@cache
def _mass(degree: int) -> np.ndarray:
    points, weights = gauss(degree + 1)
    table = shapes(degree, points)
    return table.T @ (weights[:, None] * table)


@cache
def in_basis_of(element: Element) -> np.ndarray:
    """The shape functions of a grid's cell, as columns of the element's nodal values."""
    first, *others = (shapes(element.degree, shares) for shares in element.nodes.T)
    return (first[:, :, None] * others[0][:, None]).reshape(len(first), -1) if others else first


class Axis:
    def __init__(self, edges: np.ndarray, degree: int) -> None:
        self.edges, self.degree, self.lengths = edges, degree, edges[1:] - edges[:-1]
        self.dofs = degree * np.arange(len(self.lengths))[:, None] + np.arange(degree + 1)
        self.size = degree * len(self.lengths) + 1

    @cached_property
    def nodes(self) -> np.ndarray:
        inner = self.edges[:-1, None] + self.lengths[:, None] * _lobatto(self.degree)[:-1]
        return np.append(inner, self.edges[-1])

    def located(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest cells, and how far along them the places lie."""
        cells = self.edges[1:-1].searchsorted(x, "right")
        return cells, (x - self.edges[cells]) / self.lengths[cells]

    def values(self, columns: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Of the functions with these columns of nodal values: (places, columns)."""
        cells, shares = self.located(x)
        return (shapes(self.degree, shares)[:, None] @ columns[self.dofs[cells]])[:, 0]

    def projected(self, function: Callable[[np.ndarray], np.ndarray], cuts: Any = ()) -> np.ndarray:
        """The L2 projections of functions that are smooth between the edges and the `cuts`.

        Places become rows and functions columns, in what `function` gives and in the result.
        """
        edges, (points, weights) = self.edges, gauss(self.degree + _MORE_POINTS)
        inside = np.asarray(cuts)[(edges[0] < cuts) & (cuts < edges[-1])]
        ends = np.sort(np.concatenate([edges, inside]))
        lengths, cells = (
            (ends[1:] - ends[:-1])[:, None],
            edges[1:-1].searchsorted(ends[:-1], "right"),
        )
        offsets = lengths * points
        shares = ((ends[:-1] - edges[cells])[:, None] + offsets) / self.lengths[cells, None]
        values = function((ends[:-1, None] + offsets).ravel()).reshape(*shares.shape, -1)
        tests = shapes(self.degree, shares) * (lengths * weights)[..., None]
        moments = np.zeros((self.size, values.shape[-1]))
        np.add.at(moments, self.dofs[cells], tests.swapaxes(1, 2) @ values)
        return lapack.dpbtrs(self._mass_factor, moments, lower=1)[0]

    @cached_property
    def _mass_factor(self) -> np.ndarray:
        degree = self.degree
        band = np.zeros((self.size, degree + 1))
        band[:-1] = (self.lengths[:, None, None] * _below_diagonal(degree)).reshape(-1, degree + 1)
        band[degree::degree, 0] += self.lengths * _mass(degree)[-1, -1]
        return lapack.dpbtrf(band.T, lower=1)[0]


@cache
def _below_diagonal(degree: int) -> np.ndarray:
    """The columns of a cell's mass matrix from the diagonal on, but for the last."""
    return np.array([np.append(_mass(degree)[k:, k], np.zeros(k)) for k in range(degree)])


class Grid:
    """Unknowns and cells are numbered with the last axis running fastest."""

    def __init__(self, lines: Sequence[np.ndarray], degree: int) -> None:
        self.axes, self.degree = [Axis(edges, degree) for edges in lines], degree
        first, last = self.axes[0], self.axes[-1]
        self.size, self.dofs = first.size, first.dofs
        if len(lines) == 2:
            pairs = last.size * first.dofs[:, None, :, None] + last.dofs[:, None]
            self.size, self.dofs = first.size * last.size, pairs.reshape(-1, (degree + 1) ** 2)

    @cached_property
    def points(self) -> np.ndarray:
        """(unknowns, axes)."""
        lines = np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij")
        return self.mapped(np.reshape(lines, (-1, self.size))).T

    def mapped(self, along: np.ndarray) -> np.ndarray:
        """Coordinates, from places along the axes. A subclass may shear each cell."""
        return along

    def placed(self, reference: np.ndarray) -> np.ndarray:
        """Points of the reference cell in every cell: (axes, points, cells)."""
        first, *others = (
            axis.edges[:-1] + shares[:, None] * axis.lengths
            for axis, shares in zip(self.axes, reference.T)
        )
        if not others:
            return first[None]
        both = np.broadcast_arrays(first[:, :, None], others[0][:, None])
        return self.mapped(np.reshape(both, (2, len(reference), -1)))

    def side(self, name: str) -> np.ndarray:
        """The unknowns at the "left" or the "right" end of the first axis."""
        count = self.size // self.axes[0].size
        return np.arange(count) + {"left": 0, "right": self.size - count}[name]

    def derivatives(
        self, state: np.ndarray, points: Sequence[np.ndarray], wanted: Sequence[Axes]
    ) -> list[np.ndarray]:
        """Of a function at points, whose coordinates are one array to an axis."""
        found = [axis.located(x) for axis, x in zip(self.axes, points)]
        number = found[0][0]
        if len(found) == 2:
            number = number * len(self.axes[1].lengths) + found[1][0]
        nodal = state[self.dofs[number]]
        # Differences keep the derivatives of a function that is nearly constant.
        base, results = nodal[:, 0], []
        for along in wanted:
            values = nodal - base[:, None]
            for a, (axis, (cells, shares)) in enumerate(zip(self.axes, found)):
                order = along.count(a)
                table = shapes(self.degree, shares, order) / axis.lengths[cells, None] ** order
                rest = (self.degree + 1) ** (len(found) - 1 - a)
                values = table[:, None] @ values.reshape(len(cells), self.degree + 1, rest)
            results.append(values.ravel() if along else values.ravel() + base)
        return results
