"""A function of two variables on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from weakform.pictures.canvas import axes, label, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_surface(
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    names: Sequence[str | None],
    ax: Any,
    **options: Any,
) -> Axes:
    """A surface; on plane axes, a colour map. `values` has one row to each y."""
    ax = axes(ax, ax is None)
    if ax.name == "3d":
        style = {
            "cmap": "viridis",
            "rcount": len(y),
            "ccount": len(x),
            "antialiased": False,
            **options,
        }
        ax.plot_surface(*np.meshgrid(x, y), values, **style)
        ax.set_box_aspect(None, zoom=0.88)
    else:
        image = ax.pcolormesh(x, y, values, **{"shading": "gouraud", **options})
        ax.figure.colorbar(image, ax=ax, label=label(names[2] or "u"))
    name_axes(ax, names[: 3 if ax.name == "3d" else 2])
    return ax
