"""Values of data at points where their formula is 0 / 0, as sin(r) / r is at r = 0.

The point is approached from every side that lies in the mesh, until rounding sets in, and the last
values are extrapolated. All sides must converge, and agree: a pole or a jump has no limit.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from weakform.elements.geometry import blocks
from weakform.errors import WeakformError
from weakform.mesh.mesh import cell_of, locator_of
from weakform.pointwise import unchecked
from weakform.runtime.dofs.points import Points

Evaluate = Callable[[Points, np.ndarray | float], np.ndarray]
"""The values at some points and times."""

_DISTANCES = 1.5 ** -np.arange(72.0)
"""As shares of the first one."""
_WINDOW = 9
"""How many values are extrapolated."""
_CLUSTER = 1 + 1e-5 * np.arange(7)
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1]) / 30
"""Of values so close together, this leaves nothing but their rounding errors."""
_NOISE, _AGREEMENT = 1e-11, 1e-7
"""Shares of the data's size nearby: the rounding that a value may hold, and a limit's error."""
_SHRINKING = 0.98
"""The changes of a logarithm do not shrink, and those of x**0.1 do by more than this."""
_EPSILON = np.finfo(float).eps
_LEAST_PRECISE = np.finfo(float).tiny / _EPSILON
_NODE_ROUNDING = 8 * _EPSILON


class _Path(NamedTuple):
    """A straight line from each point: its step in the cell, in space and in time."""

    reference: np.ndarray
    x: np.ndarray
    time: float
    starts: list[np.ndarray]
    """The numbers of steps from which to come in, tried in turn."""
    rounding: np.ndarray
    """That of the coordinates, in steps."""


def with_limits(
    evaluate: Evaluate, points: Points, time: float = 0.0, span: tuple[float, float] = (0.0, 0.0)
) -> np.ndarray:
    """The values, and limits in place of those that are not finite. What has no limit stays.

    Where there is no limit in space, one in time is looked for within the `span`.
    """
    with unchecked():
        values = np.array(np.broadcast_to(evaluate(points, time), points.shape), dtype=float)
        x, singular = points.x, ~np.isfinite(values)
        if len(values) == 1 and (rounded := _rounded(points)) is not None:
            # A node that is meant for 0 may lie at 1e-17, where (1 - cos x) / x² gives 0.
            with suppress(WeakformError):
                x, singular = rounded.x, singular | ~np.isfinite(evaluate(rounded, time))
        if not singular.any():
            return values
        rows, columns = np.nonzero(singular)
        shape = (*points.shape, points.mesh.dim)
        for block in blocks(len(rows), 200):
            at = rows[block], columns[block]
            singular_points = Points(
                points.mesh, points.cells[at[1]], np.broadcast_to(points.reference, shape)[at][None]
            )
            singular_points.x = tuple(np.broadcast_to(axis, points.shape)[at][None] for axis in x)
            limits = _common_limit(evaluate, singular_points, time, _in_space(singular_points))
            if np.isnan(limits).any() and span[0] != span[1]:
                later = _common_limit(
                    evaluate, singular_points, time, _in_time(singular_points, time, span)
                )
                limits = np.where(np.isnan(limits), later, limits)
            values[at] = np.where(np.isnan(limits), values[at], limits)
            if not np.isfinite(values[at]).all():
                break
    return values


def _rounded(points: Points) -> Points | None:
    """The points, moved to short decimals where they are within rounding of them; or None."""
    moved = []
    for x in points.x:
        size = np.abs(x).max(initial=0)
        short = np.round(x, 10 - int(np.log10(size))) if size else x
        moved.append(np.where(np.abs(short - x) <= _NODE_ROUNDING * size, short, x))
    if all(map(np.array_equal, moved, points.x)):
        return None
    rounded = Points(points.mesh, points.cells, points.reference, points.facets)
    rounded.x = tuple(moved)
    return rounded


def _in_space(points: Points) -> list[tuple[_Path, np.ndarray]]:
    """Paths into each point's cell and straight away from it, and which of them lie in the mesh."""
    mesh, corners = points.mesh, cell_of(points.mesh).vertices
    x = np.concatenate(points.x)
    sizes = np.ptp(points.nodes, axis=1)
    across = (np.ptp(mesh.points, axis=0)[:, None] / sizes).min(axis=0)
    rounding = _EPSILON * (np.abs(x) / sizes).max(axis=0)
    # Irrational weights keep the paths off the lines along which formulas are often singular.
    weights = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][: len(corners)])
    paths = []
    for target in (corners + weights @ corners / weights.sum()) / 2:
        step = np.concatenate(Points(mesh, points.cells, target[None, None]).x) - x
        for side in (1, -1):
            inside = locator_of(mesh).find((x + side * 1e-3 * step).T)[0] >= 0
            starts = [across, 1e3 * across, np.ones_like(across)]
            path = _Path(side * (target - points.reference[0]), side * step, 0, starts, rounding)
            paths.append((path, inside))
    return paths


