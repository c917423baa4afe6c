"""Sum factorisation in NumPy: a local matrix on squares or cubes, one direction at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from weakform.elements.element import Element
from weakform.elements.polynomials import Axes
from weakform.elements.tensor_product import TensorProduct, line_of, tensor_product

Orders = tuple[int, int]
"""Those of the derivatives of a test and a trial function along one direction."""


def factorised_matrices(
    factors: np.ndarray,
    elements: Sequence[Element],
    derivatives: Sequence[Sequence[Axes]],
    points: np.ndarray,
) -> np.ndarray | None:
    """The sum of factor * test * trial, a row to a cell; None unless all are tensor products.

    `factors` are (products, points, cells), and each product has the `derivatives` of a test and
    a trial function of the two `elements`.
    """
    (test, trial), line = map(tensor_product, elements), line_of(points)
    if test is None or trial is None or line is None:
        return None
    dim, cells = points.shape[1], factors.shape[-1]
    pending = [
        (tuple((a.count(axis), b.count(axis)) for axis in range(dim)), factor.T)
        for (a, b), factor in zip(derivatives, factors)
    ]
    for later in reversed(range(dim)):
        # Products that agree in the later directions share a sum, which is one matrix product.
        groups: dict[tuple[Orders, ...], list[tuple[np.ndarray, np.ndarray]]] = {}
        for orders, values in pending:
            table, shape = _pairs(test, trial, line, orders[0]), (-1, len(line), len(line) ** later)
            groups.setdefault(orders[1:], []).append((table, values.reshape(shape)))
        pending = []
        for orders, group in groups.items():
            table, values = (np.concatenate(parts, axis=1) for parts in zip(*group))
            pending.append((orders, table @ values if later else values[..., 0] @ table.T))
    return pending[0][1].reshape(cells, -1).take(_places(test, trial), axis=1)


@lru_cache(maxsize=512)
def _pairs(
    test: TensorProduct, trial: TensorProduct, line: tuple[float, ...], orders: Orders
) -> np.ndarray:
    """Each test function of a line times each trial function: (pairs, points)."""
    left, right = test.tabulate(line, orders[0]).T, trial.tabulate(line, orders[1]).T
    return (left[:, None] * right).reshape(-1, len(line))


@cache
def _places(test: TensorProduct, trial: TensorProduct) -> np.ndarray:
    """For each entry of the local matrix, its place in the order i0, j0, i1, j1 and so on."""
    entries, dim = np.add.outer(test.numbers * trial.numbers.size, trial.numbers), test.numbers.ndim
    return np.argsort(entries.transpose([k for a in range(dim) for k in (a, dim + a)]), axis=None)
