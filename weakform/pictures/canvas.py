"""Axes to draw on, and labels for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from weakform.errors import WeakformError, optional_import
from weakform.pointwise import DEFAULT_COORDINATES
from weakform.text import latex_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from mpl_toolkits.mplot3d import Axes3D


def axes(ax: Axes | None, solid: bool = False) -> Axes:
    if ax is None:
        pyplot = optional_import("matplotlib.pyplot", "plot", "Plotting")
        return pyplot.figure(layout="constrained").add_subplot(projection="3d" if solid else None)
    if not hasattr(ax, "add_collection") or (solid and ax.name != "3d"):
        kind = 'axes with projection="3d"' if solid else "axes"
        raise WeakformError(f"This picture needs matplotlib {kind}, not {ax!r}.")
    return ax


def label(name: str) -> str:
    """A symbol as mathematics; any other name as plain text."""
    latex = latex_name(name)
    return plain(name) if latex.startswith(r"\text{") else f"${latex}$"


def plain(text: str) -> str:
    return " " * text.startswith("_") + text.replace("$", r"\$")


def name_axes(ax: Axes, names: Sequence[str | None]) -> None:
    for axis, name in zip(DEFAULT_COORDINATES, names):
        getattr(ax, f"set_{axis}label")(label(name or axis))


def frame_body(ax: Axes3D, points: np.ndarray) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    ax.set_box_aspect(high - low, zoom=0.88)


def frame_plane(ax: Axes, points: np.ndarray) -> None:
    width, height = np.ptp(points, axis=0)
    ax.autoscale_view()
    ax.set_aspect("equal" if 0.1 < width / height < 10 else "auto")
