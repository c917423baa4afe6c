"""Domains, meshes, degrees and steps: one choice for each level of accuracy.

From level to level everything improves, the reach of the domain too, so that the difference
between two levels covers every source of error in the finer one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

import weakform as wf
from weakform.finance.grading import Zone, graded
from weakform.finance.legs import Leg
from weakform.finance.models import Heston, TwoAssets

_MOST_STEPS = 20_000
_FARTHEST, _OVERFLOWS = 30.0, 600.0
"""How far the domain reaches at most at level 0, and at any level, in the logarithm of the spot."""
_LARGE_VARIANCE = 9.0
"""In a frame that follows the whole drift, the unknown changes by up to exp(variance / 2) over the
life of the contract. Beyond this variance, that costs more steps than the drift does."""


@dataclass(frozen=True)
class Resolution:
    mesh: wf.Mesh
    degree: int
    times: np.ndarray
    scheme: Any

    @property
    def work(self) -> float:
        """About the seconds that a solve takes, though only its growth matters."""
        unknowns, steps = len(self.mesh.points) * self.degree**self.mesh.dim, len(self.times)
        return (
            unknowns * steps * 1e-6 if self.mesh.dim == 1 else unknowns**1.3 * (steps + 30) * 5e-8
        )


def drifts(leg: Leg) -> list[float]:
    """The mean drift of each log-spot, as the weighted equation sees it."""
    model = leg.model
    if isinstance(model, TwoAssets):
        return [
            model.rate - q - sigma**2 / 2 for sigma, q in zip(model.volatilities, model.dividends)
        ]
    market = leg.market
    pure = leg.equation.weight.is_Function
    return [market.mean("r") - market.mean("q") + market.variance(0.0) * (pure - 0.5)]


def speeds(leg: Leg) -> list[float]:
    """Those of the frame. Rainbows and Heston's model keep a part of the drift that varies."""
    model = leg.model
    if not leg.equation.moving:
        return [0.0] * (1 + isinstance(model, TwoAssets))
    two = isinstance(model, TwoAssets)
    variance = max(model.volatilities) ** 2 if two else leg.market.variance(0.0)
    if variance * leg.maturity * max(leg.growth, 1) > _LARGE_VARIANCE:
        return [model.rate - q for q in (model.dividends if two else [model.dividend])]
    return drifts(leg)


def resolution(
    leg: Leg, logs: np.ndarray, level: int, tol: float, before: Any = None
) -> Resolution:
    """`logs` are the log-spots (n, assets), and `before` is the solution of the previous level."""
    deviations = math.sqrt(2 * math.log(10 / min(tol, 1e-3))) + 0.4 * level
    places = logs + np.array(speeds(leg)) * leg.maturity
    if isinstance(leg.model, TwoAssets):
        return _two_assets(leg, places, level, deviations)
    heston = isinstance(leg.model, Heston)
    degree, density, steps, stages = _effort(leg, level, tol)
    nodes, crossings = _log_spots(leg, places[:, 0], level, deviations, density, before)
    times = _times(leg, steps * (1 + min(crossings, 40) * (0.1 if leg.equation.american else 0.3)))
    scheme = wf.Radau(stages, grading=1)
    if not heston:
        return Resolution(_interval(tuple(nodes)), degree, times, scheme)
    model, top = leg.model, leg.market.top_variance(deviations)
    # Zero flux leaves a layer at the top, which must not lie in the cell of today's variance.
    top = max(top, 4 * model.v0)
    low = min(max(model.v0, leg.market.variance(0.0) / 2), leg.market.variance(0.0))
    zones = [Zone(0, 0, low * 0.7), Zone(model.v0, model.v0, max(low, model.v0))]
    variances = graded(
        (0, top), zones, [], 0.9, top, density * (1.4 if leg.equation.american else 1)
    )
    return Resolution(
        wf.mesh.rectangle(list(nodes), list(variances), cell="quadrilateral"), degree, times, scheme
    )


