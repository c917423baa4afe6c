"""Kratos's .mdpa files: blocks between Begin and End."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import kinds, plaintext
from weakform.mesh.files.completion import in_vtk_order
from weakform.mesh.files.contents import Contents, Group, Labels, joined
from weakform.mesh.files.kinds import KINDS
from weakform.mesh.files.stream import Ragged, Stream

_DIMENSIONS = {
    "point": 0,
    "line(?!ar)|truss|beam|cable": 1,
    "triangle|quadrilateral|surface|shell|membrane": 2,
}
"""What the name of a type says of its cells, where "3D" only speaks of the space around them."""
_HEXAHEDRON = "01 12 23 03 04 15 26 37 45 56 67 47 0123 0145 1256 2367 0347 4567 01234567"
_LISTS = ("nodes", "elements", "conditions", "geometries")
_STATEMENT = rb"^[ \t]*(begin|end)[ \t]+(\w+)(.*)"


def read_kratos(data: bytes, path: Path) -> Contents:
    stream = Stream(re.sub(rb"//.*", b"", plaintext.normalised(data)))
    contents, parts = Contents(stream.end()), list[str]()
    labels: dict[str, list[np.ndarray]] = {name: [] for name in _LISTS}
    numbers: dict[str, list[np.ndarray]] = {name: [] for name in _LISTS}
    members: list[tuple[list[str], str, np.ndarray, str]] = []
    while match := stream.seek(_STATEMENT):
        begins, block, name = (
            match[1].lower() == b"begin",
            match[2].decode().lower(),
            match[3].decode().strip(),
        )
        place, listed = f"from {stream.place()}", block.removeprefix("submodelpart")
        stream.position = match.end()
        if block == "submodelpart":
            parts = [*parts, name] if begins else parts[:-1]
        elif begins and listed in _LISTS:
            end = re.compile(_STATEMENT, re.IGNORECASE | re.MULTILINE).search(
                stream.data, match.end()
            )
            if end is None:
                raise stream.truncated(f"End {block}")
            if listed != block:
                members.append((parts, listed, stream.until(end.start(), "i4"), place))
                continue
            rows = stream.lines(len(re.findall(rb"\S.*", stream.data[match.end() : end.start()])))
            labels[block].append(rows.integers(0, 1)[:, 0])
            if block == "nodes":
                numbers[block].append(len(contents.points) + np.arange(len(rows.lengths)))
                contents.points = np.vstack([contents.points, rows.reals(1, 3)])
            elif len(rows.lengths):
                nodes = Labels(joined(labels["nodes"]))
                numbers[block].append(_add_cells(contents, rows, name, block, nodes))
    known = {name: (Labels(joined(labels[name])), joined(numbers[name])) for name in _LISTS}
    for parts, listed, wanted, place in members:
        found = known[listed][0].find(wanted)
        if (found < 0).any():
            raise WeakformError(f"it is damaged ({place}): {wanted[found < 0][0]} is not defined.")
        # A part holds all that its own parts do.
        for depth in range(len(parts)):
            name = ".".join(parts[: depth + 1])
            contents.groups.append(Group(name, None, known[listed][1][found], listed == "nodes"))
    return contents


def _add_cells(
    contents: Contents, rows: Ragged, name: str, block: str, nodes: Labels
) -> np.ndarray:
    """A row has a label, a property unless it is a geometry, and nodes."""
    first = 1 if block == "geometries" else 2
    kind = _kind(name, block, int(rows.lengths.max()) - first, rows.place)
    points = nodes.of_cells(kind, rows.integers(first, KINDS[kind][1]), rows.place)
    if KINDS[kind][1] >= 20:
        points = in_vtk_order(contents.points, kind, points, _HEXAHEDRON)
    cells = contents.add(kind, points, rows.place)
    if block == "elements":
        contents.tag(cells, rows.integers(1, 1)[:, 0])
    return cells


def _kind(name: str, block: str, width: int, place: str) -> str:
    space = re.search(r"(?i)([23])D", name)
    dim = (int(space[1]) if space else 3) - (block == "conditions")
    dim = next(
        (implied for words, implied in _DIMENSIONS.items() if re.search(words, name.lower())), dim
    )
    dim = 3 if re.search("(?i)tetra|hexa|prism|pyramid", name) else min(dim, width - 1)
    for kind, (cell, size) in KINDS.items():
        if (cell.dim, size) == (dim, width):
            return kind
    what = {6: kinds.PRISMS, 15: kinds.PRISMS, 5: kinds.PYRAMIDS}.get(width) if dim == 3 else None
    raise kinds.unsupported(what or f"cells of the type {name[:80]!r}", place)
