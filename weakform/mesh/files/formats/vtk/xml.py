"""VTK's XML files: grids of every kind, in pieces, in parallel files, or in blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import joining, plaintext, tags
from weakform.mesh.files.contents import Contents
from weakform.mesh.files.formats.vtk import cells as vtk
from weakform.mesh.files.formats.vtk import grid
from weakform.mesh.files.formats.vtk.arrays import TYPES, Arrays
from weakform.mesh.files.includes import Nesting, companion
from weakform.mesh.files.markup import Node

_LATTICES = ("structuredgrid", "rectilineargrid", "imagedata")
_DATASETS = ("unstructuredgrid", "polydata", *_LATTICES)
_POLYS = dict(zip(("verts", "lines", "polys", "strips"), grid.POLY_TYPES))

Read = TypeVar("Read")
PieceReader = Callable[[Arrays, Node, Node], Read]


def read_xml(data: bytes, path: Path) -> Contents:
    pieces = list(pieces_of(data, path, _dataset))
    return joining.united(pieces, pieces[-1][1].place if pieces else "from line 1")


def pieces_of(
    data: bytes, path: Path, read: PieceReader[Read], last: bool = False
) -> Iterator[tuple[tuple[str, ...], Read]]:
    """Each with the names of the blocks that hold it. A series may be taken at its `last` time."""
    return _pieces(data, (path.resolve(),), Nesting(), read, last)


def _pieces(
    data: bytes, chain: tuple[Path, ...], nesting: Nesting, read: PieceReader[Read], last: bool
) -> Iterator[tuple[tuple[str, ...], Read]]:
    arrays = Arrays(plaintext.normalised(data) if plaintext.wide_encoding(data) else data)
    kind = arrays.root.word("type")
    whole = arrays.root.child(kind)
    for piece in whole.children("piece") if kind in _LATTICES else ():
        shape = vtk.extent(piece.vector("extent", 6, "i8"))[1]
        nesting.generate(vtk.lattice_size(shape, piece.place), piece.place)
    if kind in _DATASETS:
        for piece in whole.children("piece"):
            yield (), read(arrays, whole, piece)
        return
    for names, node in _members(whole, (), last):
        name = node.attributes.get("source") or node.attributes["file"]
        path = companion(name, node.place, chain[-1].parent)
        inner = nesting.enter(path, chain, node.place)
        try:
            pieces = list(_pieces(path.read_bytes(), inner, nesting, read, last))
        except WeakformError as error:
            raise WeakformError(f"in its piece {name}, {error}") from None
        yield from (((*names, *more), piece) for more, piece in pieces)


def _members(
    node: Node, names: tuple[str, ...], last: bool
) -> Iterator[tuple[tuple[str, ...], Node]]:
    """The files that a parallel file, a collection or a tree of blocks names."""
    if node.tag not in ("block", "piece", "partitions", "collection", "vtkmultiblockdataset") and (
        node.tag[1:] not in _DATASETS and not node.tag.startswith("vtkpartitioned")
    ):
        raise WeakformError(
            f"it holds a VTK dataset of the kind {node.tag} ({node.place}), which is not "
            "supported. Save it as an unstructured grid."
        )
    times = [*dict.fromkeys(child.attributes.get("timestep") for child in node.children("dataset"))]
    if len(times) > 1 and not last:
        raise WeakformError(
            f"it is a series of {len(times)} times ({node.place}), each with a mesh of its own. "
            f"Read one of its files, such as {node.child('dataset').attributes.get('file')}."
        )
    for child in node.children("piece", "dataset", "block", "partitions"):
        named = (*names, *filter(None, [child.attributes.get("name")]))
        if child.tag == "dataset" and child.attributes.get("timestep") != times[-1]:
            continue
        if child.attributes.get("source") or child.attributes.get("file"):
            yield named, child
        elif child.tag != "dataset":
            yield from _members(child, named, last)


def geometry_of_piece(arrays: Arrays, whole: Node, piece: Node) -> tuple[np.ndarray, vtk.Cells]:
    if whole.tag == "unstructuredgrid":
        points = _points(arrays, piece, piece.count("numberofpoints"))
        cells = _cells(arrays, piece, "cells", None)
    elif whole.tag == "polydata":
        points = _points(arrays, piece, piece.count("numberofpoints"))
        cells = grid.chained([_cells(arrays, piece, *entry) for entry in _POLYS.items()])
    else:
        low, shape = vtk.extent(piece.vector("extent", 6, "i8"))
        points = _lattice(arrays, whole, piece, low, shape)
        cells = vtk.lattice_cells(shape, f"in the piece at {piece.place}")
    return points, cells


def _dataset(arrays: Arrays, whole: Node, piece: Node) -> Contents:
    place, (points, cells) = (
        f"in the piece at {piece.place}",
        geometry_of_piece(arrays, whole, piece),
    )
    data = {
        name: arrays.values(array, len(cells[0]))
        for section in piece.children("celldata")
        for array in section.children("dataarray")
        if array.word("type") in TYPES and array.word("numberofcomponents") in ("", "1")
        for name in [array.attributes.get("name", "")]
        if "int" in array.word("type") or tags.likely_real(name)
    }
    given = [array for section in piece.children("pointdata") for array in section.nodes]
    ghosts = next(
        (arrays.values(array) for array in given if array.word("name") == "vtkghosttype"), None
    )
    return grid.dataset(points, cells, data, place, whole.tag in _LATTICES, ghosts)


def _points(arrays: Arrays, piece: Node, count: int) -> np.ndarray:
    if not count:
        return np.zeros((0, 3))
    node = piece.child("points").child("dataarray")
    width = node.count("numberofcomponents") if "numberofcomponents" in node.attributes else 3
    if not 1 <= width <= 3:
        raise node.damaged(f"its points have {width} coordinates")
    return arrays.values(node, count * width).astype(float, copy=False).reshape(count, width)


def _cells(arrays: Arrays, piece: Node, tag: str, code: int | None) -> vtk.Cells:
    count = piece.count(f"numberof{tag}") if piece.word(f"numberof{tag}") or not code else 0
    if not count:
        return grid.chained([])
    nodes = {array.word("name"): array for array in piece.child(tag).children("dataarray")}

    def values(name: str, size: int | None = None) -> np.ndarray:
        if name not in nodes:
            raise piece.child(tag).damaged(f"it has no array {name}")
        return arrays.values(nodes[name], size).astype(np.int64, copy=False)

    ends = values("offsets", count)
    starts = np.append(0, ends[:-1])
    types = np.full(count, code) if code else values("types", count)
    return types, starts, ends - starts, values("connectivity")


def _lattice(
    arrays: Arrays, whole: Node, piece: Node, low: list[int], shape: list[int]
) -> np.ndarray:
    size = vtk.lattice_size(shape, piece.place)
    if whole.tag == "structuredgrid" or not size:
        return _points(arrays, piece, size)
    if whole.tag == "rectilineargrid":
        axes = piece.child("coordinates").children("dataarray")
        if len(axes) != 3:
            raise piece.damaged("it needs three arrays of coordinates")
        return vtk.lattice_points([arrays.values(*axis).astype(float) for axis in zip(axes, shape)])
    origin, spacing, direction = (
        whole.vector(name, np.size(default), "f8") if name in whole.attributes else default
        for name, default in (
            ("origin", np.zeros(3)),
            ("spacing", np.ones(3)),
            ("direction", np.eye(3)),
        )
    )
    steps = vtk.lattice_points([float(start) + np.arange(n) for start, n in zip(low, shape)])
    return origin + (steps * spacing) @ direction.reshape(3, 3).T
