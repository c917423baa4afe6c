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


class Mover:
    """Gathers from, and scatters to, the same places again and again."""

    def __init__(self, places: np.ndarray) -> None:
        self.places = places
        self._known: dict[int, tuple[np.ndarray, np.ndarray, Task]] = {}

    def gather(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """target = source[places], which is returned."""
        if len(target) == len(self.places) and self._moved(source, target, 0):
            return target
        return source.take(self.places, out=target)

    def scatter(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """target[places] = source; the target is returned."""
        if not (len(source) == len(self.places) and self._moved(source, target, 1)):
            target[self.places] = source
        return target

    def _moved(self, source: np.ndarray, target: np.ndarray, way: int) -> bool:
        known, places = self._known.get(way), self.places
        if known is None or known[0] is not source or known[1] is not target:
            if places.dtype != np.int32 or not _in_c(source, target):
                return False
            given = len(places), places, source, target, way
            known = source, target, Task("move", parts_for(2 * len(places)), *given)
            self._known[way] = known
        known[2]()
        return True
