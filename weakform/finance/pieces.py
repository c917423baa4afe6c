"""Cutting a span into pieces on each of which some functions are close to polynomials."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

Rows = Callable[[np.ndarray], np.ndarray]
"""From n places to (functions, n) values."""

_DEGREE = 8
"""That of the finest elements, and about what four Radau stages integrate."""
_NODES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 5))) / 2
"""They include the ends, so no jump can lie outside them."""
_TO_MODES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, len(_NODES) - 1))
_SLIVER = 2e-13
"""A piece of this share of the span is as short as rounding allows. It holds a jump or a pole."""
_COARSEST = 1e-3
"""Noisy data get looser tolerances, up to this one."""


@dataclass(frozen=True)
class Pieces:
    cuts: np.ndarray
    """They rise, and hold both sides of each jump."""
    hidden: float = 0.0
    """The share of the functions' integral that lies in pieces which could not be resolved."""
    worst: float = 0.0
    """The place of the piece that hides most."""

    @cached_property
    def slivers(self) -> np.ndarray:
        return np.diff(self.cuts) <= _SLIVER * (self.cuts[-1] - self.cuts[0])

    @cached_property
    def edges(self) -> np.ndarray:
        """The two ends, and the cuts between them with only the upper side of each jump."""
        inner = self.cuts[1:-1][~self.slivers[1:]]
        inner = inner[inner - self.cuts[0] > 2 * _SLIVER * (self.cuts[-1] - self.cuts[0])]
        return np.concatenate([self.cuts[:1], inner, self.cuts[-1:]])


def resolved(
    function: Rows,
    cuts: np.ndarray,
    witnesses: np.ndarray,
    tolerance: float,
    most: int,
    least_size: float = 0.0,
) -> Pieces:
    """Halve the pieces between `cuts` until they fit, then join those that fit together.

    A piece fits if a polynomial matches each function at its nodes and at the `witnesses` in it,
    to `tolerance` times the function's size there, its mean size or `least_size`, whichever is
    largest. If more than `most` pieces fail at once, the functions are left unresolved.
    """
    witnesses = np.union1d(witnesses, (cuts[1:] + cuts[:-1]) / 2)
    seen, span = function(witnesses), cuts[-1] - cuts[0]
    shares = np.diff(np.concatenate([cuts[:1], (witnesses[1:] + witnesses[:-1]) / 2, cuts[-1:]]))
    sizes = np.maximum(np.abs(seen) @ shares / span, max(least_size, np.finfo(float).tiny))
    fit = _Fit(function, sizes[:, None], tolerance, _SLIVER * span)
    while (found := fit.halved(cuts, witnesses, seen, most)) is None:
        if fit.tolerance >= _COARSEST:
            found = np.linspace(cuts[0], cuts[-1], most // 4 + 1)
            return fit.pieces(found, np.ones(len(found) - 1, dtype=bool))
        fit.tolerance = min(30 * fit.tolerance, _COARSEST)
    found = fit.joined(found)
    return fit.pieces(found, np.diff(found) <= fit.sliver)


@dataclass
class _Fit:
    function: Rows
    sizes: np.ndarray
    tolerance: float
    sliver: float

    def at_nodes(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        places = low[:, None] + (high - low)[:, None] * _NODES
        places[:, -1] = high
        return self.function(places.ravel()).reshape(-1, *places.shape)

    def fits(
        self, low: np.ndarray, high: np.ndarray, witnesses: np.ndarray, seen: np.ndarray
    ) -> np.ndarray:
        """For pieces in rising order."""
        values = self.at_nodes(low, high)
        modes = values @ _TO_MODES.T
        allowed = self.tolerance * np.maximum(np.abs(values).max(axis=2), self.sizes)
        good = (np.abs(modes[..., _DEGREE + 1 :]).sum(axis=2) <= allowed).all(axis=0)
        owners = (np.searchsorted(low, witnesses) - 1).clip(0)
        inside = good[owners] & (low[owners] < witnesses) & (witnesses < high[owners])
        owners = owners[inside]
        places = 2 * (witnesses[inside] - low[owners]) / (high - low)[owners] - 1
        fitted = chebyshev.chebval(places, np.moveaxis(modes, 2, 0)[..., owners], tensor=False)
        good[owners[(np.abs(fitted - seen[:, inside]) > allowed[:, owners]).any(axis=0)]] = False
        return good

    def halved(
        self, cuts: np.ndarray, witnesses: np.ndarray, seen: np.ndarray, most: int
    ) -> np.ndarray | None:
        low, high, found = cuts[:-1], cuts[1:], [cuts]
        while len(low):
            bad = ~self.fits(low, high, witnesses, seen) & (high - low > self.sliver)
            if bad.sum() > most:
                return None
            found.append((low + high)[bad] / 2)
            ends = np.column_stack([low[bad], found[-1], high[bad]])
            low, high = ends[:, :2].ravel(), ends[:, 1:].ravel()
            # Only witnesses in what is left can still object.
            left = np.searchsorted(ends[:, ::2].ravel(), witnesses) % 2 == 1
            witnesses, seen = witnesses[left], seen[:, left]
        return np.unique(np.concatenate(found))

    def joined(self, cuts: np.ndarray) -> np.ndarray:
        """The pieces that closed in on a feature bear witness to it."""
        if len(cuts) == 2:
            return cuts
        witnesses = np.union1d(cuts, (cuts[1:] + cuts[:-1]) / 2)
        seen, idle, first = self.function(witnesses), 0, 1
        while idle < 2:
            inner = np.arange(first, len(cuts) - 1, 2)
            if len(inner):
                inner = inner[self.fits(cuts[inner - 1], cuts[inner + 1], witnesses, seen)]
            cuts, idle, first = np.delete(cuts, inner), 0 if len(inner) else idle + 1, 3 - first
        return cuts

    def pieces(self, cuts: np.ndarray, unresolved: np.ndarray) -> Pieces:
        if not unresolved.any():
            return Pieces(cuts)
        low, high = cuts[:-1][unresolved], cuts[1:][unresolved]
        ranges = (np.ptp(self.at_nodes(low, high), axis=2) / self.sizes).max(axis=0)
        hidden = ranges * (high - low) / (cuts[-1] - cuts[0])
        return Pieces(cuts, float(hidden.sum()), float(low[hidden.argmax()]))
