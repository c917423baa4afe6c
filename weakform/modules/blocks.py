"""What a module's terms are handed. The names without an underscore are part of format 2."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce

import numpy as np
from numpy.typing import ArrayLike

from weakform.elements.domains import IntegrationDomain
from weakform.elements.element import Element
from weakform.elements.families.lagrange import Lagrange
from weakform.elements.geometry import adjugate, diameters
from weakform.elements.polynomials import Axes
from weakform.modules.factorisation import factorised_matrices

_MOST_PRODUCTS = 500_000
"""Beyond so many products of a test and a trial function, they are not formed beforehand.
There sum factorisation pays, too; below, one large product of matrices beats its small ones.
"""


@dataclass(eq=False)
class CellBlock:
    """Some cells, which run along the last axis of each array, or one facet of each.

    `at` and `quadrature` give the same cells at some points, which run along the axis before.
    Geometry is worked out when it is first asked for. On affine cells it needs no points.
    """

    geometry: Lagrange
    elements: Sequence[Element]
    """One to a component."""
    domain: IntegrationDomain
    facet: int
    nodes: np.ndarray
    """Their coordinates: (dim, nodes, cells)."""
    values: np.ndarray
    """The parameters, the time, and the direction of time."""
    state: np.ndarray | None = None
    rate: np.ndarray | None = None
    """The unknowns of each cell, and their derivatives in time: (unknowns, cells)."""
    samples: np.ndarray | None = None
    """The supplied coefficients, at the points of the term: (samples, points, cells)."""
    points: np.ndarray | None = None
    """On the reference cell of the domain's members."""
    weight: np.ndarray | None = None
    other: CellBlock | None = None
    """At inner facets, the geometry of the second cells. `elements` then has each twice."""
    _shapes: dict[int, tuple[np.ndarray, Element, Axes]] = field(default_factory=dict, init=False)
    """The tables that `shapes` has handed out, and what they hold, by identity."""

    def at(self, points: np.ndarray) -> CellBlock:
        block = copy.copy(self)
        block.points, block.other = points, self.other and self.other.at(points)
        return block

    def quadrature(self, rule: np.ndarray) -> CellBlock:
        """Each row of a rule holds a point, then its weight."""
        block = self.at(rule[:, :-1])
        block.weight = rule[:, -1:]
        return block

    def shapes(self, component: int, *axes: int) -> np.ndarray:
        """Shape functions, or a derivative along reference axes: (points, functions)."""
        table = self._table(self.elements[component], axes)
        self._shapes[id(table)] = table, self.elements[component], axes
        return table

    def unknown(self, component: int, *axes: int) -> np.ndarray:
        """A component of the state, or its derivative along reference axes."""
        return self._component(self.state, component, axes)

    def unknown_rate(self, component: int, *axes: int) -> np.ndarray:
        return self._component(self.rate, component, axes)

    def position(self, axis: int, *axes: int) -> np.ndarray:
        """A coordinate, or its derivative along reference axes."""
        return self._combined(self.geometry, self.nodes[axis], axes)

    @cached_property
    def _jacobian(self) -> np.ndarray:
        if self.geometry.cell.simplex and self.geometry.degree == 1:
            return self.nodes[:, 1:] - self.nodes[:, :1]
        axes = range(len(self.nodes))
        return np.array([[self.position(i, a) for a in axes] for i in axes])

    @cached_property
    def _adjugate(self) -> np.ndarray:
        return adjugate(self._jacobian)

    @cached_property
    def _determinant(self) -> np.ndarray:
        return reduce(np.add, map(np.multiply, self._jacobian[0], self._adjugate[:, 0]))

    @cached_property
    def inverse_jacobian(self) -> np.ndarray:
        """K[a, i] = d xi_a / d x_i."""
        return self._adjugate * (1 / self._determinant)

    @cached_property
    def _conormal(self) -> tuple[np.ndarray, np.ndarray]:
        """Nanson's formula: a normal, and its length, which |det| times is the facet's measure."""
        reference = self.geometry.cell.normals[self.facet]
        normal = reduce(np.add, map(np.multiply, self.inverse_jacobian, reference))
        return normal, np.sqrt((normal**2).sum(axis=0))

    @cached_property
    def normal(self) -> np.ndarray:
        return self._conormal[0] / self._conormal[1]

    @cached_property
    def scale(self) -> np.ndarray:
        """The measure of the cell, or of the facet, over that of its reference."""
        if not self.domain.on_facets:
            return np.abs(self._determinant)
        if len(self.nodes) == 1:
            return np.ones(self.nodes.shape[-1])
        return np.abs(self._determinant) * self._conormal[1]

    @cached_property
    def h(self) -> np.ndarray:
        return diameters(self.nodes[:, : len(self.geometry.cell.corners)])

    def contract(self, *products: tuple[ArrayLike, np.ndarray]) -> np.ndarray:
        """The sum of factor * tensor, with a row to a cell. At points, a tensor runs over them."""
        stacked = self._stacked([factor for factor, _ in products])
        return stacked @ np.array([tensor for _, tensor in products]).reshape(stacked.shape[1], -1)

    def integrate(self, *products: tuple[np.ndarray, ...]) -> np.ndarray:
        """The sum of factor * test * trial over the products and the points, a row to a cell."""
        factors, *tables = zip(*products)
        stacked = self._stacked(factors)
        if not tables:
            return stacked.sum(axis=1)
        test, *trial = map(np.concatenate, tables)
        if not trial:
            return stacked @ test
        if test.size * trial[0].shape[1] <= _MOST_PRODUCTS:
            return stacked @ (test[:, :, None] * trial[0][:, None]).reshape(len(test), -1)
        if (matrices := self._factorised(stacked, tables)) is not None:
            return matrices
        return ((stacked[:, None] * test.T) @ trial[0]).reshape(len(stacked), -1)

    def _factorised(
        self, stacked: np.ndarray, tables: Sequence[Sequence[np.ndarray]]
    ) -> np.ndarray | None:
        """None unless the test and the trial tables are each those of one tensor product."""
        known = all(id(table) in self._shapes for side in tables for table in side)
        if not known or self.domain.on_facets or self.points is None:
            return None
        _, tests, test_axes = zip(*(self._shapes[id(table)] for table in tables[0]))
        _, trials, trial_axes = zip(*(self._shapes[id(table)] for table in tables[1]))
        elements, *others = set(zip(tests, trials))
        factors, axes = stacked.T.reshape(len(tests), -1, len(stacked)), zip(test_axes, trial_axes)
        return None if others else factorised_matrices(factors, elements, list(axes), self.points)

    def _stacked(self, factors: Sequence[ArrayLike]) -> np.ndarray:
        """(cells, factors times points)."""
        count, cells = 1 if self.points is None else len(self.points), self.nodes.shape[-1]
        stacked = np.empty((len(factors), count, cells))
        for row, factor in zip(stacked, factors):
            row[:] = factor
        return stacked.reshape(-1, cells).T

    def _table(self, element: Element, axes: Axes) -> np.ndarray:
        assert self.points is not None
        return shape_table(element, self.domain, self.points, axes)[self.facet]

    def _component(self, unknowns: np.ndarray | None, component: int, axes: Axes) -> np.ndarray:
        assert unknowns is not None
        element = self.elements[component]
        start = sum(earlier.size for earlier in self.elements[:component])
        return self._combined(element, unknowns[start : start + element.size], axes)

    def _combined(self, element: Element, nodal: np.ndarray, axes: Axes) -> np.ndarray:
        table = self._table(element, axes)
        if axes and element.sums_to_one:
            # Differences keep a derivative accurate far from the origin.
            return table[:, 1:] @ (nodal[1:] - nodal[0])
        return table @ nodal


def shape_table(
    element: Element, domain: IntegrationDomain, points: np.ndarray, axes: Axes
) -> np.ndarray:
    """Shape functions at the points of a domain's member: (places, points, functions)."""
    return _tabulated(element, type(domain), len(points), points.astype(float).tobytes(), axes)


@lru_cache(maxsize=512)
def _tabulated(
    element: Element, kind: type[IntegrationDomain], count: int, points: bytes, axes: Axes
) -> np.ndarray:
    domain, cell = kind(), element.cell
    placed = domain.placed(cell, np.frombuffer(points).reshape(count, domain.shape(cell).dim))
    table = np.ascontiguousarray(element.tabulate(placed, axes))
    table.flags.writeable = False
    return table
