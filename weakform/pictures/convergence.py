"""Errors on logarithmic axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from weakform.pictures.canvas import axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_convergence(
    sizes: Sequence[float],
    curves: Mapping[str, Sequence[float]],
    slopes: Mapping[str, float],
    across: str,
    ax: Axes | None,
) -> Axes:
    """Each distinct slope is drawn once, as a dashed line under the curve that should have it."""
    ax, x, drawn = axes(ax), np.array(sizes, dtype=float), set()
    for name, errors in curves.items():
        # An error of zero has no logarithm, so it is drawn at the rounding of the largest.
        y = np.array(errors, dtype=float)
        y[y <= 0] = np.finfo(float).eps * (y.max() or 1.0)
        (line,) = ax.loglog(x, y, "o-", markersize=4, label=plain(name))
        if name in slopes and slopes[name] not in drawn:
            drawn.add(slope := slopes[name])
            ax.loglog(
                x,
                y[-1] / 2 * (x / x[-1]) ** slope,
                "--",
                color=line.get_color(),
                linewidth=1,
                label=f"slope {slope:g}",
            )
    ax.set(xlabel=across, ylabel="error")
    ticks = np.unique([float(f"{size:.2g}") for size in np.geomspace(x[0], x[-1], min(len(x), 5))])
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.grid(True, alpha=0.3)
    ax.legend()
    return ax
