"""Edges, faces and orderings that follow from a list of cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from weakform.elements.cells import Entity
from weakform.native import support


class Incidence(NamedTuple):
    """Vertices, edges or facets, each as a cell that has it and its local number there."""

    cells: np.ndarray
    local: np.ndarray

    @property
    def codes(self) -> np.ndarray:
        """One integer to each entry, for sorting and comparing. No cell has more than 12 edges."""
        return self.cells.astype(np.int64) * 12 + self.local


def number_entities(cells: np.ndarray, local: tuple[Entity, ...]) -> tuple[np.ndarray, int]:
    """Number the entities `local` of all cells by first appearance: (numbers, count)."""
    table = np.array(local, dtype=np.int32)
    if table.shape[1] <= 4 and support.available(cells.size):
        numbers = np.empty((len(cells), len(table)), dtype=np.int32)
        cells = np.ascontiguousarray(cells, dtype=np.int32)
        vertices = int(cells.max(initial=0)) + 1
        arguments = (cells, *cells.shape, table, *table.shape, vertices, numbers)
        return numbers, support.call("number_entities", *arguments)
    rows = np.sort(cells[:, table].reshape(-1, table.shape[1]), axis=1)
    order = np.lexsort(rows.T)
    fresh = np.ones(len(rows), dtype=bool)
    fresh[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    rank = np.argsort(np.argsort(order[fresh]))
    flat = np.empty(len(rows), dtype=np.int32)
    flat[order] = rank[np.cumsum(fresh) - 1]
    return flat.reshape(len(cells), len(table)), len(rank)


def match_rows(table: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted set of vertices: the first row of `table` with it (or -1), and how many."""
    numbers, count = number_entities(np.vstack([table, wanted]), (tuple(range(table.shape[1])),))
    known, asked = numbers[: len(table), 0], numbers[len(table) :, 0]
    first = np.full(count, -1)
    first[known[::-1]] = np.arange(len(table))[::-1]
    return first[asked], np.bincount(known, minlength=count)[asked]


def entities_within(cells: np.ndarray, local: tuple[Entity, ...], marked: np.ndarray) -> Incidence:
    """The entities whose vertices are all `marked`, once for each cell that has them."""
    flags = marked[cells]
    near = np.flatnonzero(sum(flags.view(np.int8).T) >= len(local[0]))
    rows, which = np.nonzero(flags[near][:, np.array(local)].all(axis=2))
    return Incidence(near[rows], which)


def stable_order(keys: np.ndarray) -> np.ndarray:
    """The stable argsort of keys below 2**31, by one fast sort of key and position together."""
    packed = keys.astype(np.int64)
    packed <<= 32
    packed |= np.arange(len(keys), dtype=np.int32)
    packed.sort()
    return packed.astype(np.int32)


def curve_order(points: np.ndarray) -> np.ndarray:
    """The points in the order of a Morton curve, on which neighbours tend to stay close."""
    dim = points.shape[1]
    if dim == 1:
        return np.argsort(points[:, 0], kind="stable").astype(np.int32)
    bits = min(30 // dim, int(len(points)).bit_length() // dim + 3)
    levels = np.arange(2**bits, dtype=np.int32)
    spread = sum((levels >> bit & 1) << (dim * bit) for bit in range(bits))
    keys = np.zeros(len(points), dtype=np.int32)
    for axis, values in enumerate(points.T):
        low, high = values.min(), values.max()
        steps = ((values - low) * ((2**bits - 1) / (high - low))).astype(np.int32)
        keys |= np.take(spread, steps) << axis
    return stable_order(keys)
