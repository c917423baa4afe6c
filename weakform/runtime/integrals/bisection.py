"""Halving intervals until polynomials follow a function, for many functions at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from weakform.runtime.integrals.legendre import Piecewise, analysis, basis, gauss

Family = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The values of the functions with some numbers (n, 1), at places (n, m)."""

NODES = 24
_ENDS = np.array([1e-9, 1 - 1e-9])
"""A jump may lie beyond the last Gauss point. The ends themselves may be singular."""
_SHARES, _AT_ENDS = np.append(gauss(NODES)[0], _ENDS), basis(_ENDS, NODES).T
_ROUNDING = 4e-14
_MOST_PIECES, _MOST_FOR_EACH = 300_000, 4000
_AT_ONCE = 4000


class Fit(NamedTuple):
    """Pieces in no order, each of the function that is its owner."""

    owners: np.ndarray
    low: np.ndarray
    high: np.ndarray
    coefficients: np.ndarray
    masses: np.ndarray
    """The integrals of the magnitude."""
    errors: np.ndarray
    """About how much of those the polynomials miss."""

    @property
    def piecewise(self) -> Piecewise:
        """For one function, whose pieces leave no gap."""
        order = np.argsort(self.low)
        return Piecewise(np.append(self.low[order], self.high.max()), self.coefficients[order])

    @property
    def blur(self) -> np.ndarray:
        """What the rounding of the places does to those, on a steep piece far from zero."""
        with np.errstate(all="ignore"):
            variation = np.abs(self.coefficients[:, 1:]).sum(axis=1)
            return np.nan_to_num(
                2 * np.spacing(np.maximum(-self.low, self.high)) * variation, posinf=0
            )

    def select(self, chosen: np.ndarray) -> Fit:
        return Fit(*(each[chosen] for each in self))


def sampled(
    family: Family, owners: np.ndarray, low: np.ndarray, high: np.ndarray, size: int = NODES - 4
) -> Fit:
    """The errors are those of polynomials with `size` coefficients."""
    values, lengths = np.empty((len(low), len(_SHARES))), high - low
    with np.errstate(all="ignore"):
        for first in range(0, len(low), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            values[some] = family(
                owners[some, None], low[some, None] + lengths[some, None] * _SHARES
            )
        # On so short a piece, a place may be rounded onto a pole at its end.
        grains = lengths / np.spacing(np.maximum(np.maximum(-low, high), 1e-140))
        for columns, most in ((slice(NODES), 1e3), (slice(NODES, None), 2e9)):
            if len(short := np.flatnonzero(grains < most)):
                part = values[short, columns]
                values[short, columns] = np.where(np.isfinite(part), part, 0)
        coefficients = values[:, :NODES] @ analysis(NODES)
        gaps = np.abs(values[:, NODES:] - coefficients @ _AT_ENDS).max(axis=1, initial=0)
        errors = np.maximum(np.abs(coefficients[:, size:]).max(axis=1, initial=0), gaps / 100)
        masses = np.abs(values[:, :NODES]) @ gauss(NODES)[1]
        return Fit(owners, low, high, coefficients, masses * lengths, errors * lengths)


def fitted(
    family: Family,
    owners: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tolerance: float,
    size: int = NODES - 4,
    least: float = 0.0,
    most: int = _MOST_FOR_EACH,
) -> Fit:
    """Each piece misses at most `tolerance` of the mass of its owner, or of the `least` mass.

    It gives up where rounding allows no shorter pieces, or when `most` to an owner are open; the
    errors then say so. Values that are not finite stay in the result.
    """
    count, done = int(owners.max(initial=0)) + 1, []
    settled = np.zeros(count)
    while True:
        fit = sampled(family, owners, low, high, size)
        masses = np.maximum(settled + np.bincount(owners, fit.masses, count), least)
        allowed = np.maximum(tolerance * masses[owners], _ROUNDING * fit.masses + fit.blur)
        grain = 64 * np.spacing(np.maximum(np.maximum(-low, high), 1e-140))
        rough = (fit.errors > allowed) & (high - low > grain)
        if rough.sum() > min(most * count, _MOST_PIECES):
            rough[:] = False
        done.append(fit.select(~rough))
        if not rough.any():
            return Fit(*map(np.concatenate, zip(*done)))
        settled += np.bincount(done[-1].owners, done[-1].masses, count)
        middle = (low[rough] + high[rough]) / 2
        owners = np.tile(owners[rough], 2)
        low, high = np.append(low[rough], middle), np.append(middle, high[rough])


def between(cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The owners and the ends of the pieces of one function."""
    return np.zeros(len(cuts) - 1, dtype=int), cuts[:-1], cuts[1:]
