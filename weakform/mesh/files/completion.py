"""Cells of one shape and order, from the several that a file may mix."""

from __future__ import annotations

import numpy as np

from weakform.elements.cells import QUADRILATERAL, Cell
from weakform.elements.families.lagrange import lagrange
from weakform.elements.geometry import blocks
from weakform.mesh import topology
from weakform.mesh.files.contents import ABSENT, Block
from weakform.mesh.files.kinds import KINDS, columns

Table = tuple[Cell, np.ndarray]

_ODD = np.uint64(0x9E3779B97F4A7C15)


def completed(points: np.ndarray, given: list[Block]) -> tuple[np.ndarray, list[Table]]:
    """If any cell is of second order, give all of them every point of that order.

    A missing point is that of a neighbour, or else lies where the cell's own map puts it.
    """
    tables = [(KINDS[block.kind][0], block.rows) for block in given]
    if all(rows.shape[1] == len(cell.corners) for cell, rows in tables):
        return points, tables
    tables = [(cell, _padded(rows, lagrange(cell, 2).size)) for cell, rows in tables]
    for dim in range(1, tables[0][0].dim + 1):
        closures = [(rows, lagrange(cell, 2).closures[dim]) for cell, rows in tables]
        # Edges, quadrilaterals and hexahedra have a point at their centre, listed last.
        closures = [(rows, closure) for rows, closure in closures if closure.shape[1] == 3**dim]
        if any((rows[:, closure[:, -1]] == ABSENT).any() for rows, closure in closures):
            parts = np.concatenate(
                [rows[:, closure].reshape(-1, 3**dim) for rows, closure in closures]
            )
            points, centres = _centres(points, parts, dim)
            ends = np.cumsum([len(rows) * len(closure) for rows, closure in closures])
            for (rows, closure), found in zip(closures, np.split(centres, ends)):
                rows[:, closure[:, -1]] = found.reshape(len(rows), -1)
    return points, tables


def _padded(rows: np.ndarray, width: int) -> np.ndarray:
    padding = ((0, 0), (0, width - rows.shape[1]))
    return np.pad(rows.astype(np.int64), padding, constant_values=ABSENT)


def _centres(points: np.ndarray, parts: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The centre of each edge, quadrilateral or hexahedron, with new points where none has one."""
    corners, given = 2**dim, parts[:, -1]
    numbers = distinct(parts[:, :corners])
    centres, example = np.full((2, numbers.max() + 1), ABSENT)
    centres[numbers[given != ABSENT]], example[numbers] = given[given != ABSENT], range(len(parts))
    new = np.flatnonzero(centres == ABSENT)
    centres[new] = len(points) + np.arange(len(new))
    around = points[parts[example[new], : corners + (0, 4, 12)[dim - 1]]]
    # The serendipity shape functions at the centre.
    added = around[:, :corners].sum(axis=1) * (1 / 2 if dim == 1 else -1 / 4)
    added += around[:, corners:].sum(axis=1) / 2 ** (dim - 1)
    return np.vstack([points, added]), np.where(given == ABSENT, centres[numbers], given)


def in_vtk_order(points: np.ndarray, kind: str, rows: np.ndarray, between: str) -> np.ndarray:
    """Rows in a format's order, unless their writer kept VTK's, as meshio often does.

    In the wrong one of the two orders, the cells are folded over.
    """
    (cell, width), orders = KINDS[kind], (rows[:, columns(kind, between)], rows)
    straight = lagrange(cell, 1).tabulate(lagrange(cell, 2).nodes[:width])
    nodes = [points[order[:100]] for order in orders]
    misses = [np.abs(placed - straight @ placed[:, : len(cell.corners)]).sum() for placed in nodes]
    return orders[np.argmin(misses)]


def distinct(rows: np.ndarray) -> np.ndarray:
    """A number to each row, by first appearance; rows with the same set of entries share one."""
    return topology.number_entities(rows, (tuple(range(rows.shape[1])),))[0][:, 0]


def first_listings(rows: np.ndarray) -> np.ndarray:
    """For each row, the first that has the same set of entries.

    Few rows repeat, so a sorted list of hashes finds all that need comparing.
    """
    hashes = np.zeros(len(rows), dtype=np.uint64)
    for block in blocks(len(rows), 20_000):
        for column in rows[block].T:
            mixed = column.astype(np.uint64) * _ODD
            hashes[block] += (mixed ^ (mixed >> np.uint64(29))) * _ODD
    ranked, first = np.sort(hashes), np.arange(len(rows))
    if len(repeated := ranked[1:][ranked[1:] == ranked[:-1]]):
        suspects = np.flatnonzero(np.isin(hashes, repeated))
        first[suspects] = suspects[topology.match_rows(rows[suspects], rows[suspects])[0]]
    return first


def collapsed(cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """The quadrilaterals that have a side of no length, and the number of that side."""
    corners = rows[: len(rows) if cell is QUADRILATERAL else 0, :4]
    return np.nonzero(corners == np.roll(corners, -1, axis=1))


def triangles(points: np.ndarray, cell: Cell, rows: np.ndarray) -> np.ndarray:
    """The triangles of each cell: shape (cells, 1 or 2, points).

    A quadrilateral is cut along the diagonal that leaves the smaller half larger. One that is
    collapsed to a triangle gives that twice.
    """
    if cell is not QUADRILATERAL:
        return rows[:, None]
    halves = np.array(
        [[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 6, 8]]]
    )
    halves = halves[..., : 3 if rows.shape[1] == 4 else 6]
    corners = points[rows[:, halves[..., :3]], :2]
    areas = np.linalg.det(corners[..., 1:, :] - corners[..., :1, :])
    chosen = (areas[..., 0] * areas[..., 1]).argmax(axis=1)
    picked, (cells, sides) = halves[chosen], collapsed(cell, rows)
    kept = (sides[:, None] + [1, 2, 3]) % 4
    picked[cells] = np.hstack([kept, 4 + kept])[:, None, : picked.shape[2]]
    return np.take_along_axis(rows[:, None], picked, axis=2)
