"""VTK's legacy files, up to version 5.1, as text or binary."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import joining, plaintext
from weakform.mesh.files.contents import Contents
from weakform.mesh.files.formats.vtk import cells as vtk
from weakform.mesh.files.formats.vtk import grid
from weakform.mesh.files.stream import Stream, quoted, record_starts

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2",
    "int": "i4", "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4",
    "float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8",
    **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
}  # fmt: skip
_WIDTHS = {
    "vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1,
    "edge_flags": 1,
}  # fmt: skip
_POLYS = dict(zip(("vertices", "lines", "polygons", "triangle_strips"), grid.POLY_TYPES))
_AXES = ("x_coordinates", "y_coordinates", "z_coordinates")
_AFTER_METADATA = (
    rb"^[ \t]*(?:(?:points|cells|cell_types|cell_data|point_data|offsets|connectivity|extent"
    rb"|dimensions"
    rb"|[xyz]_coordinates|scalars|color_scalars|lookup_table|texture_coordinates|field|null_array"
    rb"|%s)\s|\S+[ \t]+\d+[ \t]+\d+[ \t]+[a-z])" % "|".join([*_WIDTHS, *_POLYS]).encode()
)
_COMMENT = re.compile(rb"(?m)^[ \t]*+#(?!\S+[ \t]+\d+[ \t]+\d+[ \t]+\w+[ \t]*$).*")
"""The name of an array may also begin with #."""
_FORM = re.compile(rb"(?i)[\r\n][ \t]*(ascii|binary)\s++(?:#.*+\s++)*+(?=dataset|field)")


def read_legacy(data: bytes, path: Path) -> Contents:
    form = _FORM.search(data)
    if form and form[1].lower() == b"binary":
        stream = Stream(data, ">")
    else:
        stream = Stream(plaintext.normalised(data))
        if form := _FORM.search(stream.data):
            head, body = stream.data[: form.end()], stream.data[form.end() :]
            stream = Stream(head + _COMMENT.sub(b"", body))
    if not form:
        raise stream.damaged("its title must be followed by ASCII or BINARY, and DATASET", 0)
    stream.position = form.end()
    piece = _Reader(stream).read()
    return joining.united([((), piece)], stream.end())


