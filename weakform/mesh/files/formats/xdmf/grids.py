"""The grids of an XDMF file: one mesh, its pieces, and grids that tag some of its cells."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import joining, kinds, markup, tags
from weakform.mesh.files.contents import Contents, Group, by_value
from weakform.mesh.files.formats.vtk import cells as vtk
from weakform.mesh.files.formats.xdmf.document import Document
from weakform.mesh.files.includes import MAX_DEPTH, Nesting
from weakform.mesh.files.kinds import KINDS
from weakform.mesh.files.markup import Node
from weakform.mesh.files.stream import record_starts

_TYPES = (
    ("polyvertex", 1, 2, 1), ("polyline", 2, 4, 2), ("polygon", 3, 7, 0), ("tri(angle)?", 4, 5, 3),
    ("quad(rilateral)?", 5, 9, 4), ("tet(rahedron)?", 6, 10, 4), ("pyramid", 7, 14, 5),
    ("wedge", 8, 13, 6), ("hex(ahedron)?", 9, 12, 8), ("polyhedron", 16, 42, 1),
    ("edge_3", 34, 21, 3), ("quad(rilateral)?_9", 35, 28, 9), ("tri(angle)?_6", 36, 22, 6),
    ("quad(rilateral)?_8", 37, 23, 8), ("tet(rahedron)?_10", 38, 24, 10),
    ("pyramid_13", 39, 27, 13), ("wedge_15", 40, 26, 15), ("wedge_18", 41, 32, 18),
    ("hex(ahedron)?_20", 48, 25, 20), ("hex(ahedron)?_27", 50, 29, 27),
)  # fmt: skip
"""The name, the code in a mixed topology, VTK's type, and the number of points."""
_BY_CODE = {code: (vtk_code, width) for _, code, vtk_code, width in _TYPES}
_SCALARS = ("", "scalar", "none", "matrix")
_COUNTED = (1, 2, 3)
"""In a mixed topology, the number of points follows these codes."""


@dataclass
class _Piece:
    """The grids that share one list of points."""

    contents: Contents
    names: tuple[str, ...]
    top: Node
    tagged: dict[int, np.ndarray] = field(default_factory=dict)
    """By dimension, the tags of the first grid that has any."""


_Pieces = dict[tuple[int, bytes], dict[tuple[str, ...], _Piece]]
"""By their points, and by their names."""


def read_xdmf(data: bytes, path: Path) -> Contents:
    document = Document(data, (path.resolve(),), Nesting())
    pieces: _Pieces = {}
    warnings: list[str] = []
    names = _names(document.root)
    for domain in document.children(document.root, "domain"):
        for top in document.children(domain, "grid"):
            for within, grid in _uniform(document, top, (), warnings, 0):
                piece = _piece(pieces, _points(document, grid), within, top)
                _add_grid(document, grid, piece, names)
    found = [(part.names, part.contents) for alike in pieces.values() for part in alike.values()]
    contents = joining.united(found, "from line 1")
    contents.warnings += warnings
    return contents


def _uniform(
    document: Document, grid: Node, names: tuple[str, ...], warnings: list[str], depth: int
) -> Iterator[tuple[tuple[str, ...], Node]]:
    """The grids that have cells, with their names inside collections. Of a series, the first."""
    if depth > MAX_DEPTH:
        raise grid.damaged("its references form a loop")
    if grid.word("gridtype") == "subset":
        warnings.append(f"The subset at {grid.place} was left out.")
    elif grid.word("gridtype") not in ("collection", "tree"):
        yield names, grid
    elif grid.word("collectiontype") == "temporal":
        steps = document.children(grid, "grid")
        for step in steps[:1]:
            yield from _uniform(document, step, names, warnings, depth + 1)
        ends = [end for end in steps[:1] + steps[1:][-1:] if document.children(end, "geometry")]
        points = [_points(document, end) for end in ends]
        if len(ends) == 2 and not np.array_equal(points[0], points[1]):
            warnings.append("Its mesh changes with time. This is the first.")
    else:
        for child in document.children(grid, "grid"):
            named = (*names, *filter(None, [child.attributes.get("name")]))
            yield from _uniform(document, child, named, warnings, depth + 1)


