"""The map from the reference cell to the cells of a mesh."""

from __future__ import annotations

import itertools

import numpy as np

from weakform.elements.element import Element
from weakform.elements.polynomials import Axes


def combine(element: Element, nodal: np.ndarray, reference: np.ndarray, axes: Axes) -> np.ndarray:
    """Evaluate functions given by `nodal` (..., nodes, cells): shape (..., points, cells).

    `reference` has shape (points, 1, dim) where all cells share the points, and
    (points, cells, dim) where each has its own.
    """
    table = element.tabulate(reference, axes)
    if table.shape[1] == 1:
        return table[:, 0] @ nodal
    return np.einsum("qcn,...nc->...qc", table, nodal)


def jacobian(element: Element, nodes: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """J[i, a] = dx_i / dxi_a, from `nodes` (dim, nodes, cells): shape (dim, dim, points, cells).

    On straight simplices the axis of the points has length one.
    """
    offsets = nodes - nodes[:, :1]
    if element.cell.simplex and element.degree == 1:
        return offsets[:, 1:, None]
    return np.stack([combine(element, offsets, reference, (a,)) for a in range(len(nodes))], 1)


def adjugate(matrix: np.ndarray) -> np.ndarray:
    """The adjugates of matrices whose two indices come first."""
    dim = len(matrix)
    if dim == 1:
        return np.ones_like(matrix)
    if dim == 2:
        return np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])
    result = np.empty_like(matrix)
    for i, j in itertools.product(range(3), repeat=2):
        a, b, c, d = (j + 1) % 3, (j + 2) % 3, (i + 1) % 3, (i + 2) % 3
        result[i, j] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    return result


def invert(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses and determinants of matrices whose two indices come first."""
    cofactors = adjugate(matrix)
    determinant = (matrix[0] * cofactors[:, 0]).sum(axis=0)
    with np.errstate(all="ignore"):
        return cofactors / determinant, determinant


def diameters(corners: np.ndarray) -> np.ndarray:
    """The largest distance between two vertices of each cell, from (dim, vertices, cells)."""
    pairs = itertools.combinations(range(corners.shape[1]), 2)
    squares = [((corners[:, a] - corners[:, b]) ** 2).sum(axis=0) for a, b in pairs]
    return np.sqrt(np.max(squares, axis=0))


def blocks(count: int, size: int) -> list[slice]:
    """range(count) in slices, so that the temporaries of array code stay small."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
