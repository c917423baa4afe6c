"""The vertices along the log-spot of one asset."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from weakform.finance.levels.domain import drifts, offset_at, pull, speeds
from weakform.finance.levels.grading import Zone, graded
from weakform.finance.models import Heston
from weakform.finance.pieces import Pieces
from weakform.finance.problems.legs import Leg

_TAIL = 0.5, 3.5
"""The spreads from a kink between which Heston's thin tail matters."""
_TODAY = 0.3
"""Cells are finer where the exercise boundary lies today: it dwells there, and spots may too."""


def log_spots(
    leg: Leg,
    places: np.ndarray,
    ends: tuple[float, float],
    pieces: Pieces | None,
    density: float,
    seen: Sequence[Zone],
) -> np.ndarray:
    """`pieces` are those of a local volatility, and `seen` is what the level before found."""
    market, (low, high), spread = leg.market, ends, leg.market.spread
    marks, largest = [*leg.kinks, *leg.levels], max(2.0, spread) if pull(leg) else np.inf
    first, last = float(places.min()), float(places.max())
    zones = [zone for mark in marks for zone in _trail(leg, mark)]
    zones = [
        zone for zone in zones if low - 9 * spread < zone.end and zone.start < high + 9 * spread
    ]
    # The spot itself varies like exp(x), wherever it matters.
    zones += [Zone(first, last, 1.5), Zone(0, 0, max(1.5, spread / 2))]
    # Zero flux leaves a layer at each end, which would spoil the Greeks if it were not resolved.
    zones += [Zone(place, place, 2 * market.width(place)) for place in (first, last)]
    zones += [_at_barrier(leg, level) for level in leg.levels if leg.equation.barriers]
    if pieces is not None:
        # Where the volatility is huge the value is linear in the spot, which is exp(x).
        largest, edges = 3.0, pieces.edges
        zones += [Zone(a, b, b - a) for a, b in zip(edges, edges[1:]) if b - a < largest]
        marks += list(edges[1:-1])
    if leg.equation.functions:
        zones.append(Zone(first - 2 * spread, last + 2 * spread, spread))
    if isinstance(leg.model, Heston) and not leg.equation.american:
        zones += [_thin_tail(leg, leg.model, places, kink) for kink in leg.kinks]
    if leg.equation.american:
        zones += [Zone(kink, kink, _exercise_size(leg) / 2) for kink in leg.kinks]
        # In 1D these cells are cheap, and gamma converges only as the square of their size.
        share = 0.8 if isinstance(leg.model, Heston) else 0.4
        size = share * market.width(0.0) + (last - first) / 8
        zones.append(Zone(first, last, size))
    return graded((low, high), [*zones, *seen], marks, 0.5, largest, density)


def _drift(leg: Leg) -> float:
    return drifts(leg)[0] - speeds(leg)[0]


def _layer(leg: Leg) -> float:
    """The thickness of the layer that the drift leaves at a boundary."""
    return leg.market.variance(leg.market.home) / max(abs(_drift(leg)), 1e-300)


def _trail(leg: Leg, mark: float) -> list[Zone]:
    """Where a kink passes, as the drift, the dividends and the jumps move it."""
    market, width, moved = leg.market, leg.market.width(mark), mark
    travel = -_drift(leg) * leg.maturity
    for date in leg.dates:
        offset = offset_at(leg, date.time) if date.drops else 0.0
        moved = float(date.before(np.array(moved - offset))) + offset
    start, end = mark + min(travel, 0) - market.wander, moved + max(travel, 0) + market.wander
    if leg.equation.averages:
        return [Zone(start, end, 0.5 * width), Zone(mark, mark, 0.2 * width)]
    zones = [Zone(start, end, 0.9 * width)]
    if market.jumps:
        mean, deviation = market.jumps.bulk(leg.maturity)
        size = math.hypot(width, deviation)
        zones.append(Zone(start + min(-mean, 0), end + max(-mean, 0), size))
        for shift, spread in market.jumps.echoes(leg.maturity):
            size = 0.9 * math.hypot(spread, width / 3 if mark in leg.levels else width)
            zones.append(Zone(start + shift, end + shift, size))
    return zones


