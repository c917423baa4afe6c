"""What the nonlocal integrals of a module add to the residual on a line."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from weakform.modules.integrals import Product
from weakform.modules.manifest import Formula, Manifest
from weakform.runtime.grids.grid import Grid, shapes
from weakform.runtime.inputs.integrals import plain_density
from weakform.runtime.integrals.legendre import analysis, basis, gauss
from weakform.runtime.integrals.line import Line


class Distant:
    """Each integral has a density and a factor that do not change in time."""

    def __init__(
        self, manifest: Manifest, grid: Grid, values: Sequence[float], call: Callable[..., list]
    ) -> None:
        self.manifest, self.grid, self._call = manifest, grid, call
        (axis,), size = grid.axes, grid.degree + 2
        self._to_series = shapes(grid.degree, gauss(size)[0]).T @ analysis(size)
        shares, weights = gauss(size + 4)
        x = grid.placed(shares[:, None])
        self._terms: list[tuple[Line, np.ndarray]] = []
        for record in (kernel.distant for kernel in manifest.kernels if kernel.distant):
            assert record.linear and not record.varies and not np.any(record.entries)
            for label, factor in zip(record.labels, call(record.factors, x)):
                integral = manifest.integrals[label]
                low, high = map(float, call(integral.limits))
                density = plain_density(integral.density, values, low, high, integral.text)
                scaled = (factor * weights[:, None] * axis.lengths).T[:, None]
                tested = shapes(grid.degree, shares).T * scaled @ basis(shares, size)
                self._terms.append((Line(axis.edges, size, density, False), tested))

    def _tested(self, tested: np.ndarray, series: np.ndarray) -> np.ndarray:
        local = tested @ series.reshape(len(tested), -1, 1)
        return np.bincount(self.grid.dofs.ravel(), local.ravel())

    def within(self, state: np.ndarray) -> np.ndarray:
        """The share of the unknown on the line."""
        series = (state[self.grid.dofs] @ self._to_series).ravel()
        first, *others = (self._tested(tested, line.within(series)) for line, tested in self._terms)
        return sum(others, first)

    def beyond(self, times: np.ndarray) -> np.ndarray:
        """The share of the values beyond its ends: (times, unknowns)."""
        found = np.zeros((len(times), self.grid.size))
        for factor, vector in self._products:
            found += np.reshape(self._call(factor, (), times) if factor else 1, (-1, 1)) * vector
        return found

    @cached_property
    def _products(self) -> list[tuple[Formula | None, np.ndarray]]:
        return [
            (product.factor, self._share(product, 1 if part == "right" else -1))
            for condition in self.manifest.conditions
            for part in condition.parts
            for product in condition.beyond
        ]

    def _share(self, product: Product, side: int) -> np.ndarray:
        def shape(x: np.ndarray) -> Any:
            return self._call(product.shape, [x])[0] + np.zeros(x.shape)

        assert not product.varies
        shares = (
            self._tested(tested, line.beyond(side, shape, "the value beyond the mesh"))
            for line, tested in self._terms
            if line.reaches(side)
        )
        return sum(shares, np.zeros(self.grid.size))
