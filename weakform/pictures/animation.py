"""A picture that is drawn anew for each of some times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from weakform.errors import WeakformError, optional_import
from weakform.files import PathLike, replacing, write_text

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

_FRAMES_A_SECOND = 12
_WRITERS = {".gif": "pillow", ".mp4": "ffmpeg", ".html": "html"}


def animation(
    draw: Callable[[int, Axes | None], Axes], titles: Sequence[str], path: PathLike | None
) -> FuncAnimation:
    """`draw` makes frame k on the given axes; on new ones, with all that stays the same."""
    library = optional_import("matplotlib.animation", "plot", "An animation")
    writer = None if path is None else _WRITERS.get(Path(path).suffix.lower(), "")
    if writer is not None and not library.writers.is_available(writer):
        cause = f"it needs the program {writer}" if writer else "that is no kind of animation"
        raise WeakformError(
            f"Cannot write {path}: {cause}. Names may end in {', '.join(_WRITERS)}."
        )
    ax: Any = draw(0, None)
    axes = "xyz" if ax.name == "3d" else "xy"
    limits = {f"{axis}lim": getattr(ax, f"get_{axis}lim")() for axis in axes}

    def show(k: int) -> None:
        ax.clear()
        draw(k, ax).set(**limits)
        ax.set_title(", ".join(filter(None, [titles[k], ax.get_title()])))

    class Animation(library.FuncAnimation):  # type: ignore[name-defined]
        def _repr_html_(self) -> str:
            return str(self.to_jshtml())

    show(0)
    # A layout that followed the titles would make the picture tremble.
    ax.figure.draw_without_rendering()
    ax.figure.set_layout_engine("none")
    made = Animation(ax.figure, show, len(titles), interval=1000 / _FRAMES_A_SECOND)
    if path is not None and writer == "html":
        write_text(path, made.to_jshtml())
    elif path is not None:
        with replacing(path) as temporary:
            made.save(temporary, writer=writer, fps=_FRAMES_A_SECOND)
    return made
