"""Domains, meshes, degrees and steps: one choice for each level of accuracy.

From level to level everything improves, the reach of the domain too, so that the difference
between two levels covers every source of error in the finer one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from weakform.finance.levels.domain import drifts, ends_of, explodes, farthest_reach, pull, speeds
from weakform.finance.levels.grading import Zone, graded
from weakform.finance.levels.steps import even_times, step_times
from weakform.finance.models import Heston, TwoAssets
from weakform.finance.pieces import Pieces
from weakform.finance.problems.legs import Leg
from weakform.mesh.builders import interval, rectangle
from weakform.mesh.mesh import Mesh


@dataclass(frozen=True)
class Resolution:
    lines: tuple[np.ndarray, ...]
    """The vertices along each axis of a grid; none for `triangles`."""
    degree: int
    times: np.ndarray
    stages: int
    explodes: bool = False
    """Whether the mesh ends where a local volatility carries the spot off to infinity."""
    lost_at: float | None = None
    """A log-spot near which a local volatility does more than the mesh can follow."""
    jumps: bool = False
    """Whether a local volatility jumps from one spot to the next."""

    triangles: Mesh | None = None
    slack: float = 0.0
    """The error that an iteration may leave, over the size of the payoff."""

    @cached_property
    def mesh(self) -> Mesh:
        if self.triangles is not None:
            return self.triangles
        first, *others = map(list, self.lines)
        return rectangle(first, others[0], cell="quadrilateral") if others else interval(first)

    @property
    def unknowns(self) -> int:
        if self.triangles is not None:
            return len(self.triangles.points) * self.degree**2
        return math.prod(len(line) * self.degree for line in self.lines)


def work(leg: Leg, chosen: Resolution) -> float:
    """About the seconds that a solve takes, though only its growth matters."""
    unknowns, steps, equation = chosen.unknowns, len(chosen.times), leg.equation
    if chosen.triangles is not None:
        return unknowns**1.3 * (steps + 30) * 5e-8
    if len(chosen.lines) == 2:
        return unknowns**1.3 * (steps + 30 * (1 + 3 * equation.american)) * 2e-8
    if equation.american:
        return unknowns * steps * (1e-6 if equation.functions else 1e-7)
    return unknowns * steps * (4e-6 if equation.functions else 1e-6)


def resolution(
    leg: Leg, logs: np.ndarray, level: int, tol: float, before: Sequence[Zone] = ()
) -> Resolution:
    """`logs` are the log-spots (n, assets), and `before` is where the previous level saw exercise
    begin.
    """
    slack = min(tol, 1e-3) * 1e-2 / 4**level
    return replace(_resolution(leg, logs, level, tol, before), slack=slack)


def _resolution(
    leg: Leg, logs: np.ndarray, level: int, tol: float, before: Sequence[Zone]
) -> Resolution:
    deviations = math.sqrt(2 * math.log(10 / min(tol, 1e-3))) + 0.4 * level
    places = logs + np.array(speeds(leg)) * leg.maturity
    if isinstance(leg.model, TwoAssets):
        return _two_assets(leg, places, level, deviations)
    degree, density, steps, stages = _discretisation(leg, level, tol)
    ends = ends_of(leg, places[:, 0], level, deviations)
    pieces = leg.market.spot_pieces(ends) if leg.market.local else None
    nodes = _log_spots(leg, places[:, 0], ends, pieces, density, before)
    times = step_times(leg, steps, level)
    if pieces is not None:
        lost_at = pieces.worst if pieces.hidden > tol else None
        runaway = explodes(leg, ends[1], level)
        jumps = bool(pieces.slivers.any())
        return Resolution((nodes,), degree, times, stages, runaway, lost_at, jumps)
    if not isinstance(leg.model, Heston):
        return Resolution((nodes,), degree, times, stages)
    model, top = leg.model, leg.market.top_variance(deviations)
    # Zero flux leaves a layer at the top, which must not lie in the cell of today's variance.
    top = max(top, 4 * model.v0)
    low = min(max(model.v0, leg.market.variance(0.0) / 2), leg.market.variance(0.0))
    zones = [Zone(0, 0, low * 0.7), Zone(model.v0, model.v0, max(low, model.v0))]
    variances = graded(
        (0, top), zones, [], 0.9, top, density * (1.4 if leg.equation.american else 1)
    )
    return Resolution((nodes, variances), degree, times, stages)


def _discretisation(leg: Leg, level: int, tol: float) -> tuple[int, float, float, int]:
    """The degree, the density of cells, and the steps and stages in time."""
    if isinstance(leg.model, Heston):
        if leg.equation.american:
            return 3, 0.7 * 1.35**level, 6 * 1.4**level, 2
        return 4, 1.4 ** (level + (tol < 1e-4)), 3.6 * 1.3**level, 4
    if leg.equation.american:
        # The first level only finds the exercise boundary. The later ones get more steps.
        scale = (1e-5 / min(max(tol, 1e-6), 1e-4)) ** 0.25
        return (3, 0.8, 8, 2) if level == 0 else (3, scale * 2**level, 16 * scale, 2)
    return min(6 + 2 * level, 8), 1.2 * 1.6 ** max(level - 1, 0), 4.6 * 1.3**level, 4


def _log_spots(
    leg: Leg,
    places: np.ndarray,
    ends: tuple[float, float],
    pieces: Pieces | None,
    density: float,
    before: Sequence[Zone],
) -> np.ndarray:
    market, maturity, (low, high) = leg.market, leg.maturity, ends
    drift, spread = drifts(leg)[0] - speeds(leg)[0], market.spread
    marks = [*leg.kinks, *([] if leg.barrier is None else [leg.barrier])]
    largest = max(2.0, spread) if pull(leg) else np.inf
    behind, ahead = sorted([0, -drift * maturity])
    zones = [
        Zone(m + behind - market.wander, m + ahead + market.wander, 0.9 * market.width(m))
        for m in marks
        if low - 9 * spread < m < high + 9 * spread
    ]
    # The spot itself varies like exp(x), wherever it matters.
    zones += [Zone(places.min(), places.max(), 1.5), Zone(0, 0, max(1.5, spread / 2))]
    # Zero flux leaves a layer at each end, which would spoil the Greeks if it were not resolved.
    zones += [Zone(place, place, 2 * market.width(place)) for place in (places.min(), places.max())]
    layer = spread**2 / maturity / max(abs(drift), 1e-300)
    if leg.barrier is not None:
        # Heston's variance may be far below its mean, and the layer with it.
        thinnest = market.width(leg.barrier) / 15 if isinstance(leg.model, Heston) else layer
        if market.curves:
            variances, carries = market.profile
            thinnest = np.clip((variances / (np.abs(carries) + 1e-300)).min(), spread / 1e3, None)
        size = min(0.6 * market.width(leg.barrier), 1.5 * min(layer, thinnest))
        zones.append(Zone(leg.barrier, leg.barrier, size))
    if pieces is not None:
        # Where the volatility is huge the value is linear in the spot, which is exp(x).
        largest, edges = 3.0, pieces.edges
        zones += [Zone(a, b, b - a) for a, b in zip(edges, edges[1:]) if b - a < largest]
        marks += list(edges[1:-1])
    if leg.equation.functions:
        zones.append(Zone(places.min() - 2 * spread, places.max() + 2 * spread, spread))
    if leg.equation.american:
        width = 1 / (1 / market.width(0.0) + 3 / layer + 1)
        fine = 0.3 if isinstance(leg.model, Heston) else 0.14
        zones += [Zone(kink, kink, fine * width / 2) for kink in leg.kinks]
        zones += [Zone(a, b, share * max(fine * width, (b - a) / 30)) for a, b, share in before]
        # In 1D these cells are cheap, and gamma converges only as the square of their size.
        share = 0.8 if isinstance(leg.model, Heston) else 0.3
        size = share * market.width(0.0) + np.ptp(places) / 20
        zones.append(Zone(places.min(), places.max(), size))
    return graded((low, high), zones, marks, 0.5, largest, density)


def _two_assets(leg: Leg, places: np.ndarray, level: int, deviations: float) -> Resolution:
    model, root = leg.model, math.sqrt(leg.maturity)
    assert isinstance(model, TwoAssets)
    widths = root * np.array(model.volatilities)
    farthest = farthest_reach(leg, level)
    left = np.abs(np.subtract(drifts(leg), speeds(leg))).max() * leg.maturity
    extra = min(max(leg.growth * widths.max() ** 2, left), farthest)
    degree, density = min(5 + level, 6), 0.8 * 1.3**level
    times = even_times(leg, 4.6 * 1.3**level * (1 + extra / widths.max() / 3))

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
            degree, density = 2, 1.5**level
            times = even_times(leg, 5 * 1.4**level)
        lines = [
            axis(p, w, w, Zone(p.min() - w, p.max() + w, w), 1.1**level)
            for p, w in zip(places.T, widths)
        ]
        if leg.equation.american:
            return Resolution(tuple(map(np.array, lines)), degree, times, 2)
        return Resolution((), degree, times, 4, triangles=rectangle(lines[0], lines[1]))
    # The payoff bends along m = 0 and d = 0, with m the extreme of the log-spots and d their gap.
    gap = math.sqrt(
        max(widths @ widths - 2 * model.correlation * widths.prod(), 1e-8 * widths @ widths)
    )
    if gap > 0.7 * widths.min():
        # With the same lines along both axes, the triangles' diagonals follow d = 0.
        same = axis(places, min(gap, widths.min()), widths.max(), Zone(0, 0, widths.max()))
        return Resolution((), degree, times, 4, triangles=rectangle(same, same))
    side = 1 if leg.kind == "max" else -1
    extremes = axis(
        side * (side * places).max(axis=1), widths.min(), widths.max(), Zone(0, 0, widths.max())
    )
    grid = rectangle(extremes, axis(places[:, 0] - places[:, 1], gap, gap, Zone(0, 0, gap)))
    m, d = grid.points.T
    points = np.column_stack(
        [m + side * np.minimum(side * d, 0), m - side * np.maximum(side * d, 0)]
    )
    return Resolution((), degree, times, 4, triangles=Mesh(points, grid.cells))