def _effort(leg: Leg, level: int, tol: float) -> tuple[int, float, float, int]:
    """The degree, the density of cells, and the steps and stages in time."""
    if isinstance(leg.model, Heston):
        if leg.equation.american:
            return 3, 0.7 * 1.35**level, 6 * 1.4**level, 2
        return 4, 1.4**level, 4.6 * 1.3**level, 4
    if leg.equation.american:
        # The first level only finds the exercise boundary. The error falls as the square of the
        # size.
        scale = (
            0.2 if level == 0 else (1e-5 / min(max(tol, 1e-6), 1e-3)) ** 0.5 * 1.6 ** (level - 1)
        )
        return 3, 2 * scale**0.7, 27 * scale**0.75, 2
    return min(6 + 2 * level, 8), 1.2 * 1.6 ** max(level - 1, 0), 4.6 * 1.3**level, 4


@lru_cache(maxsize=64)
def _interval(nodes: tuple[float, ...]) -> wf.Mesh:
    """Contracts that share a mesh also share its numbering and pattern."""
    return wf.mesh.interval(nodes)


def _times(leg: Leg, steps: float) -> np.ndarray:
    """From maturity to today.

    The exercise boundary starts like a square root, and so do its steps.
    """
    fractions = np.linspace(0, 1, min(round(steps), _MOST_STEPS) + 1) ** (
        2.5 if leg.equation.american else 1
    )
    times = leg.maturity * (1 - fractions)
    breaks = np.array(leg.market.breaks() if leg.equation.functions else [])
    # A tiny step spans each jump, so that no other step sees both of its sides.
    gap = 1e-10 * leg.maturity
    breaks = np.unique(np.round(breaks / gap)) * gap
    extra = np.concatenate([breaks - 2 * gap, breaks + 2 * gap])
    return np.unique(np.concatenate([times, extra[(extra > 0) & (extra < leg.maturity)]]))[::-1]


def _farthest(leg: Leg, level: int) -> float:
    """An asset's value is a martingale, so it gains a factor exp(x) with a chance below exp(-x),
    however large its variance. The same holds for a loss, if the asset is the unit of account.
    """
    return min(_FARTHEST * 1.3**level, _OVERFLOWS / max(leg.growth, 1))


def _log_spots(
    leg: Leg, places: np.ndarray, level: int, deviations: float, density: float, before: Any
) -> tuple[np.ndarray, float]:
    """The nodes, and how many of its own widths a kink travels."""
    market, maturity = leg.market, leg.maturity
    drift = drifts(leg)[0] - speeds(leg)[0]
    spread = math.sqrt(market.variance(0.0) * maturity)
    # A weight that is not a pure power adds a drift where it grows.
    extra = 0.0 if leg.equation.weight.is_Function else leg.growth * spread**2
    low, high = min(places.min(), *leg.kinks), max(places.max(), *leg.kinks)
    farthest = _farthest(leg, level)
    carry = abs(market.mean("r") - market.mean("q")) * maturity * (not leg.equation.moving)
    low -= min(max(-drift * maturity, 0) + market.reach(low, -1, deviations), farthest + carry)
    high += min(
        max(drift * maturity, 0) + market.reach(high, 1, deviations) + extra, farthest + carry
    )
    marks, largest = list(leg.kinks), max(2.0, spread) if extra else np.inf
    if leg.barrier is not None:
        low, high = (low, leg.barrier) if leg.equation.barrier == "right" else (leg.barrier, high)
        marks.append(leg.barrier)
    zones = [
        Zone(m, m - drift * maturity, 0.9 * market.width(m))
        for m in marks
        if low - 9 * spread < m < high + 9 * spread
    ]
    # The spot itself varies like exp(x), wherever it matters.
    zones += [Zone(places.min(), places.max(), 1.5), Zone(0, 0, max(1.5, spread / 2))]
    # Zero flux leaves a layer at each end, which would spoil the Greeks if it were not resolved.
    zones += [Zone(own, own, 2 * market.width(own)) for own in (places.min(), places.max())]
    layer = market.variance(0.0) / max(abs(drift), 1e-300)
    if leg.barrier is not None:
        zones.append(
            Zone(leg.barrier, leg.barrier, min(0.6 * market.width(leg.barrier), 1.5 * layer))
        )
    if leg.equation.functions:
        zones.append(Zone(places.min() - 2 * spread, places.max() + 2 * spread, spread))
    if leg.equation.american:
        width = 1 / (1 / market.width(0.0) + 3 / layer + 1)
        fine = 0.3 if isinstance(leg.model, Heston) else 0.11 / density**0.43
        zones += [Zone(kink, kink, fine * width / 2) for kink in leg.kinks]
        zones += [] if before is None else _exercise_zones(leg, fine * width, before)
        zones.append(
            Zone(places.min(), places.max(), 0.8 * market.width(0.0) + np.ptp(places) / 40)
        )
    return graded((low, high), zones, marks, 0.5, largest, density), abs(drift) * maturity / spread