class _Reader:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.place = stream, stream.end()
        self.points: np.ndarray | None = None
        self.lists: dict[str, tuple[np.ndarray, ...]] = {}
        self.vectors: dict[str, np.ndarray] = {}
        self.data: dict[str, np.ndarray] = {}
        self.ghosts: np.ndarray | None = None
        self.count, self.on_cells = 0, False

    def read(self) -> Contents:
        while keyword := self.stream.word():
            self._section(keyword)
        lattice = "extent" in self.vectors
        points, cells = self._structured() if lattice else self._listed()
        return grid.dataset(points, cells, self.data, self.place, lattice, self.ghosts)

    def _section(self, keyword: str) -> None:
        stream = self.stream
        if keyword == "dataset":
            stream.word()
        elif keyword == "points":
            count = stream.written_count()
            self.points = self._array(3 * count).astype(float).reshape(-1, 3)
        elif keyword == "cells" or keyword in _POLYS:
            self.place = f"from {stream.place()}"
            self.lists[keyword] = self._cells()
        elif keyword == "cell_types":
            self.vectors[keyword] = self._array(stream.written_count(), "int")
        elif keyword in _AXES:
            self.vectors[keyword] = self._array(stream.written_count())
        elif keyword in ("origin", "spacing", "aspect_ratio", "direction"):
            values = stream.written(9 if keyword == "direction" else 3, False)
            self.vectors[keyword.replace("aspect_ratio", "spacing")] = values
        elif keyword in ("dimensions", "extent"):
            ends = stream.written(6 if keyword == "extent" else 3, True)
            self.vectors["extent"] = ends if len(ends) == 6 else np.outer(ends - 1, [0, 1]).ravel()
            self.place = f"at {stream.place()}"
        elif keyword in ("point_data", "cell_data"):
            self.count, self.on_cells = stream.written_count(), keyword == "cell_data"
        elif keyword == "metadata":
            self._skip_metadata()
        elif keyword == "field":
            self._field()
        else:
            self._attribute(keyword)

    def _skip_metadata(self) -> None:
        """It ends with an empty line, but may hold some too."""
        self.stream.seek(rb"\n[ \t\r]*\n")
        self.stream.seek(_AFTER_METADATA)

    def _array(self, count: int, name: str | None = None) -> np.ndarray:
        """The name of a type, unless it is given, and then numbers from the next line on."""
        stream = self.stream
        name = name or stream.word()
        if name not in (*_TYPES, "bit", "string", "utf8_string", "variant"):
            raise (
                stream.damaged(f"{quoted(name)} is no type of VTK")
                if name
                else stream.truncated("a type")
            )
        words = name.endswith(("string", "variant"))
        if stream.byte_order or words:
            stream.line()
        if words:
            self._skip_strings(count, not stream.byte_order or name == "variant")
            return np.zeros(0)
        if name == "bit" and stream.byte_order:
            return np.unpackbits(stream.take((count + 7) // 8, "u1").astype(np.uint8))[:count]
        return stream.take(count, _TYPES.get(name, "u1"))

    def _skip_strings(self, count: int, in_lines: bool) -> None:
        """In a binary file, the first two bits of a string tell how many bytes its length takes."""
        stream = self.stream
        for _ in range(count):
            if stream.position >= len(stream.data):
                raise stream.truncated(f"{count} strings")
            if in_lines:
                stream.line()
                continue
            size = 8 >> (stream.data[stream.position] >> 6)
            length = int.from_bytes(stream.data[stream.position : stream.position + size], "big")
            stream.position = min(
                stream.position + size + length % 2 ** (8 * size - 2), len(stream.data)
            )

    def _cells(self) -> tuple[np.ndarray, ...]:
        """Starts, lengths and connectivity."""
        stream = self.stream
        count, size = stream.written_count(), stream.written_count()
        if stream.peek() == "offsets":
            stream.word()
            offsets = self._array(count).astype(np.int64)
            if stream.peek() == "metadata":
                self._skip_metadata()
            stream.expect("CONNECTIVITY")
            return offsets[:-1], np.diff(offsets), self._array(size).astype(np.int64)
        values = self._array(size, "int")
        starts = record_starts(values, [0], lambda length: 1 + length, self.place)
        if len(starts) != count:
            raise stream.damaged(f"{count} cells are announced, but {len(starts)} end here")
        return starts + 1, values[starts], values

    def _name(self) -> str:
        match = self.stream.seek(rb"\S+")
        self.stream.word()
        return unquote(plaintext.decoded(match[0])) if match else ""

    def _keep(self, name: str, values: np.ndarray) -> None:
        if self.on_cells and len(values) == self.count:
            self.data[name] = values
        elif name == "vtkGhostType":
            self.ghosts = values

    def _field(self) -> None:
        stream = self.stream
        stream.word()
        for _ in range(stream.written_count()):
            if stream.peek() == "metadata":
                self._skip_metadata()
            if (name := self._name()).lower() != "null_array":
                width, count = stream.written_count(), stream.written_count()
                self._keep(name, self._array(width * count))

    def _attribute(self, keyword: str) -> None:
        stream = self.stream
        colour = "unsigned_char" if stream.byte_order else "float"
        if keyword not in (
            *_WIDTHS,
            "scalars",
            "color_scalars",
            "lookup_table",
            "texture_coordinates",
        ):
            raise stream.damaged(f"{quoted(keyword)} stands where a keyword should")
        name = self._name()
        if keyword == "scalars":
            dtype, width = stream.word(), 1
            if re.match(rb"[ \t]+\d", stream.data[stream.position :][:99]):
                width = stream.written_count()
            if stream.peek() == "lookup_table":
                stream.word(), stream.word()
            self._keep(name, self._array(width * self.count, dtype))
        elif keyword == "color_scalars":
            self._array(stream.written_count() * self.count, colour)
        elif keyword == "lookup_table":
            self._array(4 * stream.written_count(), colour)
        else:
            self._array((_WIDTHS.get(keyword) or stream.written_count()) * self.count)

    def _listed(self) -> tuple[np.ndarray, vtk.Cells]:
        if self.points is None or ("cells" in self.lists) != ("cell_types" in self.vectors):
            raise WeakformError(
                f"it is truncated or damaged: it lacks POINTS, CELLS or CELL_TYPES "
                f"{self.stream.end()}."
            )
        if "cells" in self.lists:
            return self.points, (self.vectors["cell_types"], *self.lists["cells"])
        given = [(code, self.lists[name]) for name, code in _POLYS.items() if name in self.lists]
        return self.points, grid.chained(
            [(np.full(len(arrays[0]), code), *arrays) for code, arrays in given]
        )

    def _structured(self) -> tuple[np.ndarray, vtk.Cells]:
        (low, shape), vectors = vtk.extent(self.vectors["extent"]), self.vectors
        size, points = vtk.lattice_size(shape, self.place), self.points
        if points is None and "spacing" in vectors:
            steps = (vtk.lattice_points([*map(np.arange, shape)]) + np.array(low)) * vectors[
                "spacing"
            ]
            points = (
                vectors.get("origin", 0)
                + steps @ vectors.get("direction", np.eye(3)).reshape(3, 3).T
            )
        elif points is None and [len(vectors.get(axis, ())) for axis in _AXES] == shape:
            points = vtk.lattice_points([vectors.get(axis, np.zeros(0)) for axis in _AXES])
        if points is None or len(points) != size:
            raise WeakformError(f"it is damaged ({self.place}): its points do not fit DIMENSIONS.")
        return points, vtk.lattice_cells(shape, self.place)
