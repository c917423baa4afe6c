"""Dividing the cells in which data have features that a rule of quadrature could miss."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.mesh import locator_of, sweep_of
from weakform.runtime.dofs.pieces import Pieces
from weakform.runtime.roughness import bounding
from weakform.runtime.roughness.bounding import CHUNK, Bounds
from weakform.runtime.roughness.data import Datum
from weakform.runtime.roughness.unbounded import probe


class Effort(NamedTuple):
    each: float
    """What one piece may hide, as a share of the variation. At a jump, it errs by a tenth."""
    together: float
    parts: int
    """Into how many parts an edge is split at once."""
    pole: float
    """A piece of this share of a cell that still has no bound is probed for a pole."""
    probed: int
    """Into how many pieces a coarse mesh is split when a callable is probed."""


# By dimension. A jump is a point in 1D, and can be closed in on; in 3D each halving costs fourfold.
_EFFORTS = {
    1: Effort(1e-7, 1e-5, 16, 16.0**-3, 256),
    2: Effort(1e-4, 0.05, 2, 4.0**-4, 1024),
    3: Effort(1e-3, 0.3, 2, 8.0**-2, 512),
}
_MOST_PIECES = 60_000
_FINEST = 2e3 * np.finfo(float).eps
"""A piece that is this small beside its coordinates has hardly any points left to choose."""
_HEAVY = 1e-3
"""A pole that keeps this share of the variation in the last piece has not been integrated."""
_URGENT = 1e-4
"""While the variation is still unknown, pieces that hide less than this of the worst can wait."""


class Subdivision(NamedTuple):
    pieces: Pieces
    """They tile the cells or facets that had to be divided."""
    lost_at: np.ndarray | None
    """A point where, for all the effort, more could be hidden than the data hold otherwise."""


class _Start(NamedTuple):
    pieces: Pieces
    bounds: Bounds
    level: np.ndarray
    """The median of each datum."""
    settled: np.ndarray
    """Its variation outside these pieces."""
    stake: np.ndarray
    """What the undivided cells may hide."""


def subdivide(
    whole: Pieces, data: Sequence[Datum], time: float, unless_below: float = 0.0
) -> Subdivision | None:
    """None if the data need no pieces, or if all cells together hide less than `unless_below`."""
    if not len(whole) or not whole.shape.dim or not data:
        return None
    effort = _EFFORTS[whole.shape.dim]
    try:
        with np.errstate(all="ignore"):
            if bounding.smooth_throughout(whole.mesh, data, time):
                return None
            opaque = any(datum.opaque for datum in data)
            start = (_probed if opaque else _enclosed)(whole, data, time, effort)
            if start is None:
                return None
            scale = start.settled + start.bounds.variation(start.level)
            if (start.stake <= max(unless_below, effort.each) * scale).all():
                return None
            return _refined(start, data, time, effort)
    except WeakformError:
        return None  # If the integral needs the value that failed, it says so with more to tell.


def _enclosed(whole: Pieces, data: Sequence[Datum], time: float, effort: Effort) -> _Start | None:
    level, settled = None, np.zeros((len(data), 1))
    everywhere = whole.cells is sweep_of(whole.mesh).cells and not any(
        datum.regions for datum in data
    )
    if everywhere and len(whole) > 16 * CHUNK:
        chunks = bounding.on_chunks(whole, data, time)
        if chunks is None:
            return None
        level = chunks.median()
        marked = (chunks.hidden > effort.each / CHUNK * chunks.variation(level)).any(axis=0)
        settled = chunks.at(~marked).variation(level)
        whole = whole[np.repeat(marked, CHUNK)[: len(whole)]]
        if not len(whole):
            return None
    bounds = bounding.on_pieces(whole, data, time)
    if not bounds.hidden.any():
        return None
    level = bounds.median() if level is None else level
    return _Start(whole, bounds, level, settled, bounds.hidden.sum(axis=1, keepdims=True))


def _probed(whole: Pieces, data: Sequence[Datum], time: float, effort: Effort) -> _Start | None:
    """A cell is suspect if a callable is rough on it, or on any piece of it down to some size."""
    pieces, fine = whole, len(whole) >= effort.probed
    bounds = bounding.on_pieces(whole, data, time, bounding.QUICK if fine else bounding.FAIR)
    hidden = bounds.hidden
    while len(pieces) < effort.probed:
        pieces = pieces.split(2)
        bounds = bounding.on_pieces(pieces, data, time, bounding.FAIR)
        hidden = np.maximum(hidden, bounds.hidden.reshape(len(data), len(whole), -1).sum(axis=2))
    level = bounds.median()
    marked = (hidden > effort.each / CHUNK * bounds.variation(level)).any(axis=0)
    if not marked.any():
        return None
    chosen = np.repeat(marked, len(pieces) // len(whole))
    settled, pieces = bounds.at(~chosen).variation(level), pieces[chosen]
    bounds = bounding.on_pieces(pieces, data, time)
    low, high, _, size = (array.reshape(len(data), marked.sum(), -1) for array in bounds)
    stake = bounds.hidden if fine else (high.max(axis=2) - low.min(axis=2)) * size.sum(axis=2)
    return _Start(pieces, bounds, level, settled, stake.sum(axis=1, keepdims=True))


def _refined(
    start: _Start, data: Sequence[Datum], time: float, effort: Effort
) -> Subdivision | None:
    pieces, bounds, level, settled, _ = start
    done, poles, count, lost_at = [], [pieces.owners[:0]], 0, None
    while True:
        hidden, mass = bounds.hidden.copy(), np.zeros_like(bounds.hidden)
        unbounded = ~np.isfinite(hidden) & (pieces.shares <= effort.pole)
        rough = np.asarray(hidden.any(axis=0))
        if (some := unbounded.any(axis=0)).any():
            seen = probe(pieces[some], data, time)
            hidden[unbounded], mass[unbounded] = (a[unbounded[:, some]] for a in seen[:2])
            poles.append(pieces.owners[some][seen.diverges.any(axis=0)])
            rough &= ~np.isin(pieces.owners, poles[-1])
        done.append(pieces[~rough & (pieces.shares < 1)])
        settled = settled + bounds.at(~rough).variation(level)
        pieces, bounds, hidden, mass = (
            pieces[rough],
            bounds.at(rough),
            hidden[:, rough],
            mass[:, rough],
        )
        if not len(pieces):
            break
        scale = settled + bounds.variation(level)
        chosen = _chosen(pieces, hidden, scale, effort)
        count += effort.parts**pieces.shape.dim * chosen.sum()
        if not chosen.any() or count > _MOST_PIECES:
            unsettled = ~np.isfinite(hidden).all(axis=0)
            heavy = (mass > _HEAVY * (scale + np.abs(level) * start.bounds.size.sum())).any(axis=0)
            poles.append(pieces.owners[unsettled | heavy])
            lost_at = (
                np.mean(pieces[heavy].box, axis=0)[:, 0]
                if heavy.any()
                else _lost(pieces, hidden, scale)
            )
            break
        children = pieces[chosen].split(effort.parts)
        pairs = zip(bounds.at(~chosen), bounding.on_pieces(children, data, time))
        pieces, bounds = Pieces.joined([pieces[~chosen], children]), Bounds(*map(np.hstack, pairs))
    pieces = Pieces.joined([*done, pieces[pieces.shares < 1]])
    # Where the integral of a datum diverges, that of the term need not, and the plain
    # rule gives what is meant.
    pieces = pieces[~np.isin(pieces.owners, np.concatenate(poles))]
    return Subdivision(pieces, lost_at) if len(pieces) or lost_at is not None else None


def _chosen(pieces: Pieces, hidden: np.ndarray, scale: np.ndarray, effort: Effort) -> np.ndarray:
    """Those that hide too much alone; and the worst, while all together do."""
    finite = np.where(np.isfinite(hidden), hidden, 0)
    most, total = finite.max(axis=1, keepdims=True), finite.sum(axis=1, keepdims=True)
    limit = np.minimum(
        effort.each * scale, np.where(total > effort.together * scale, most / 8, most)
    )
    low, high = pieces.box
    divisible = (high - low > effort.parts * _FINEST * np.maximum(-low, high)).any(axis=0)
    divisible &= pieces.shares > _FINEST**pieces.shape.dim
    return (hidden > np.maximum(limit, _URGENT * most)).any(axis=0) & divisible


def _lost(pieces: Pieces, hidden: np.ndarray, scale: np.ndarray) -> np.ndarray | None:
    hidden = np.where(np.isfinite(hidden), hidden, 0)
    excess = hidden.sum(axis=1) - 2 * scale[:, 0]
    if excess.max() <= 0:
        return None
    worst = pieces[np.argsort(-hidden[np.argmax(excess)])[:256]]
    # At a slanted rim a box reaches outside, where data may well switch.
    corners = [np.column_stack(c) for c in itertools.product(*np.swapaxes(worst.box, 0, 1))]
    within = np.all([locator_of(pieces.mesh).find(corner)[0] >= 0 for corner in corners], axis=0)
    return np.mean(worst.box, axis=0)[:, np.argmax(within)] if within.mean() > 0.5 else None
