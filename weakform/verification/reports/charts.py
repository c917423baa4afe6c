"""The geometry of a chart on logarithmic axes, which a template draws as SVG."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

LEFT, RIGHT, TOP, BOTTOM = 62, 420, 14, 270


class Curve(NamedTuple):
    name: str
    points: list[tuple[float, float]]
    guide: list[tuple[float, float]]
    """The ends of a line with the expected slope."""
    slope: float | None


class Chart(NamedTuple):
    across: str
    upward: str
    curves: list[Curve]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, int]]
    """Each with its power of ten."""


def chart(
    sizes: Sequence[float],
    series: Mapping[str, Sequence[float]],
    slopes: Mapping[str, float],
    across: str,
    upward: str = "error",
) -> Chart | None:
    """Values that have no logarithm are left out."""
    kept = {
        name: np.log10([(h, e) for h, e in zip(sizes, values) if 0 < e < math.inf])
        for name, values in series.items()
    }
    kept = {name: points for name, points in kept.items() if len(points) > 1}
    if not kept:
        return None
    guides = {
        name: points[-1] + [[0, -0.25], [run, slopes[name] * run - 0.25]]
        for name, points in kept.items()
        if math.isfinite(slopes.get(name, math.nan))
        for run in [(points[0, 0] - points[-1, 0]) * 0.6]
    }
    x, y = np.concatenate([*kept.values(), *guides.values()]).T
    low, high, margin = math.floor(y.min()), math.floor(y.max()) + 1, np.ptp(x) / 16 + 1e-9

    def across_at(value: float) -> float:
        return round(
            float(np.interp(value, [x.min() - margin, x.max() + margin], [LEFT, RIGHT])), 1
        )

    def up_at(value: float) -> float:
        return round(float(np.interp(value, [low, high], [BOTTOM, TOP])), 1)

    def placed(points: np.ndarray) -> list[tuple[float, float]]:
        return [(across_at(a), up_at(b)) for a, b in points]

    curves = [
        Curve(name, placed(points), placed(guides.get(name, points[:0])), slopes.get(name))
        for name, points in kept.items()
    ]
    shown = [h for h in sizes[:: 1 + len(sizes) // 8] if x.min() <= math.log10(h) + 1e-9]
    x_ticks = [
        (across_at(math.log10(h)), f"{h:.2g}") for h in shown if math.log10(h) < x.max() + 1e-9
    ]
    y_ticks = [(up_at(k), k) for k in range(low, high + 1, 1 + (high - low) // 9)]
    return Chart(across, upward, curves, x_ticks, y_ticks)
