"""What a notebook shows of an object: a picture, or a table."""

from __future__ import annotations

import html
import importlib.util
import io
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 200_000
"""With more, drawing takes many seconds, which nobody has asked for."""
_COLUMNS = 3


def png(panels: Sequence[Callable[[Axes], object]], dim: int, cells: int) -> bytes | None:
    """None leaves the notebook with the text. Pyplot does not hear of the figure."""
    if cells > _MOST_CELLS or importlib.util.find_spec("matplotlib") is None:
        return None
    from matplotlib.figure import Figure

    rows, columns = -(-len(panels) // _COLUMNS), min(len(panels), _COLUMNS)
    figure, stream = Figure((5.2 * columns, 3.9 * rows), layout="constrained"), io.BytesIO()
    for k, draw in enumerate(panels):
        draw(figure.add_subplot(rows, columns, k + 1, projection="3d" if dim == 3 else None))
    figure.savefig(stream, format="png", dpi=90, bbox_inches="tight")
    return stream.getvalue()


def table(rows: Sequence[Sequence[str]], caption: str = "") -> str:
    """In HTML. The first row is the head."""
    lines = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th", *["td"] * len(rows)])
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table>{f'<caption>{html.escape(caption)}</caption>' * bool(caption)}{body}</table>"
