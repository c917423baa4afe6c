"""Pieces on which intervals find no bound: a pole, or only a 0 / 0. Values tell them apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from weakform.runtime.dofs.pieces import Pieces
from weakform.runtime.roughness.data import Datum

_NEAR, _NEARER = 1e-2, 1e-4
"""Shares of the way from a corner to the centre, between which the order of a pole is measured."""
_ISOLATED = 32
"""So many cells may meet in one point. With more, the poles are taken to fill a line or a face."""


class Poles(NamedTuple):
    """Arrays of shape (data, pieces)."""

    hidden: np.ndarray
    """The largest value that was seen, times the size."""
    mass: np.ndarray
    """The value at the centre, times the size."""
    diverges: np.ndarray
    """Whether a pole in a corner has no integral."""


def probe(pieces: Pieces, data: Sequence[Datum], time: float) -> Poles:
    shape = pieces.shape
    rays = [shape.vertices + share * (shape.centre - shape.vertices) for share in (_NEAR, _NEARER)]
    points = pieces.points(np.vstack([shape.centre, *rays]))
    values = np.array([np.broadcast_to(d.function(points.x, time), points.shape) for d in data])
    values = np.abs(np.where(np.isfinite(values), values, 0))
    near, nearer = np.split(values[:, 1:], 2, axis=1)
    order = np.log(nearer.max(axis=1) / near.max(axis=1)) / np.log(_NEAR / _NEARER)
    across = shape.dim if len(np.unique(pieces.owners)) <= _ISOLATED else 1
    # Where two corners are alike, the pole runs along the side between them.
    second = np.sort(nearer, axis=1)[:, -2] > 0.1 * nearer.max(axis=1)
    diverges = order > 0.95 * np.where(second, 1, across)
    largest = np.maximum(values[:, 0], near.max(axis=1))
    return Poles(largest * pieces.sizes, values[:, 0] * pieces.sizes, diverges)
