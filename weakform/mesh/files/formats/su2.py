"""SU2's native files: lines of KEY= value, each followed by its table."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import plaintext
from weakform.mesh.files.contents import Contents, Group, by_value, joined
from weakform.mesh.files.formats.vtk import cells as vtk
from weakform.mesh.files.kinds import KINDS
from weakform.mesh.files.stream import Stream, quoted

_KEY = rb"^[ \t]*([a-z]\w*)[ \t]*="


def read_su2(data: bytes, path: Path) -> Contents:
    stream = Stream(plaintext.without_comments(plaintext.normalised(data), b"%", b"#"))
    contents, dim, tag, name = Contents(stream.end()), 0, 0, None
    announced = markers = 0
    while match := stream.seek(_KEY):
        key, stream.position = match[1].decode().lower(), match.end()
        if key == "nzone" and (zones := stream.count()) > 1:
            raise WeakformError(
                f"it holds {zones} zones ({stream.place()}), which are separate meshes. Save each "
                "in a file of its own."
            )
        if key == "ndime":
            dim = stream.count()
        elif key == "nmark":
            announced = stream.count()
        elif key == "marker_tag":
            name = stream.line().strip("\"'")
            numbered = re.fullmatch(r"-?\d{1,18}", name, re.ASCII)
            tag, name = (int(name), None) if numbered else (tag + 1, name or None)
        elif key in ("npoin", "nelem", "marker_elems"):
            count = stream.count()
            stream.line()
            if key != "npoin":
                cells, markers = _cells(stream, count, contents), markers + (key != "nelem")
                name_and_tag = (None, 0) if key == "nelem" else (name, tag)
                contents.groups.append(Group(*name_and_tag, cells, listed=key != "nelem"))
            elif dim not in (2, 3):
                raise stream.damaged("NDIME= 2 or 3 must come before the points")
            else:
                contents.points = stream.lines(count).reals(0, dim)
            if (word := stream.peek()) and not word[0].isalpha():
                stream.word()
                raise stream.damaged(f"{quoted(word)} follows the {count} rows that {key} counts")
    if markers != announced:
        raise WeakformError(
            f"it is truncated or damaged: it announces {announced} markers, and has {markers} "
            f"{stream.end()}."
        )
    # Named markers are also found by their places, unless a marker is called by that number.
    taken = {group.tag for group in contents.groups if group.name is None and group.listed}
    contents.groups = [
        replace(marker, tag=None) if marker.name and marker.tag in taken else marker
        for marker in contents.groups
    ]
    return contents


def _cells(stream: Stream, count: int, contents: Contents) -> np.ndarray:
    """Each row is a cell type of VTK and its points, perhaps followed by its number."""
    lines, numbers = stream.lines(count), []
    for code, rows in by_value(lines.integers(0, 1)[:, 0]):
        kind = vtk.kind_of(code, lines.place)
        numbers.append(contents.add(kind, lines.integers(1, KINDS[kind][1], rows), lines.place))
    return joined(numbers)
