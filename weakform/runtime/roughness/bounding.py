"""Bounds of data on pieces of a mesh: by intervals for formulas, by probing for callables.

What a piece may *hide* is the roughness of a datum on it times its size. That is set against the
datum's variation, the integral of its distance from its median, so neither units nor offsets count.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.families.lagrange import lagrange
from weakform.elements.geometry import blocks
from weakform.intervals import NOISE, Interval, enclose
from weakform.mesh.mesh import Mesh, cell_of, per_mesh, sweep_of
from weakform.runtime.dofs.pieces import Pieces
from weakform.runtime.roughness.data import Datum

CHUNK = 64
"""So many cells that follow one another in the sweep are bounded at once."""
_INSIDE = 1e-9
"""Boxes shrink by this share, so that a jump along a side is not taken for one within."""
_STEEP = 30
"""Next to a pole, even a weak one, values differ by more than this factor within a box."""


class Probing(NamedTuple):
    """How a callable is probed."""

    sparse: bool
    """Whether only near the corners and at the centre."""
    misfit: float
    """It is rough where a polynomial misses its values by this share of their range."""


# Plain quadrature is kept wherever it is fair; a cell that is divided anyway is done well.
QUICK, FAIR, CLOSE = Probing(True, 0.02), Probing(False, 0.02), Probing(False, 0.002)


class Bounds(NamedTuple):
    """Arrays of shape (data, pieces)."""

    low: np.ndarray
    high: np.ndarray
    hidden: np.ndarray
    size: np.ndarray

    def at(self, chosen: np.ndarray) -> Bounds:
        return Bounds(*(array[:, chosen] for array in self))

    def variation(self, level: np.ndarray) -> np.ndarray:
        """A lower bound of the integral of each datum's distance from its `level`."""
        distance = np.fmax(np.fmax(self.low - level, level - self.high), 0)
        return np.where(np.isfinite(distance), distance * self.size, 0).sum(axis=1, keepdims=True)

    def median(self) -> np.ndarray:
        some = self.at(np.arange(0, self.low.shape[1], self.low.shape[1] // 4096 + 1))
        values = np.nan_to_num(np.where(np.abs(some.low) < np.abs(some.high), some.low, some.high))
        order = np.argsort(values, axis=1)
        sums = np.take_along_axis(some.size, order, axis=1).cumsum(axis=1)
        middle = (sums < sums[:, -1:] / 2).sum(axis=1, keepdims=True)
        return np.take_along_axis(values, np.take_along_axis(order, middle, axis=1), axis=1)


def on_pieces(
    pieces: Pieces, data: Sequence[Datum], time: float, probing: Probing = CLOSE
) -> Bounds:
    found, masks = [], []
    for datum in data:
        inside = np.ones(len(pieces), dtype=bool)
        if datum.regions:
            inside = pieces.points(pieces.shape.centre[None]).inside(datum.regions)
        masks.append(inside)
        if datum.opaque:
            bound, rows = np.zeros((3, len(pieces))), np.flatnonzero(inside)
            for block in blocks(len(rows), 20_000):
                bound[:, rows[block]] = _probed(datum, pieces[rows[block]], time, probing)
            found.append(Interval(*bound))
        else:
            found.append(_enclosed(datum, *pieces.box, time))
    return _gathered(found, pieces.sizes * np.array(masks))


def smooth_throughout(mesh: Mesh, data: Sequence[Datum], time: float) -> bool:
    """Whether nothing is rough even on the box around the whole mesh, as is usual."""
    box = _box(mesh)
    return all(
        not datum.opaque and (_smooth if datum.key else _smooth.__wrapped__)(datum, box, time)
        for datum in data
    )


@per_mesh
def _box(mesh: Mesh) -> tuple[tuple[float, float], ...]:
    return tuple((x.min(), x.max()) for x in mesh.points.T)


@lru_cache(maxsize=256)
def _smooth(datum: Datum, box: tuple[tuple[float, float], ...], time: float) -> bool:
    low, high = np.array(box).T
    return not _enclosed(datum, low, high, time).rough > 0


def on_chunks(whole: Pieces, data: Sequence[Datum], time: float) -> Bounds | None:
    """For all cells of the mesh, in the order of its sweep; None if nothing is rough."""
    mesh = whole.mesh
    low, high = _chunk_boxes(mesh)
    found = [_enclosed(datum, low, high, time) for datum in data]
    if not any(bound.rough.any() for bound in found):
        return None
    return _gathered(found, _chunk_sizes(mesh))


@per_mesh
def _chunk_sizes(mesh: Mesh) -> np.ndarray:
    """A chunk may leap across the mesh, so its size is taken from one of its cells."""
    return CHUNK * Pieces.whole(mesh, sweep_of(mesh).cells[::CHUNK]).sizes


@per_mesh
def _chunk_boxes(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    nodes = sweep_of(mesh).nodes
    firsts = np.arange(0, nodes.size, CHUNK * nodes.shape[1])
    low, high = np.empty((2, mesh.dim, len(firsts)))
    for axis, column in enumerate(mesh.points.T):
        x = np.ascontiguousarray(column).take(nodes.ravel())
        low[axis], high[axis] = np.minimum.reduceat(x, firsts), np.maximum.reduceat(x, firsts)
    return low, high


def _gathered(found: Sequence[Interval], sizes: np.ndarray) -> Bounds:
    low, high, rough = (np.array([getattr(b, n) for b in found]) for n in ("low", "high", "rough"))
    size = np.broadcast_to(sizes, low.shape)
    return Bounds(low, high, np.where((rough > 0) & (size > 0), rough * size, 0), size)


def _enclosed(datum: Datum, low: np.ndarray, high: np.ndarray, time: float) -> Interval:
    noise = 8 * np.finfo(float).eps * np.maximum(-low, high)
    margin = np.minimum(_INSIDE * (high - low) + noise, (high - low) / 2)

    def bounds(low: np.ndarray, high: np.ndarray) -> Interval:
        return enclose(lambda *x: datum.function(x, time), *map(Interval, low, high))

    found = bounds(low + margin, np.maximum(high - margin, low + margin))
    # A pole on a side lies outside the shrunken box.
    steep = (found.rough > 0) & (found.largest > _STEEP * found.smallest)
    if low.ndim > 1 and steep.any():
        found.rough = found.rough.copy()
        pole = np.isinf(bounds((low - noise)[:, steep], (high + noise)[:, steep]).largest)
        found.rough[np.flatnonzero(steep)[pole]] = np.inf
    return found


@cache
def _probes(shape: Cell, sparse: bool) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the matrix that gives the misfit of values there to a polynomial."""
    if sparse:
        nodes, degree = np.vstack([shape.vertices, shape.centre]), 1
    else:
        nodes = lagrange(shape, 8 if shape.dim == 1 else 4).nodes
        degree = 4 if shape.dim == 1 else 3
    fit = lagrange(shape, degree).tabulate(nodes)
    inside = shape.centre + (1 - 1e3 * _INSIDE) * (nodes - shape.centre)
    return inside, np.eye(len(nodes)) - fit @ np.linalg.pinv(fit)


def _probed(datum: Datum, pieces: Pieces, time: float, probing: Probing) -> list[np.ndarray]:
    reference, misfit = _probes(pieces.shape, probing.sparse)
    points = pieces.points(reference)
    x = list(points.x)
    if pieces.shape is not cell_of(pieces.mesh):
        # On a facet along an axis, rounding must not decide on which side of it a point lies.
        x = [
            np.where(b - a <= 8 * np.spacing(abs(a)), a, coordinate)
            for coordinate, a, b in zip(x, *pieces.box)
        ]
    values = np.broadcast_to(datum.function(x, time), points.shape)
    low, high = values.min(axis=0), values.max(axis=0)
    gap = np.abs(misfit @ (values - low)).max(axis=0)
    rough = gap > np.maximum(probing.misfit * (high - low), NOISE * np.maximum(-low, high))
    return [low, high, np.where(rough, high - low, 0.0)]
