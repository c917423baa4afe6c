"""Products and sums of long vectors. A basis holds one vector to a row."""

from __future__ import annotations

import numpy as np

from weakform.native.algebra.tasks import Task, compiled, parts_for


def _in_c(basis: np.ndarray, x: np.ndarray) -> bool:
    real = basis.dtype == x.dtype == np.float64
    return real and basis.flags.c_contiguous and x.flags.c_contiguous and compiled(5 * basis.size)


def dots(basis: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The inner product of each vector of the basis, conjugated, with x."""
    if not _in_c(basis, x):
        return (basis @ x.conj()).conj()
    parts = parts_for(2 * basis.size)
    sums = np.zeros((parts, len(basis)))
    Task("dots", parts, *basis.shape, basis, x, sums)()
    return sums.sum(axis=0)


def norm(x: np.ndarray) -> float:
    return float(np.sqrt(dots(x[None], x)[0].real))


def combine(x: np.ndarray, weights: np.ndarray, basis: np.ndarray, keep: float = 1.0) -> np.ndarray:
    """x becomes keep x + weights · basis, and is returned."""
    if _in_c(basis, x):
        weights = np.ascontiguousarray(weights, dtype=float)
        Task("combine", parts_for(2 * basis.size), *basis.shape, basis, weights, float(keep), x)()
    else:
        x *= keep
        x += weights @ basis
    return x


def gather(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> np.ndarray:
    """target = source[places], which is returned."""
    if _movable(source, places, target) and len(target) == len(places):
        Task("move", parts_for(2 * len(places)), len(places), places, source, target, 0)()
        return target
    return source.take(places, out=target)


def scatter(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> np.ndarray:
    """target[places] = source; the target is returned."""
    if _movable(source, places, target) and len(source) == len(places):
        Task("move", parts_for(2 * len(places)), len(places), places, source, target, 1)()
    else:
        target[places] = source
    return target


def _movable(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> bool:
    return places.dtype == np.int32 and _in_c(source, target)
