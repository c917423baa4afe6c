"""Points with weights: the values of fields there, and the transposes of taking those."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from weakform.elements.domains import IntegrationDomain
from weakform.elements.element import Element
from weakform.elements.families.vectors import unwrapped
from weakform.elements.gauss import Rule
from weakform.elements.geometry import blocks
from weakform.elements.polynomials import Axes
from weakform.mesh.mesh import Mesh, cell_of
from weakform.runtime.dofs.members import members_of
from weakform.runtime.dofs.points import Points

_POINTS_IN_A_BLOCK = 40_000


class Sites:
    """It keeps its tables, so many fields cost little more than one. Arrays are (points, cells)."""

    def __init__(self, points: Points, weights: np.ndarray, other: Sites | None = None) -> None:
        self.points, self.weights, self.other = points, weights, other
        """On inner facets, `other` are the same points in the second cells."""
        self._dofs: dict[Element, np.ndarray] = {}
        self._tables: dict[tuple[Element, Axes], np.ndarray] = {}

    def dofs(self, element: Element) -> np.ndarray:
        """(nodes, cells)"""
        if element not in self._dofs:
            self._dofs[element] = np.ascontiguousarray(self.points.dofs(element).T)
        return self._dofs[element]

    def _table(self, element: Element, along: Axes) -> np.ndarray:
        """(points, nodes) if all cells share it, else (points, cells, nodes)."""
        if (element, along) not in self._tables:
            table = element.tabulate(self.points.reference, along)
            self._tables[element, along] = table[:, 0] if table.shape[1] == 1 else table
        return self._tables[element, along]

    def shapes(self, element: Element, axes: Axes) -> np.ndarray:
        """That derivative of each shape function: (points, cells, nodes)."""
        result = np.zeros((*self.points.shape, element.size))
        for along, weight in self.points.chain(element, axes).items():
            table = self._table(element, along)
            result += np.asarray(weight)[..., None] * (table[:, None] if table.ndim == 2 else table)
        return self.points.turned(element, result.swapaxes(1, 2), True).swapaxes(1, 2)

    def function(self, element: Element, values: np.ndarray) -> Callable[[Axes], np.ndarray]:
        """From axes to that derivative of the function with these nodal values."""
        nodal = self.points.turned(element, values[self.dofs(element)])

        @cache
        def reference(along: Axes) -> np.ndarray:
            table = self._table(element, along)
            local = nodal - nodal[:1] if along and element.sums_to_one else nodal
            return table @ local if table.ndim == 2 else np.einsum("qcn,nc->qc", table, local)

        def derivative(axes: Axes) -> np.ndarray:
            if not axes:
                return reference(())
            first, *others = (
                w * reference(along) for along, w in self.points.chain(element, axes).items()
            )
            return sum(others, first)

        return derivative

    def moments(self, element: Element, axes: Axes, factors: np.ndarray) -> np.ndarray:
        """The sums of `factors` times that derivative of each shape function: (nodes, cells)."""
        element, axes = unwrapped(element, axes)
        result = np.zeros((element.size, len(self.points.cells)))
        for along, weight in self.points.chain(element, axes).items():
            table, weighted = self._table(element, along), weight * factors
            weighted = np.broadcast_to(weighted, self.points.shape)
            result += (
                table.T @ weighted if table.ndim == 2 else np.einsum("qcn,qc->nc", table, weighted)
            )
        return self.points.turned(element, result, True)

    def scatter(
        self, result: np.ndarray, element: Element, axes: Axes, factors: np.ndarray
    ) -> None:
        """Add the `moments` to a vector of nodal values."""
        np.add.at(result, self.dofs(element).ravel(), self.moments(element, axes, factors).ravel())

    def pairing(
        self, test: Element, trial: Element, local: np.ndarray
    ) -> Callable[[Axes, Axes], np.ndarray]:
        """From axes (a, b) to the sum of local[c, i, j] ∂a φi ∂b ψj."""
        if test.value_shape or trial.value_shape:
            local = self.points.turned(trial, local.transpose(1, 2, 0)).swapaxes(0, 1)
            local = self.points.turned(test, local).T

        @cache
        def reference(a: Axes, b: Axes) -> np.ndarray:
            first, second = self._table(test, a), self._table(trial, b)
            if first.ndim == 3:
                return np.einsum("qci,cij,qcj->qc", first, local, second)
            products = (first[:, :, None] * second[:, None]).reshape(len(first), -1)
            return products @ local.reshape(len(local), -1).T

        def paired(of_test: Axes, of_trial: Axes) -> np.ndarray:
            pairs = itertools.product(
                self.points.chain(test, of_test).items(), self.points.chain(trial, of_trial).items()
            )
            first, *others = (v * w * reference(a, b) for (a, v), (b, w) in pairs)
            return sum(others, first)

        return paired


def sites_of(mesh: Mesh, domain: IntegrationDomain, rule: Rule) -> Iterator[Sites]:
    """A rule on each member of the domain that this process integrates over, in blocks."""
    (cells, facets), placed = members_of(domain, mesh), domain.placed(cell_of(mesh), rule.points)
    for place in [0] if facets is None else np.unique(facets).tolist():
        some = cells if facets is None else cells[facets == place]
        for block in blocks(len(some), _POINTS_IN_A_BLOCK // len(rule.weights)):
            local = None if facets is None else np.full(len(some[block]), place)
            points = Points(mesh, some[block], placed[place][:, None], local)
            yield Sites(points, rule.weights[:, None] * points.scale)
