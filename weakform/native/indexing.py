"""The routines of indexing.c, with their twins in NumPy. Callers vouch for the indices."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from weakform.native import support
from weakform.native.threads import shares, side_by_side

_FOR_A_THREAD = 200_000


def _narrow(indices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(indices, dtype=np.int32)


def take(values: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """values[indices], for values of 32 bits."""
    if not support.available(indices.size):
        return values[indices]
    values, indices, taken = _narrow(values), _narrow(indices), np.empty(indices.shape, np.int32)
    side_by_side(
        lambda part: support.call("take", values, indices[part], taken[part].size, taken[part]),
        shares(len(indices), _FOR_A_THREAD),
    )
    return taken


def last_places(indices: np.ndarray, size: int) -> np.ndarray:
    """Where each number below `size` last stands in the flattened indices, or -1."""
    places = np.full(size, -1, dtype=np.int32)
    if support.available(indices.size):
        support.call("last_places", _narrow(indices), indices.size, places)
    else:
        places[indices.ravel()] = np.arange(indices.size, dtype=np.int32)
    return places


def least_in_rows(values: np.ndarray, rows: np.ndarray, used: int) -> np.ndarray:
    """values[rows[:, :used]].min(axis=1), for values of 32 bits."""
    if not support.available(rows.size):
        least = values[rows[:, 0]]
        for column in rows.T[1:used]:
            np.minimum(least, values[column], out=least)
        return least
    least, rows = np.empty(len(rows), np.int32), _narrow(rows)
    support.call("least_in_rows", _narrow(values), rows, *rows.shape, used, least)
    return least


def marked_in_rows(marked: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """marked[rows].sum(axis=1), up to 255."""
    if not support.available(rows.size):
        return np.minimum(sum(marked[rows].T, np.zeros(len(rows), np.int32)), 255)
    counts = np.empty(len(rows), np.uint8)
    support.call("marked_in_rows", marked, _narrow(rows), *rows.shape, counts)
    return counts


def grouped(keys: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each key below `size` starts in the stable argsort of the flattened keys, and that."""
    start, order = np.zeros(size + 2, np.int32), np.empty(keys.size, np.int32)
    if support.available(keys.size):
        support.call("grouped", _narrow(keys), keys.size, size, start, order)
        return start[:-1], order
    np.cumsum(np.bincount(keys.ravel(), minlength=size), out=start[1:-1])
    return start[:-1], stable_order(keys.ravel())


def stable_order(keys: np.ndarray) -> np.ndarray:
    """The stable argsort of keys below 2**31, by one fast sort of key and position together."""
    packed = keys.astype(np.int64)
    packed <<= 32
    packed |= np.arange(len(keys), dtype=np.int32)
    packed.sort()
    return packed.astype(np.int32)


def connected(matrix: sparse.csr_array) -> tuple[int, np.ndarray]:
    """The count of the parts that the nonzero entries join, and the number of each row's."""
    if matrix.dtype == np.float64 and support.available(matrix.nnz):
        arrays = _narrow(matrix.indptr), _narrow(matrix.indices), np.ascontiguousarray(matrix.data)
        labels = np.empty(matrix.shape[0], np.int32)
        return support.call("connected", *arrays, len(labels), labels), labels
    from scipy.sparse.csgraph import connected_components

    graph = matrix.astype(bool)
    graph.eliminate_zeros()
    return connected_components(graph, directed=False)
