"""Points that a file lists more than once, as at the rims of its pieces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from weakform.mesh.files.contents import Contents, Group, in_space
from weakform.mesh.files.kinds import KINDS

_SAME_POINT = 1e-4
"""The share of the shortest edge within which two points are one. Single precision needs it."""


def united(pieces: Sequence[tuple[Sequence[str], Contents]], place: str) -> Contents:
    """The pieces of one mesh, joined where their points coincide. Their names become groups."""
    whole, sizes = Contents(place), [len(piece.points) for _, piece in pieces]
    whole.points = np.vstack([whole.points, *(in_space(piece.points) for _, piece in pieces)])
    for (names, piece), start in zip(pieces, np.cumsum([0, *sizes]).tolist()):
        cells = whole.absorb(piece, start)
        whole.groups += [Group(name, None, cells) for name in names]
    arrays = sorted({name for _, piece in pieces for name in piece.tag_arrays})
    if len(arrays) > 1 and len(pieces) > 1:
        whole.warnings.append(f"Its pieces have their tags in different arrays: {arrays}.")
    if not whole.blocks or not np.isfinite(whole.points).all():
        return whole
    if _cells_apart(whole):
        if _weld(whole, None):
            whole.notes.append("Each cell had points of its own. Those that coincide were joined.")
    elif pieces and all(piece.lattice for _, piece in pieces):
        # A structured grid has no other way to close on itself.
        if _weld(whole, None) and len(pieces) == 1:
            whole.notes.append("The points of its grid that coincide were joined.")
    elif len(pieces) > 1:
        _weld(whole, np.repeat(np.arange(len(sizes)), sizes))
    return whole


def _highest_cells(contents: Contents) -> list[np.ndarray]:
    dim = max(KINDS[block.kind][0].dim for block in contents.blocks)
    return [block.rows for block in contents.blocks if KINDS[block.kind][0].dim == dim]


def _cells_apart(contents: Contents) -> bool:
    """Whether no two cells share a point, as in the output of many solvers."""
    tables = _highest_cells(contents)
    if sum(map(len, tables)) < 2 or sum(rows.size for rows in tables) > len(contents.points):
        return False
    return bool(np.bincount(np.concatenate([rows.ravel() for rows in tables])).max() == 1)


def _shortest_edge(contents: Contents) -> float:
    lengths = [np.inf]
    for block in contents.blocks:
        for a, b in KINDS[block.kind][0].entities(1):
            sides = contents.points[block.rows[:, a]] - contents.points[block.rows[:, b]]
            squares = np.einsum("ij,ij->i", sides, sides)
            lengths.append(squares.min(where=squares > 0, initial=np.inf))
    return float(np.sqrt(min(lengths))) if min(lengths) < np.inf else 0.0


def components(size: int, pairs: np.ndarray) -> np.ndarray:
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    links = coo_matrix((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1])


def positions(points: np.ndarray) -> np.ndarray:
    """A number to each point, which those at exactly the same place share."""
    order = np.lexsort(points.T)
    fresh = np.append(True, (points[order[1:]] != points[order[:-1]]).any(axis=1))
    numbers = np.empty(len(points), dtype=np.int64)
    numbers[order] = np.cumsum(fresh) - 1
    return numbers


def first_of_each(numbers: np.ndarray) -> np.ndarray:
    first = np.empty(numbers.max() + 1, dtype=np.int64)
    first[numbers[::-1]] = np.arange(len(numbers))[::-1]
    return first


def _weld(contents: Contents, owners: np.ndarray | None) -> bool:
    """Join coincident points; with `owners`, only where several pieces meet."""
    from scipy.spatial import cKDTree

    used = np.zeros(len(contents.points), dtype=bool)
    for block in contents.blocks:
        used[block.rows] = True
    active = np.flatnonzero(used)
    exact = positions(contents.points[active])
    tree = cKDTree(contents.points[active[first_of_each(exact)]].clip(-1e150, 1e150))
    pairs = tree.query_pairs(_SAME_POINT * _shortest_edge(contents), output_type="ndarray")
    places = components(tree.n, pairs)[exact]
    target = np.arange(len(used))
    target[active] = active[first_of_each(places)[places]]
    if owners is not None:
        between = np.isin(target, target[owners[target] != owners])
        target = np.where(between, target, np.arange(len(used)))
        seam = np.column_stack([target, owners])[between]
        if closed := len(seam) - len(np.unique(seam, axis=0)):
            contents.warnings.append(
                f"A piece has two points in one place where it meets another piece ({closed} "
                "times). They were joined, which closes a crack that runs there."
            )
    contents.blocks = [replace(block, rows=target[block.rows]) for block in contents.blocks]
    contents.groups = [
        replace(group, members=target[group.members]) if group.of_points else group
        for group in contents.groups
    ]
    return bool((target != np.arange(len(used))).any())
