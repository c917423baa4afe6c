"""Conforming local refinement of simplices, by bisecting longest edges (Rivara's method)."""

from __future__ import annotations

import itertools

import numpy as np

from weakform.mesh.checks import check_size
from weakform.mesh.mesh import Mesh, cell_of, follow_boundary, successor, topology_of
from weakform.mesh.refine import curve_children


class _Midpoints:
    """The points so far, and which edges have been split."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self.keys, self.numbers = np.array([np.iinfo(np.int64).max]), np.array([-1])

    def edges(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = np.array(list(itertools.combinations(range(rows.shape[1]), 2)))
        ends = np.sort(rows[:, pairs].astype(np.int64), axis=2)
        return pairs, ends[..., 0] << 32 | ends[..., 1]

    def find(self, keys: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self.keys, keys)
        return np.where(self.keys[places] == keys, self.numbers[places], -1)

    def longest(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Ties go to the higher key, so that all cells around an edge or face choose alike."""
        pairs, keys = self.edges(rows)
        lengths = ((self.points[keys >> 32] - self.points[keys & 0xFFFFFFFF]) ** 2).sum(axis=2)
        best = np.where(lengths == lengths.max(axis=1, keepdims=True), keys, -1).argmax(axis=1)
        return pairs[best], keys[np.arange(len(rows)), best]

    def split(self, keys: np.ndarray) -> np.ndarray:
        new = np.unique(keys[self.find(keys) < 0])
        places = np.searchsorted(self.keys, new)
        self.keys = np.insert(self.keys, places, new)
        self.numbers = np.insert(self.numbers, places, len(self.points) + np.arange(len(new)))
        middles = (self.points[new >> 32] + self.points[new & 0xFFFFFFFF]) / 2
        self.points = np.vstack([self.points, middles])
        return self.find(keys)

    def hanging(self, rows: np.ndarray) -> np.ndarray:
        """The rows that have an edge which is split."""
        touched = np.zeros(len(self.points), dtype=bool)
        touched[self.keys[:-1] >> 32] = True
        near = np.flatnonzero(touched[rows].any(axis=1))
        return near[(self.find(self.edges(rows[near])[1]) >= 0).any(axis=1)]


def _halves(
    rows: np.ndarray, chosen: np.ndarray, pairs: np.ndarray, middles: np.ndarray
) -> np.ndarray:
    """The first half takes the place of each chosen row, and the second goes to the end."""
    rows = np.concatenate([rows, rows[chosen]])
    rows[chosen, pairs[:, 0]] = middles
    rows[len(rows) - len(chosen) + np.arange(len(chosen)), pairs[:, 1]] = middles
    return rows


def bisect(mesh: Mesh, marked: np.ndarray) -> Mesh:
    """Halve the marked cells, and as many others as it takes to leave no hanging node."""
    renumber = np.cumsum(topology_of(mesh).is_vertex) - 1
    table = _Midpoints(mesh.points[topology_of(mesh).is_vertex])
    cells, parents = renumber[topology_of(mesh).corners], np.arange(len(mesh.cells))
    corners = np.tile(cell_of(mesh).vertices.astype(float), (len(cells) * mesh.curved, 1, 1))
    while len(marked):
        check_size(len(cells) + len(marked))
        pairs, keys = table.longest(cells[marked])
        cells = _halves(cells, marked, pairs, table.split(keys))
        parents = np.concatenate([parents, parents[marked]])
        if mesh.curved:
            corners = _halves(corners, marked, pairs, corners[marked[:, None], pairs].mean(axis=1))
        marked = table.hanging(cells)

    def follow(rows: np.ndarray) -> np.ndarray:
        while rows.shape[1] > 1 and len(chosen := table.hanging(rows)):
            pairs, keys = table.longest(rows[chosen])
            rows = _halves(rows, chosen, pairs, table.find(keys))
        return rows

    boundaries = {
        name: {dim: follow(renumber[rows]) for dim, rows in piece.items()}
        for name, piece in mesh.boundaries.pieces.items()
    }
    regions = {
        name: {mesh.dim: np.flatnonzero(np.isin(parents, members))}
        for name, members in mesh.regions.everything().items()
    }
    points = table.points
    if mesh.curved:
        points, cells = curve_children(topology_of(mesh), points, cells, parents, corners)
    return follow_boundary(successor(mesh, points, cells, boundaries, regions))