def _piece(pieces: _Pieces, points: np.ndarray, names: tuple[str, ...], top: Node) -> _Piece:
    key = points.shape[1], points.tobytes()
    if pieces and key not in pieces:
        first = next(known for alike in pieces.values() for known in alike.values())
        if first.top is not top:
            raise WeakformError(
                f"it holds several meshes, at {first.top.place} and {top.place}. Save each in a "
                "file of its own, or make them pieces of a spatial collection."
            )
    piece = _Piece(Contents(f"from {top.place}", points), names, top)
    return pieces.setdefault(key, {}).setdefault(names, piece)


def _names(root: Node) -> dict[tuple[int, int], str]:
    """The names of tags, by dimension and tag, as meshio defines them."""
    names = {}
    for node in root.descendants():
        if node.tag == "information" and node.text.strip().startswith("<main"):
            for entry in markup.parse(node.text.encode()).children("map"):
                for tag in entry.numbers("i8").tolist():
                    names[entry.count("dim"), tag] = entry.attributes.get("key", "")
    return names


def _lattice(topology: Node) -> list[int] | None:
    """The counts of points of a structured grid, with the fastest first."""
    if not topology.word("topologytype", "type").endswith("mesh"):
        return None
    name = "dimensions" if "dimensions" in topology.attributes else "numberofelements"
    shape = topology.vector(name, None, "i8").tolist()[::-1]
    if not 1 <= len(shape) <= 3:
        raise topology.damaged("it needs one to three Dimensions")
    vtk.lattice_size(shape, topology.place)
    return list(shape)


def _points(document: Document, grid: Node) -> np.ndarray:
    geometry = document.child(grid, "geometry")
    layout = geometry.word("geometrytype", "type") or "xyz"
    arrays = [
        document.values(item).astype(float) for item in document.children(geometry, "dataitem")
    ]
    sizes, shape = [len(array) for array in arrays], _lattice(document.child(grid, "topology"))
    if shape:
        document.nesting.generate(vtk.lattice_size(shape, geometry.place), geometry.place)
    if layout in ("xyz", "xy", "x") and len(sizes) == 1 and sizes[0] % len(layout) == 0:
        points = arrays[0].reshape(-1, len(layout))
    elif layout in ("x_y_z", "x_y") and sizes == sizes[:1] * len(layout.split("_")) and sizes:
        points = np.column_stack(arrays)
    elif layout in ("vxvyvz", "vxvy") and sizes == shape:
        points = vtk.lattice_points(arrays)
    elif layout.startswith("origin_") and shape and sizes == [len(shape)] * 2:
        points = arrays[0][::-1] + arrays[1][::-1] * vtk.lattice_points([*map(np.arange, shape)])
    else:
        raise geometry.damaged(f"its data do not make points of the type {layout[:40]}")
    if shape and vtk.lattice_size(shape, geometry.place) != len(points):
        raise geometry.damaged("its points do not fit the Dimensions of the topology")
    for name in ("origin", "offset"):
        if geometry.word(name) and geometry.vector(name, None, "f8").any():
            raise WeakformError(
                f"its geometry has an {name} ({geometry.place}), which is not supported. Add it "
                "to the points."
            )
    return points


