"""A field over its kept times, on scales that stay the same."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from weakform.files import PathLike
from weakform.pictures.animation import animation
from weakform.pictures.canvas import label
from weakform.runtime.fields.drawn import Drawn
from weakform.runtime.fields.plotting import magnification, plot_field

_MOST = 90
"""The percentile of the arrows that gives their scale. A brief peak would make the rest vanish."""
Scene = tuple[Drawn, dict[str, Any]]
"""A field, and the options of `plot_field`."""


def animate(
    scene_at: Callable[[float], Scene],
    times: np.ndarray,
    clock: str,
    path: PathLike | None,
    most: int,
) -> Any:
    """The frames are the kept times that are nearest to `most` equally spaced ones."""
    if len(times) > most:
        even = np.linspace(times[0], times[-1], most)
        times = times[np.unique([np.abs(times - time).argmin() for time in even])]
    scenes = [scene_at(time) for time in times.tolist()]
    ends = [(sizes.min(), sizes.max()) for f, _ in scenes for sizes in [f.size(f.values)]]
    low, high, (field, options) = np.min(ends), np.max(ends), scenes[0]
    curve = field.mesh.dim == 1 or options.get("line") is not None
    shared: dict[str, object] = {} if curve or "norm" in options else {"vmin": low, "vmax": high}
    moves = [own["deformed"] for _, own in scenes if "deformed" in own]
    if moves:
        shared["scale"] = magnification(max(moves, key=lambda move: np.abs(move.values).max()))

    arrows = [own["arrows"] for _, own in scenes if "arrows" in own]
    longest = max((np.percentile(each.size(each.values), _MOST) for each in arrows), default=0.0)

    def draw(k: int, ax: Any) -> Any:
        bar = {} if curve or ax is None else {"colorbar": False}
        made = plot_field(scenes[k][0], ax, longest, **{**shared, **scenes[k][1], **bar})
        if ax is None and curve and high > low:
            made.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
        if ax is None and moves:
            reach = options.get("scale") or shared["scale"]
            shifts = np.hstack([reach * move.values for move in moves])
            first = field.mesh.points.min(axis=0) + np.minimum(shifts.min(axis=1), 0)
            last = field.mesh.points.max(axis=0) + np.maximum(shifts.max(axis=1), 0)
            made.set(**{f"{axis}lim": ends for axis, *ends in zip("xyz", first, last)})
        return made

    return animation(draw, [f"{label(clock)} = {time:.4g}" for time in times], path)
