"""Integrals of a function against shape functions, accurate across kinks and jumps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from weakform.elements.gauss import gauss_rule
from weakform.elements.geometry import blocks
from weakform.elements.lagrange import lagrange
from weakform.mesh.mesh import Mesh
from weakform.runtime.points import Points

Pointwise = Callable[[Points], np.ndarray]

# By dimension: how often a cell may be halved, and the relative error at which that stops.
_DEPTHS = {1: 44, 2: 5, 3: 2}
_TOLERANCES = {1: 1e-10, 2: 1e-4, 3: 1e-3}
_MOST_PIECES = 400_000


def moments(
    mesh: Mesh, degree: int, function: Pointwise, fronts: Pointwise | None = None
) -> np.ndarray:
    """`fronts` change sign where the function switches formulas; without them, it is probed."""
    cell, numbering = mesh._cell, mesh._numbering(degree)
    rule = gauss_rule(cell, 2 * degree + (8 if mesh.dim == 1 else 4))
    result, size = np.zeros(numbering.size), 60_000 // len(rule.weights)

    def add(points: Points, shares: np.ndarray | float) -> None:
        weighted = function(points) * points.scale * rule.weights[:, None] * shares
        table = numbering.element.tabulate(points.reference)
        local = (
            weighted.T @ table[:, 0]
            if table.shape[1] == 1
            else np.einsum("qc,qcn->cn", weighted, table)
        )
        np.add.at(result, points.dofs(degree).ravel(), local.ravel())

    for block in blocks(len(mesh.cells), size):
        cells = mesh._sweep[block]
        if mesh.dim == 1 and fronts is not None:
            owners, corners = _cut_at_roots(mesh, cells, fronts)
        else:
            owners, corners = _halved(mesh, cells, function, fronts)
        whole = cells[~np.isin(cells, owners)] if len(owners) else cells
        if len(whole):
            add(Points(mesh, whole, rule.points[:, None]), 1.0)
        for some in blocks(len(owners), size):
            edges = corners[some][:, list(cell.spanning)] - corners[some][:, :1]
            add(
                _inside(mesh, owners[some], corners[some], rule.points),
                np.abs(np.linalg.det(edges)),
            )
    return result


def _inside(mesh: Mesh, cells: np.ndarray, corners: np.ndarray, reference: np.ndarray) -> Points:
    """Reference points, placed in pieces of cells with the given reference corners."""
    weights = lagrange(mesh._cell, 1).tabulate(reference)
    return Points(mesh, cells, np.einsum("qv,cvd->qcd", weights, corners))


def _signs(values: np.ndarray) -> np.ndarray:
    """Signs along the axis of the points, where rounding noise counts as zero."""
    return np.sign(values) * (np.abs(values) > 1e-11 * np.abs(values).max(axis=-2, keepdims=True))


def _cut_at_roots(
    mesh: Mesh, cells: np.ndarray, fronts: Pointwise
) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of the intervals that a front crosses."""
    grid = np.linspace(0, 1, 17)
    signs = _signs(fronts(Points(mesh, cells, grid[:, None, None])))
    front, step, which = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
    _, node, touched = np.nonzero((signs[:, 1:-1] == 0) & (signs[:, :-2] != signs[:, 2:]))
    if not len(which) and not len(touched):
        return cells[:0], np.zeros((0, 2, 1))
    roots, width, columns = grid[step], grid[1], np.arange(len(which))
    for _ in range(12 if len(which) else 0):
        places = roots + width * grid[:, None]
        values = fronts(Points(mesh, cells[which], places[..., None]))[front, :, columns]
        changed = np.sign(values[:, 1:]) != np.sign(values[:, :1])
        roots, width = (
            places[np.where(changed.any(axis=1), changed.argmax(axis=1), 15), columns],
            width / 16,
        )
    which, roots = np.concatenate([which, touched]), np.concatenate([roots, grid[node + 1]])
    cut = np.unique(which)
    owners, ends = (
        np.concatenate([which, cut, cut]),
        np.concatenate([roots, 0.0 * cut, 0.0 * cut + 1]),
    )
    order = np.lexsort((ends, owners))
    owners, ends = owners[order], ends[order]
    same = owners[1:] == owners[:-1]
    return cells[owners[1:][same]], np.column_stack([ends[:-1], ends[1:]])[same, :, None]


def _halved(
    mesh: Mesh, cells: np.ndarray, function: Pointwise, fronts: Pointwise | None
) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of the cells in which the function is rough, halved until it is not."""
    cell, second = mesh._cell, lagrange(mesh._cell, 2)
    children = lagrange(cell, 1).tabulate(second.nodes)[second.subcells]
    probe = lagrange(cell, 6 if mesh.dim == 1 else 3)
    between = gauss_rule(cell, 6 if mesh.dim == 1 else 2).points
    # Just inside, so that a jump on the cell's boundary is not taken for one within it.
    reference = cell.centre + (1 - 1e-12) * (np.vstack([probe.nodes, between]) - cell.centre)
    corners = np.broadcast_to(cell.vertices.astype(float), (len(cells), *cell.vertices.shape))
    done, scale = [(cells[:0], corners[:0])], 0.0
    for depth in range(_DEPTHS[mesh.dim]):
        points = (
            _inside(mesh, cells, corners, reference)
            if depth
            else Points(mesh, cells, reference[:, None])
        )
        if fronts is not None:
            signs = _signs(fronts(points))
            rough = ((signs > 0).any(axis=1) & (signs < 0).any(axis=1)).any(axis=0)
        else:
            values = function(points)
            scale = max(scale, np.abs(values).max())
            misfit = probe.tabulate(between) @ values[: probe.size] - values[probe.size :]
            rough = np.abs(misfit).max(axis=0) > _TOLERANCES[mesh.dim] * scale * 2**depth
        if rough.sum() * len(children) > _MOST_PIECES:
            rough = np.zeros(len(cells), dtype=bool)
        if depth:
            done.append((cells[~rough], corners[~rough]))
        cells = np.repeat(cells[rough], len(children))
        corners = np.einsum("kwv,cvd->ckwd", children, corners[rough]).reshape(
            -1, *cell.vertices.shape
        )
        if not len(cells):
            break
    owners, pieces = zip(*done, (cells, corners))
    return np.concatenate(owners), np.concatenate(pieces)