def _exercise_zones(leg: Leg, size: float, before: Any) -> list[Zone]:
    """Fine cells wherever the previous level saw the exercise boundary pass."""
    line = leg.spot_line(before.space.points)
    x, paying = before.space.points[line, 0], leg.payoff(before.space.points[line]) > 0
    zones, earlier = [], np.zeros(0, dtype=int)
    for frame in before._frames[1:]:
        touching = frame.contact[line] & paying
        edges = np.flatnonzero(touching[1:] != touching[:-1])
        edges = edges[(edges > 3) & (edges < len(x) - 5)][:8]
        for pair in zip(edges, earlier if len(earlier) == len(edges) else edges):
            start, end = x[min(pair) - 1], x[max(pair) + 2]
            zones.append(Zone(start, end, max(size, (end - start) / 60)))
        earlier = edges
    return list(dict.fromkeys(zones))


def _two_assets(leg: Leg, places: np.ndarray, level: int, deviations: float) -> Resolution:
    model, root = leg.model, math.sqrt(leg.maturity)
    widths = root * np.array(model.volatilities)
    farthest = _farthest(leg, level)
    left = np.abs(np.subtract(drifts(leg), speeds(leg))).max() * leg.maturity
    extra = min(max(leg.growth * widths.max() ** 2, left), farthest)
    degree, density = min(5 + level, 6), 0.8 * 1.3**level
    times, scheme = (
        _times(leg, 4.6 * 1.3**level * (1 + extra / widths.max() / 3)),
        wf.Radau(4, grading=1),
    )

    def axis(
        values: np.ndarray, narrow: float, wide: float, zone: Zone, fine: float = 1.0
    ) -> list[float]:
        reach = min(deviations * wide + extra, farthest)
        zones = [
            zone,
            Zone(values.min(), values.max(), min(1.5, max(3 * wide, np.ptp(values) / 6))),
        ]
        ends = min(values.min(), zone.start) - reach, max(values.max(), zone.end) + reach
        return list(
            graded(ends, [*zones, Zone(0, 0, min(narrow, 1.5))], [0.0], 0.5, np.inf, density * fine)
        )

    if leg.kind is None:
        if leg.equation.american:
            degree, density, scheme = 2, 1.5**level, wf.Radau(2, grading=1)
            times = _times(leg, 5 * 1.4**level)
        lines = [
            axis(p, w, w, Zone(p.min() - w, p.max() + w, w), 1.1**level)
            for p, w in zip(places.T, widths)
        ]
        return Resolution(wf.mesh.rectangle(lines[0], lines[1]), degree, times, scheme)
    # The payoff bends along m = 0 and d = 0, with m the extreme of the log-spots and d their gap.
    gap = math.sqrt(
        max(widths @ widths - 2 * model.correlation * widths.prod(), 1e-8 * widths @ widths)
    )
    if gap > 0.7 * widths.min():
        # With the same lines along both axes, the triangles' diagonals follow d = 0.
        same = axis(places, min(gap, widths.min()), widths.max(), Zone(0, 0, widths.max()))
        return Resolution(wf.mesh.rectangle(same, same), degree, times, scheme)
    side = 1 if leg.kind == "max" else -1
    extremes = axis(
        side * (side * places).max(axis=1), widths.min(), widths.max(), Zone(0, 0, widths.max())
    )
    grid = wf.mesh.rectangle(extremes, axis(places[:, 0] - places[:, 1], gap, gap, Zone(0, 0, gap)))
    m, d = grid.points.T
    points = np.column_stack(
        [m + side * np.minimum(side * d, 0), m - side * np.maximum(side * d, 0)]
    )
    return Resolution(wf.Mesh(points, grid.cells), degree, times, scheme)
