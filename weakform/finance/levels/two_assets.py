"""The meshes and steps for two assets."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from weakform.finance.levels.choice import Resolution
from weakform.finance.levels.domain import drifts, farthest_reach, speeds
from weakform.finance.levels.folded import folded, unfolded
from weakform.finance.levels.grading import Zone, graded
from weakform.finance.levels.steps import even_shares
from weakform.finance.models import TwoAssets
from weakform.finance.problems.legs import Leg
from weakform.mesh.builders import rectangle
from weakform.mesh.mesh import Mesh

_MOST_KINKS = 8


def for_two_assets(leg: Leg, places: np.ndarray, level: int, deviations: float) -> Resolution:
    model, american = leg.model, leg.equation.american
    assert isinstance(model, TwoAssets)
    widths, farthest = (
        math.sqrt(leg.maturity) * np.array(model.volatilities),
        farthest_reach(leg, level),
    )
    left = np.abs(np.subtract(drifts(leg), speeds(leg))).max() * leg.maturity
    extra = min(max(leg.growth * widths.max() ** 2, left), farthest)
    degree, density = min(5 + level, 6), 0.8 * 1.3**level
    steps = 4.6 * 1.3**level * (1 + extra / widths.max() / 3)
    if american:
        degree, density, steps = (
            (3, 0.85 * 1.35**level, 6 * 1.55**level)
            if leg.ridge
            else (2, 1.5**level, 5 * 1.5**level)
        )
    times = leg.maturity * even_shares(leg, steps)

    def axis(
        values: np.ndarray,
        narrow: float,
        wide: float,
        zone: Zone,
        fine: float = 1.0,
        kinks: Sequence[float] = (0.0,),
    ) -> np.ndarray:
        reach = min(deviations * wide + extra, farthest)
        zones = [
            zone,
            Zone(values.min(), values.max(), min(1.5, max(3 * wide, np.ptp(values) / 6))),
        ]
        ends = min(values.min(), zone.start) - reach, max(values.max(), zone.end) + reach
        zones += [Zone(kink, kink, min(narrow, 1.5)) for kink in kinks]
        return graded(ends, zones, kinks, 0.5, np.inf, density * fine)

    if not leg.ridge:
        lines = tuple(
            axis(p, w, w, Zone(p.min() - w, p.max() + w, w), 1.1**level)
            for p, w in zip(places.T, widths)
        )
        if american:
            return Resolution(lines, degree, times, 2)
        return Resolution((), degree, times, 4, triangles=rectangle(list(lines[0]), list(lines[1])))
    variance = widths @ widths
    gap = math.sqrt(max(variance - 2 * model.correlation * widths.prod(), 1e-8 * variance))
    if gap > 0.7 * widths.min() and not american:
        # With the same lines along both axes, the triangles' diagonals follow the ridge.
        same = list(axis(places, min(gap, widths.min()), widths.max(), Zone(0, 0, widths.max())))
        return Resolution((), degree, times, 4, triangles=rectangle(same, same))
    m, d = folded(leg.ridge, *places.T)
    if american:
        # An exercise region may be a wedge around the ridge.
        near = Zone(min(m.min(), 0), max(m.max(), 0), max(widths.mean(), np.ptp([*m, 0]) / 8))
        across = Zone(min(d.min(), 0), max(d.max(), 0), max(gap, np.ptp([*d, 0]) / 8))
        lines = (
            axis(m, 0.35 * widths.min(), widths.max(), near, kinks=leg.kinks[:_MOST_KINKS]),
            axis(d, 0.25 * min(gap, widths.mean()), gap, across),
        )
        return Resolution(lines, degree, times, 2, ridge=leg.ridge)
    extremes = axis(m, widths.min(), widths.max(), Zone(0, 0, widths.max()))
    grid = rectangle(list(extremes), list(axis(d, gap, gap, Zone(0, 0, gap))))
    points = np.column_stack(unfolded(leg.ridge, *grid.points.T))
    return Resolution((), degree, times, 4, triangles=Mesh(points, grid.cells))
