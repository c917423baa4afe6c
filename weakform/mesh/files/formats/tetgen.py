"""The files of TetGen and Triangle: .node and .ele, and beside them .face or .edge."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from weakform.elements.cells import SIMPLICES
from weakform.errors import WeakformError
from weakform.mesh.files import kinds, plaintext
from weakform.mesh.files.contents import Contents, Labels
from weakform.mesh.files.includes import companion
from weakform.mesh.files.stream import Ragged, Stream

_BETWEEN = {"triangle6": "12 02 01", "tetra10": "23 03 01 12 13 02"}


def read_tetgen(data: bytes, path: Path) -> Contents:
    def table(suffix: str) -> tuple[list[int], Ragged]:
        """The numbers after the count on the first line, and the rows."""
        name, content = path.with_suffix(suffix).name, data
        if suffix != path.suffix.lower():
            packed = path.with_name(f"{name}.gz")
            if packed.is_file() and not path.is_file():
                raise WeakformError(f"its other part is packed. Unpack {packed.name}.")
            content = companion(name, "its other part", path.parent).read_bytes()
        stream = Stream(plaintext.without_comments(plaintext.normalised(content), b"#"))
        try:
            head = stream.lines(1)
            count, *rest = head.integers(0, int(head.lengths[0]))[0].tolist()
            rows = stream.lines(max(count, 0))
            if stream.word():
                raise stream.damaged(f"more than the {count} rows that are announced follow")
        except WeakformError as error:
            raise WeakformError(f"in {name}, {error}") from None
        rows.place += f" of {name}"
        return [*rest, 0, 0], rows

    (dim, *_), rows = table(".node")
    if dim not in (2, 3):
        raise WeakformError(f"it is damaged ({rows.place}): its points have {dim} coordinates.")
    contents, nodes = Contents(rows.place, rows.reals(1, dim)), Labels(rows.integers(0, 1)[:, 0])

    def add(kind: str, rows: Ragged) -> np.ndarray:
        points = nodes.of_cells(kind, rows.integers(1, kinds.KINDS[kind][1]), rows.place)
        return contents.add(kind, points, rows.place, _BETWEEN.get(kind, ""))

    (width, attributes, *_), rows = table(".ele")
    if not (kind := kinds.of_size(SIMPLICES[dim], width)):
        raise kinds.unsupported(f"cells of {width} points", rows.place)
    cells = add(kind, rows)
    if attributes:
        contents.tag(cells, rows.integers(1 + width, 1)[:, 0])
    suffix = ".face" if dim == 3 else ".edge"
    if path.with_suffix(suffix).name.lower() in {
        sibling.name.lower() for sibling in path.parent.iterdir()
    }:
        (marked, *_), rows = table(suffix)
        if marked:
            markers = rows.integers(7 if kind == "tetra10" else 1 + dim, 1)[:, 0]
            facets = add(kinds.LINEAR[SIMPLICES[dim - 1]], rows)
            contents.tag(facets[markers != 0], markers[markers != 0])
    return contents
