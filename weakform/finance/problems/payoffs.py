"""What can be told of any payoff: its size, its growth, and where it bends."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from weakform.finance.pieces import resolved
from weakform.pointwise import as_function, formula_of
from weakform.runtime.integrals.bisection import fitted
from weakform.scanning import scan

_WINDOWS = 12.0, 4.0, 1.0, 0.25
"""How far from the spot, in the logarithm, a payoff is surveyed: as far as it can be followed."""
_MOST_BENDS, _SEAMS = 200, 1e-11
_SMOOTH, _NARROW = 1e-4, 0.05
"""A feature is narrow if a polynomial follows it, to the first share, only over less than the
second stretch of the logarithm."""


def growth_of(function: sp.Lambda, strike: float) -> float:
    """The power of the spots that it grows by, to the nearest half."""
    far, assets = strike * np.array([1e4, 1e5]), len(function.variables)
    slanted = [[far] * assets, [far, strike + 0 * far], [strike + 0 * far, far]][: 2 * assets - 1]
    sizes = np.max([np.abs(as_function(function, assets, "The payoff")(*s)) for s in slanted], 0)
    return max(round(2 * math.log10(sizes[1] / sizes[0])) / 2, 0) if sizes.all() else 0


def pole_of(function: sp.Lambda, strike: float) -> float:
    """The same for one over the spot, as that nears zero."""
    near, nearer = np.abs(as_function(function, 1, "The payoff")(strike * np.array([1e-8, 1e-9])))
    return max(round(2 * math.log10(nearer / near)) / 2, 0) if near and nearer else 0


def size_of(function: sp.Lambda, strike: float, marks: list[float]) -> float:
    """The payoff's mean size within a factor of two of the strike, in its own units."""
    line = np.union1d(strike * np.geomspace(0.5, 2, 64), marks)
    grid = np.meshgrid(*[line] * len(function.variables))
    values = np.abs(as_function(function, len(grid), "The payoff")(*grid))
    for _ in grid:
        values = np.diff(np.log(line)) @ (values[1:] + values[:-1]) / (2 * np.ptp(np.log(line)))
    return float(values) or strike


def features_of(function: sp.Lambda, middle: float) -> tuple[list[float], list[float]]:
    """The spots at which a payoff switches between formulas, and spots across any smooth spike or
    ramp that is so narrow that quadrature could miss it.
    """
    formula, payoff = formula_of(function, [None], {}), as_function(function, 1, "The payoff")
    for window in _WINDOWS:
        found = scan(lambda x: formula(middle * np.exp(x)), -window, window)
        if found.lost_at is None:
            break
    switches = found.switches.mean(axis=1)
    switches = np.sort(switches[np.argsort(np.abs(switches))[:_MOST_BENDS]])
    # So many digits give back a round strike.
    bends = [float(f"{spot:.13g}") for spot in middle * np.exp(switches)]
    if len(found.switches) > _MOST_BENDS:
        return bends, []
    reach = min(window, _WINDOWS[1])
    cuts = np.union1d(found.cuts[np.abs(found.cuts) < reach], [-reach, reach])
    edges = resolved(
        lambda x: payoff(middle * np.exp(x))[None], cuts, cuts, _SMOOTH, _MOST_BENDS
    ).edges
    short = np.flatnonzero(np.diff(edges) < _NARROW)
    chosen = np.union1d(edges[short], edges[short + 1])
    return bends, list(middle * np.exp(chosen[:: 1 + len(chosen) // _MOST_BENDS]))


def seams_of(function: sp.Lambda, strike: float, kinks: list[float]) -> np.ndarray:
    """Log-spots between which it is close to a polynomial. They close in on a root's singularity,
    and hold the switches that are too many to be kinks of the mesh.
    """
    formula = formula_of(function, [None], {})
    cuts = np.union1d(np.linspace(-_WINDOWS[0], _WINDOWS[0], 25), kinks)
    count = len(cuts) - 1
    pieces = np.arange(count), cuts[:-1], cuts[1:]
    fit = fitted(lambda _, x: formula(strike * np.exp(x)) + 0 * x, *pieces, _SEAMS, 12, most=400)
    return np.setdiff1d(fit.low, cuts)


def ridge_of(function: sp.Lambda, middle: float) -> int:
    """1 if it seems to depend on the larger of two spots alone, -1 if on the smaller, else 0."""
    payoff = as_function(function, 2, "The payoff")
    spots = np.meshgrid(
        *(middle * np.exp(np.sinh(np.linspace(-2, end, 40)) / 2) for end in (2, 2.1))
    )
    for side, extreme in ((1, np.maximum(*spots)), (-1, np.minimum(*spots))):
        if np.allclose(payoff(*spots), payoff(extreme, extreme), 1e-12, 0):
            return side
    return 0