def _cells(document: Document, topology: Node) -> vtk.Cells:
    place, name = f"at {topology.place}", topology.word("topologytype", "type")
    if shape := _lattice(topology):
        return vtk.lattice_cells(shape, place)
    item = document.child(topology, "dataitem")
    values = document.values(item)
    if not tags.is_whole(values):
        raise item.damaged("its cells have points that are not whole numbers")
    values = values.astype(np.int64)
    base = topology.count("baseoffset") if topology.word("baseoffset") else 0
    if name == "mixed":
        starts = _mixed(values, place)
        counted = np.isin(values[starts], _COUNTED)
        table = np.zeros(max(_BY_CODE) + 1, dtype=np.int64)
        table[list(_BY_CODE)] = [vtk_code for vtk_code, _ in _BY_CODE.values()]
        lengths = np.diff(starts, append=len(values)) - 1 - counted
        return table[values[starts]], starts + 1 + counted, lengths, values - base
    known = [(code, width) for pattern, _, code, width in _TYPES if re.fullmatch(pattern, name)]
    if not known:
        higher = re.search(r"_\d+$", name)
        raise kinds.unsupported(
            kinds.HIGH_ORDER if higher else f"cells of the type {name!r}", place
        )
    (code, width), given = known[0], document.shape(item)
    if name.startswith("poly"):
        width = given[1] if len(given) == 2 else width
        width = topology.count("nodesperelement") if topology.word("nodesperelement") else width
    if width < 1 or len(values) % width or given[1:] not in ([], [width]):
        raise item.damaged(f"its data do not make rows of {width} points")
    rows = values.reshape(-1, width) - base
    if topology.word("order"):
        order = topology.vector("order", width, "i8")
        if sorted(order.tolist()) != list(range(width)):
            raise topology.damaged("its Order must list each point of a cell once")
        rows = rows[:, order]
    return vtk.uniform(code, rows)


def _mixed(values: np.ndarray, place: str) -> np.ndarray:
    def length(code: int, following: int) -> int:
        if code not in _BY_CODE or code == 16:
            what = kinds.POLYHEDRA if code == 16 else f"cells of XDMF's type {code}"
            raise kinds.unsupported(what, place)
        return 2 + following if code in _COUNTED else 1 + _BY_CODE[code][1]

    return record_starts(values, [0, 1], length, place)


def _add_grid(
    document: Document, grid: Node, piece: _Piece, names: dict[tuple[int, int], str]
) -> None:
    contents, topology = piece.contents, document.child(grid, "topology")
    contents.lattice = _lattice(topology) is not None
    first, known, cells = contents.size, len(contents.blocks), _cells(document, topology)
    origins = vtk.add_cells(contents, cells, f"at {topology.place}")
    numbers, blocks = first + np.arange(len(origins)), contents.blocks[known:]
    dims = np.repeat(
        [KINDS[block.kind][0].dim for block in blocks], [len(block.rows) for block in blocks]
    )
    data = {}
    for attribute in document.children(grid, "attribute"):
        if (
            attribute.word("center") == "cell"
            and attribute.word("attributetype", "type") in _SCALARS
        ):
            values = document.values(document.child(attribute, "dataitem"))
            if len(values) == len(cells[0]):
                data[attribute.attributes.get("name", "")] = values
    if (chosen := tags.chosen(data, contents)) is not None:
        for dim, rows in by_value(dims):
            cell_tags = chosen[origins[rows]]
            named = {tag: name for (d, tag), name in names.items() if d == dim}
            if piece.tagged.setdefault(dim, cell_tags) is cell_tags:
                contents.tag(numbers[rows], cell_tags, named)
                continue
            # The tags of a second grid may mean something else.
            prefix = grid.attributes.get("name", "grid")
            contents.groups += [
                Group(f"{prefix} {tag}", None, numbers[rows[places]])
                for tag, places in by_value(cell_tags)
            ]
    for subset in document.children(grid, "set"):
        _add_set(document, subset, contents, numbers, origins, len(cells[0]))


def _add_set(
    document: Document,
    node: Node,
    contents: Contents,
    numbers: np.ndarray,
    origins: np.ndarray,
    count: int,
) -> None:
    name, kind = node.attributes.get("name", "set"), node.word("settype", "type")
    if kind not in ("node", "cell"):
        contents.warnings.append(f"The set {name!r} is not of nodes or cells, and was left out.")
        return
    members = document.values(document.child(node, "dataitem"))
    bound = len(contents.points) if kind == "node" else count
    if not tags.is_whole(members) or ((members < 0) | (members >= bound)).any():
        raise node.damaged(f"its members must be whole numbers below {bound}")
    members = members.astype(np.int64) if kind == "node" else numbers[np.isin(origins, members)]
    contents.groups.append(Group(name, None, members, kind == "node"))
