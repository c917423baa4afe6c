"""Integrals of a function against shape functions, accurate across kinks and jumps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from weakform.elements.domains import Cells
from weakform.elements.element import Element
from weakform.elements.families.lagrange import lagrange
from weakform.elements.gauss import gauss_rule
from weakform.elements.geometry import blocks
from weakform.mesh.mesh import Mesh, cell_of, numbering_of
from weakform.runtime.dofs.pieces import Pieces, undivided
from weakform.runtime.dofs.points import Points
from weakform.runtime.dofs.sites import Sites

Pointwise = Callable[[Points], np.ndarray]

# By dimension: how often a cell may be halved, and the relative error at which that stops.
_DEPTHS = {1: 44, 2: 5, 3: 2}
_TOLERANCES = {1: 1e-10, 2: 1e-4, 3: 1e-3}
_MOST_PIECES = 400_000


def moments(
    mesh: Mesh,
    element: Element,
    function: Pointwise,
    fronts: Pointwise | None = None,
    pieces: Pieces | None = None,
) -> np.ndarray:
    """`fronts` change sign where the function switches formulas; without them, it is probed.

    `pieces` tile the cells in which it is known to have narrow features.
    """
    result = np.zeros(numbering_of(mesh, element).size)
    for sites in moment_sites(mesh, element, function, fronts, pieces):
        sites.scatter(result, element, (), function(sites.points) * sites.weights)
    return result


def moment_sites(
    mesh: Mesh,
    element: Element,
    function: Pointwise,
    fronts: Pointwise | None,
    pieces: Pieces | None,
) -> Iterator[Sites]:
    """Where `moments` takes the function."""
    rule = gauss_rule(cell_of(mesh), 2 * element.polynomial_degree + (8 if mesh.dim == 1 else 4))
    size = 60_000 // len(rule.weights)
    whole = undivided(mesh, Cells())
    starts = [whole] if pieces is None else [whole[~np.isin(whole.cells, pieces.cells)], pieces]
    for start in starts:
        for block in blocks(len(start), size):
            if mesh.dim == 1 and fronts is not None:
                tilings = _cut_at_roots(start[block], fronts)
            else:
                tilings = (
                    [start[block]] if start is pieces else _halved(start[block], function, fronts)
                )
            for tiling in tilings:
                for some in blocks(len(tiling), size):
                    points = tiling[some].points(rule.points)
                    yield Sites(points, points.scale * rule.weights[:, None] * tiling[some].shares)


def _signs(values: np.ndarray) -> np.ndarray:
    """Signs along the axis of the points, where rounding noise counts as zero."""
    return np.sign(values) * (np.abs(values) > 1e-11 * np.abs(values).max(axis=-2, keepdims=True))


def _cut_at_roots(pieces: Pieces, fronts: Pointwise) -> list[Pieces]:
    """The intervals that no front crosses, and the pieces of the others."""
    grid = np.linspace(0, 1, 17)
    signs = _signs(fronts(pieces.points(grid[:, None])))
    front, step, which = np.nonzero(signs[:, :-1] * signs[:, 1:] < 0)
    _, node, touched = np.nonzero((signs[:, 1:-1] == 0) & (signs[:, :-2] != signs[:, 2:]))
    if not len(which) and not len(touched):
        return [pieces]
    roots, width, columns = grid[step], grid[1], np.arange(len(which))
    origins, lengths = pieces.corners[:, 0, 0], np.diff(pieces.corners[..., 0])[:, 0]
    for _ in range(12 if len(which) else 0):
        places = roots + width * grid[:, None]
        reference = origins[which] + lengths[which] * places
        values = fronts(Points(pieces.mesh, pieces.cells[which], reference[..., None]))
        changed = np.sign(values[front, 1:, columns]) != np.sign(values[front, :1, columns])
        roots = places[np.where(changed.any(axis=1), changed.argmax(axis=1), 15), columns]
        width /= 16
    which, roots = np.concatenate([which, touched]), np.concatenate([roots, grid[node + 1]])
    cut = np.unique(which)
    owners = np.concatenate([which, cut, cut])
    ends = np.concatenate([roots, 0.0 * cut, 0.0 * cut + 1])
    order = np.lexsort((ends, owners))
    owners, ends = owners[order], ends[order]
    same = (owners[1:] == owners[:-1]) & (ends[1:] > ends[:-1])
    owners, ends = owners[1:][same], np.column_stack([ends[:-1], ends[1:]])[same]
    corners = origins[owners, None] + lengths[owners, None] * ends
    parts = replace(pieces[owners], corners=corners[..., None], shares=np.diff(corners)[:, 0])
    return [pieces[np.delete(np.arange(len(pieces)), cut)], parts]


def _halved(pieces: Pieces, function: Pointwise, fronts: Pointwise | None) -> list[Pieces]:
    """A tiling in which pieces are halved while the function is rough on them."""
    cell = pieces.shape
    probe = lagrange(cell, 6 if cell.dim == 1 else 3)
    between = gauss_rule(cell, 6 if cell.dim == 1 else 2).points
    # Just inside, so that a jump on the cell's boundary is not taken for one within it.
    reference = cell.centre + (1 - 1e-12) * (np.vstack([probe.nodes, between]) - cell.centre)
    done, scale = [], 0.0
    for depth in range(_DEPTHS[cell.dim]):
        points = pieces.points(reference)
        if fronts is not None:
            signs = _signs(fronts(points))
            rough = ((signs > 0).any(axis=1) & (signs < 0).any(axis=1)).any(axis=0)
        else:
            values = function(points)
            scale = max(scale, np.abs(values).max())
            misfit = probe.tabulate(between) @ values[: probe.size] - values[probe.size :]
            rough = np.abs(misfit).max(axis=0) > _TOLERANCES[cell.dim] * scale * 2**depth
        rough = np.asarray(rough)
        if not rough.any() or rough.sum() * 2**cell.dim > _MOST_PIECES:
            break
        done.append(pieces[~rough])
        pieces = pieces[rough].split(2)
    return [*done[:1], Pieces.joined([*done[1:], pieces])]
