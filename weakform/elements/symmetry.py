"""The ways to relabel a cell, and what each does to the unknowns of an element."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.element import Element, Shared
from weakform.elements.families.lagrange import lagrange


@cache
def relabellings(cell: Cell) -> np.ndarray:
    """In each row, the vertices that take the places 0, 1, 2 and so on."""
    if cell.simplex:
        return np.array(list(itertools.permutations(range(cell.dim + 1))))
    return np.array(
        [
            [cell.corners.index(tuple(corner)) for corner in cell.vertices[:, axes] ^ flips]
            for axes in itertools.permutations(range(cell.dim))
            for flips in itertools.product((0, 1), repeat=cell.dim)
        ]
    )


@cache
def by_first_facet(cell: Cell) -> np.ndarray:
    """By the vertices of a facet: the relabelling that makes it the first, in that order."""
    first = relabellings(cell)[:, list(cell.facets[0])]
    table = np.full((len(cell.corners),) * first.shape[1], -1, dtype=np.int8)
    table[tuple(first.T)] = np.arange(len(first))
    return table


@cache
def first_facets(cell: Cell) -> np.ndarray:
    """For each, the facet that it makes the first."""
    facets, firsts = list(map(set, cell.facets)), relabellings(cell)[:, list(cell.facets[0])]
    return np.array([facets.index(set(vertices)) for vertices in firsts.tolist()])


@cache
def maps(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """For each, `origin` and `axes`: a point ξ of the relabelled cell is origin + ξ @ axes."""
    corners = cell.vertices[relabellings(cell)]
    return corners[:, 0], corners[:, list(cell.spanning)] - corners[:, :1]


@cache
def node_orders(element: Element) -> np.ndarray:
    """For each, the nodes of a scalar element that take the places 0, 1, 2 and so on."""
    origins, axes = maps(element.cell)
    moved = origins[:, None] + element.nodes @ axes
    return np.abs(moved[:, :, None] - element.nodes).sum(axis=-1).argmin(axis=-1)


@cache
def mixings(element: Element) -> np.ndarray:
    """For each, the matrix that gives a vector's moments on the relabelled cell from its own."""
    cell = element.cell
    points = lagrange(cell, element.degree).nodes

    def table(x: np.ndarray) -> np.ndarray:
        return np.array([element.tabulate(x, (i,)) for i in range(cell.dim)])

    inverse, found = np.linalg.pinv(table(points).reshape(-1, element.size)), []
    for origin, axes in zip(*maps(cell)):
        covariant = element.shared is Shared.TANGENT
        back = axes if covariant else np.linalg.det(axes) * np.linalg.inv(axes.T)
        own = np.tensordot(back, table(origin + points @ axes), 1)
        found.append(np.rint(inverse @ own.reshape(-1, element.size)))
    return np.array(found)