def _in_time(
    points: Points, time: float, span: tuple[float, float]
) -> list[tuple[_Path, np.ndarray]]:
    still, ones = np.zeros((points.mesh.dim, len(points.cells))), np.ones(len(points.cells))
    starts = [ones, 1e3 * ones, 1e-3 * ones]
    rounding = ones * _EPSILON * abs(time / (span[1] - span[0]))
    return [
        (_Path(still.T, still, end - time, starts, rounding), ones * (end != time) > 0)
        for end in span
    ]


def _common_limit(
    evaluate: Evaluate, points: Points, time: float, paths: list[tuple[_Path, np.ndarray]]
) -> np.ndarray:
    """NaN where some path has no limit, or they differ. A path with no values has no say."""
    found = np.full((len(paths), 3, len(points.cells)), np.nan)
    counts = np.zeros((len(paths), len(points.cells)), dtype=bool)
    for limit, counted, (path, inside) in zip(found, counts, paths):
        for start in path.starts:
            if not (missing := inside & np.isnan(limit[0])).any():
                break
            steps = _DISTANCES[:, None, None] * _CLUSTER[:, None] * start
            values = _along(evaluate, points, time, path, steps)
            counted |= inside & np.isfinite(values).any(axis=(0, 1))
            with np.errstate(all="ignore"):
                limit[:, missing] = _limit(values, steps[:, 0], path.rounding)[:, missing]
    limits, errors, allowed = found.transpose(1, 0, 2)
    best = np.take_along_axis(limits, np.nan_to_num(errors, nan=np.inf).argmin(axis=0)[None], 0)[0]
    agree = ~counts | (np.abs(limits - best) <= 2 * np.fmax.reduce(allowed, axis=0))
    return np.where(agree.all(axis=0), best, np.nan)


def _along(
    evaluate: Evaluate, points: Points, time: float, path: _Path, steps: np.ndarray
) -> np.ndarray:
    flat = steps.reshape(-1, len(points.cells))
    moved = Points(points.mesh, points.cells, points.reference + flat[..., None] * path.reference)
    moved.x = tuple(x + flat * step for x, step in zip(points.x, path.x))
    try:
        values = evaluate(moved, time + flat * path.time if path.time else time)
    except WeakformError:
        values = np.full(flat.shape, np.nan)  # A callable or a field may not reach so far.
    return np.broadcast_to(values, flat.shape).reshape(steps.shape)


def _limit(clusters: np.ndarray, steps: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """For each column: the limit, its error, and the error allowed; or NaN."""
    values = clusters[:, 0]
    finite = np.isfinite(clusters).all(axis=1)
    size = np.where(finite & (steps > 0.1) & (steps < 2), np.abs(values), 0).max(axis=0)
    noise = np.abs(np.einsum("k,dkn->dn", _SIXTH_DIFFERENCE, clusters))
    level = np.maximum(_NOISE, 10 * rounding)
    resolved = steps * (_CLUSTER[1] - 1) > rounding
    noise /= np.maximum(np.maximum(size, np.abs(values)), _LEAST_PRECISE)
    noisy = ~(resolved & (noise <= level))
    # One noisy cluster may hold a kink. Two in a row are the end, once there are values at all.
    ended = noisy[:-1] & noisy[1:] & (np.cumsum(finite, axis=0)[:-1] > 0)
    stop = np.vstack([ended, np.ones_like(ended[:1])]).argmax(axis=0)
    window = np.take_along_axis(values, np.maximum(stop + np.arange(-_WINDOW, 0)[:, None], 0), 0)
    limit, error = _extrapolated(window)
    allowed = level * (_AGREEMENT / _NOISE) * np.maximum(size, np.abs(window[-1]))
    changes = np.abs(np.diff(window, axis=0))
    last = changes[-2:].max(axis=0)
    shrinking = last <= _SHRINKING * changes[-4:-2].max(axis=0)
    settled = last <= 10 * level * np.maximum(size, np.abs(limit))
    # Rounding grows little by little. What ends at once has overflowed, or is not resolved.
    gradual = np.take_along_axis(noise, stop[None], 0)[0] <= level * (_AGREEMENT / _NOISE)
    good = (stop >= _WINDOW) & gradual & (shrinking | settled) & (error <= allowed)
    return np.where(good, [limit, error, allowed], np.nan)


def _extrapolated(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wynn's epsilon algorithm, which removes any powers of the distance, and logarithms beside
    them: the entry of its table that changes least, and that change.
    """
    best, least = values[-1], np.full(values.shape[1], np.inf)
    before, column = np.zeros((len(values) + 1, values.shape[1])), values
    for order in range(len(values) - 2):
        if order % 2 == 0:
            change = np.abs(np.diff(column[-3:], axis=0)).max(axis=0)
            best, least = np.where(change < least, column[-1], best), np.fmin(change, least)
        before, column = column, before[1 : len(column)] + 1 / np.diff(column, axis=0)
    return best, least
