"""Domains, meshes, degrees and steps: one choice for each level of accuracy.

From level to level everything improves, the reach of the domain too, so that the difference
between two levels covers every source of error in the finer one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from weakform.finance.levels.choice import Resolution
from weakform.finance.levels.domain import ends_of, explodes, speeds
from weakform.finance.levels.grading import Zone, graded
from weakform.finance.levels.spots import log_spots
from weakform.finance.levels.steps import step_times
from weakform.finance.levels.two_assets import for_two_assets
from weakform.finance.models import Heston, TwoAssets
from weakform.finance.problems.legs import Leg


def resolution(
    leg: Leg, logs: np.ndarray, level: int, tol: float, seen: Sequence[Zone] = ()
) -> Resolution:
    """`logs` are the log-spots (n, assets), and `seen` is what the level before found."""
    slack = min(tol, 1e-3) * 1e-2 / 4**level
    return replace(_resolution(leg, logs, level, tol, seen), slack=slack)


def _resolution(
    leg: Leg, logs: np.ndarray, level: int, tol: float, seen: Sequence[Zone]
) -> Resolution:
    deviations = math.sqrt(2 * math.log(10 / min(tol, 1e-3))) + 0.4 * level
    places = logs + np.array(speeds(leg)) * leg.maturity
    if isinstance(leg.model, TwoAssets):
        return for_two_assets(leg, places, level, deviations)
    degree, density, steps, stages = _discretisation(leg, level, tol)
    ends = ends_of(leg, places[:, 0], level, deviations)
    pieces = leg.market.spot_pieces(ends) if leg.market.local else None
    nodes = log_spots(leg, places[:, 0], ends, pieces, density, seen)
    times = step_times(leg, steps, level)
    if pieces is not None:
        lost_at = pieces.worst if pieces.hidden > tol else None
        runaway = explodes(leg, ends[1], level)
        jumps = bool(pieces.slivers.any())
        return Resolution((nodes,), degree, times, stages, runaway, lost_at, jumps)
    if not isinstance(leg.model, Heston):
        return Resolution((nodes,), degree, times, stages)
    variances = _variances(leg, leg.model, deviations, density)
    return Resolution((nodes, variances), degree, times, stages)


def _variances(leg: Leg, model: Heston, deviations: float, density: float) -> np.ndarray:
    market, mean = leg.market, leg.market.variance(0.0)
    # Zero flux leaves a layer at the top, which must not lie in the cell of today's variance.
    top, low = (
        max(market.top_variance(deviations), 4 * model.v0),
        min(max(model.v0, mean / 2), mean),
    )
    last = model.theta + (model.v0 - model.theta) * math.exp(-model.kappa * leg.maturity)
    least = 0.7 * min(low, max(1.5 * last, low / 30))
    if 7 * model.kappa * model.theta < model.xi**2 and 2 * model.rho * model.xi > model.kappa:
        # The variance all but sticks at zero, where waves along the spot grow in a longer cell.
        least = min(least, 0.002 * model.xi * market.width(0.0))
    density *= (0.8 if leg.equation.american else 0.7) * (1 + market.steadiness)
    zones = [Zone(0, 0, least), Zone(model.v0, model.v0, max(low, model.v0))]
    # Unless it diffuses, what is rough at zero travels up the path of its mean.
    passed = max(model.v0, model.theta)
    zones.append(Zone(0, 1.2 * passed, 0.2 * passed / max(market.steadiness, 0.01)))
    return graded((0, top), zones, [], 0.9, top, density)


def _discretisation(leg: Leg, level: int, tol: float) -> tuple[int, float, float, int]:
    """The degree, the density of cells, and the steps and stages in time."""
    if isinstance(leg.model, Heston):
        if leg.equation.american:
            return 3, 1.35**level, 10 * 1.6**level, 2
        scale = (1e-5 / min(max(tol, 1e-6), 4e-5)) ** (1 / 7)
        # With dates, level 0 only finds the bends, which then get fine cells of their own.
        level -= 2 * bool(leg.dates)
        return 4, 2.1 * scale * 1.3**level, 3.6 * 1.3 ** max(level, level / 2), 4
    if leg.equation.american:
        # The first level only finds the exercise boundary. The later ones get more steps.
        scale = (1e-5 / min(max(tol, 1e-6), 1e-4)) ** 0.25
        return (3, 0.8, 8, 2) if level == 0 else (3, scale * 2**level, 16 * scale, 2)
    if leg.equation.averages:
        return 8, 1.2 * 1.5**level, 8 * 1.5**level, 4
    return min(6 + 2 * level, 8), 1.2 * 1.6 ** max(level - 1, 0), 4.6 * 1.3**level, 4