def _thin_tail(leg: Leg, model: Heston, places: np.ndarray, kink: float) -> Zone:
    """Where the variance falls as the spot nears a kink, the value dies out abruptly."""
    width, side = leg.market.width(kink), 1 if model.rho > 0 else -1
    near, far = leg.market.spread * np.array(_TAIL)
    farthest = min((side * (places - kink)).max(), far)
    if farthest < near:
        return Zone(kink, kink, 0.9 * width)
    return Zone(
        kink + side * near, kink + side * farthest, 0.4 * width * math.sqrt(1.1 - model.rho**2)
    )


def _at_barrier(leg: Leg, level: float) -> Zone:
    market, layer = leg.market, _layer(leg)
    # Heston's variance may be far below its mean, and the layer with it.
    thinnest = market.width(level) / 15 if isinstance(leg.model, Heston) else layer
    if market.curves:
        variances, carries = market.profile
        thinnest = max((variances / (np.abs(carries) + 1e-300)).min(), market.spread / 1e3)
    if market.jumps:
        # Between two jumps the spot diffuses only so far.
        thinnest = market.spread / math.sqrt(1 + market.jumps.rate(leg.growth) * leg.maturity)
    corridor = (leg.barriers[1] - leg.barriers[0]) / 3
    return Zone(level, level, min(0.6 * market.width(level), 1.5 * min(layer, thinnest), corridor))


def _exercise_size(leg: Leg) -> float:
    width = 1 / (1 / leg.market.width(0.0) + 3 / _layer(leg) + 1)
    return width * (0.7 if isinstance(leg.model, Heston) else 0.14)


def exercise_zones(leg: Leg, x: np.ndarray, touching: np.ndarray) -> list[Zone]:
    """Fine cells wherever the boundary of the nodes that were `touching` passed."""
    edges, size = touching[:, 1:] != touching[:, :-1], _exercise_size(leg)
    passed = edges.any(axis=0) | (touching[1:] != touching[:-1]).any(axis=0)[1:]
    passed[:4] = passed[-4:] = False
    starts, ends = np.flatnonzero(np.diff(passed, prepend=False, append=False)).reshape(-1, 2).T
    today = np.flatnonzero(edges[-1] & passed)[:8]
    return [
        Zone(a, b, share * max(size, (b - a) / (30 if leg.halves else 8)))
        for share, lows, highs in ((1, starts - 1, ends + 1), (_TODAY, today - 1, today + 2))
        if share == 1 or leg.halves
        for a, b in zip(x[lows], x[highs])
    ]


def date_zones(leg: Leg, bends: dict[float, np.ndarray]) -> list[Zone]:
    """A bend must be resolved as it is after the time to the next date, and so must the chance of
    getting there from the date before.
    """
    times, zones = [leg.maturity, *(time for time in bends if time < leg.maturity), 0.0], {}
    # Under Heston's model a Bermudan bends at another spot for each variance.
    spread_out = isinstance(leg.model, Heston) and not leg.levels
    fine = 0.2 if leg.halves else 2.5 if spread_out else 0.9
    for later, time, earlier in zip([None, *times], times, times[1:]):
        share = leg.market.share(earlier, time)
        share = min(share, leg.market.share(time, later)) if later else share
        travel = -_drift(leg) * (time - earlier)
        for place in bends.get(time, ()):
            size = leg.market.width(place) * math.sqrt(share) * fine
            size = max(size, abs(travel) / 40)
            # Bends that all but coincide make one zone.
            key = round(math.log2(size) * 2), round(3 * place / size)
            zones[key] = Zone(place + min(travel, 0), place + max(travel, 0), size)
    return list(zones.values())
