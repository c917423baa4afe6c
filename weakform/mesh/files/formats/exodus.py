"""Exodus II files, which are netCDF: blocks of elements, side sets, node sets and element sets."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from weakform.elements.cells import (
    HEXAHEDRON,
    INTERVAL,
    POINT,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
)
from weakform.errors import WeakformError, optional_import
from weakform.mesh.files import hdf, kinds
from weakform.mesh.files.completion import distinct, in_vtk_order
from weakform.mesh.files.contents import Block, Contents, Group, by_value, check_indices, joined
from weakform.mesh.files.kinds import KINDS

_SHAPES = {
    "SPH|CIR": POINT,
    "BAR|BEA|TRU|EDG|ROD|LIN": INTERVAL,
    "TRI": TRIANGLE,
    "QUA": QUADRILATERAL,
    "TET": TETRAHEDRON,
    "HEX(?!SHELL)": HEXAHEDRON,
}
_SHELLS = {
    2: INTERVAL,
    3: TRIANGLE,
    6: TRIANGLE,
    4: QUADRILATERAL,
    8: QUADRILATERAL,
    9: QUADRILATERAL,
}
_WITH_CENTRE = {
    (TRIANGLE, 4),
    (TRIANGLE, 7),
    (QUADRILATERAL, 5),
    (TETRAHEDRON, 11),
    (HEXAHEDRON, 9),
}
"""Their last node lies inside, and does not bear on the domain."""
_REFUSED = {
    "WED": kinds.PRISMS,
    "PYR": kinds.PYRAMIDS,
    "NSI": kinds.POLYGONS,
    "NFA": kinds.POLYHEDRA,
}
_HEXAHEDRON = "01 12 23 03 04 15 26 37 45 56 67 47 01234567 0123 4567 0347 1256 0145 2367"
_SIDES = {
    INTERVAL: ((0,), (1,)),
    TRIANGLE: TRIANGLE.edges,
    QUADRILATERAL: QUADRILATERAL.edges,
    TETRAHEDRON: ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    HEXAHEDRON: (
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (0, 4, 7, 3),
        (0, 3, 2, 1),
        (4, 5, 6, 7),
    ),
}
_WANTED = re.compile(
    r"coord[xyz]?|connect\d+|\w+_(names|prop1)|(elem|side|node)_(ss|ns|els|es|fs)\d+"
)


@dataclass(frozen=True)
class _File:
    arrays: dict[str, np.ndarray]
    types: dict[str, str]
    """The element type of each array `connect`."""
    processors: int

    def numbered(self, prefix: str, kind: str) -> Iterator[tuple[int, str | None, int | None]]:
        """The number, name and id of each block or set that is not empty."""
        names, ids = (self.arrays.get(f"{kind}_{suffix}", ()) for suffix in ("names", "prop1"))
        found = (re.fullmatch(prefix + r"(\d+)", key) for key in self.arrays)
        for k in sorted(int(match[1]) for match in found if match):
            name = hdf.text(names[k - 1]) if k <= len(names) else ""
            yield k, name or None, int(ids[k - 1]) if k <= len(ids) else k


def _load(data: bytes) -> _File:
    if data.startswith(hdf.SIGNATURE):
        with hdf.opened(data) as file:
            arrays = {name: hdf.array(file[name]) for name in file if _WANTED.fullmatch(name)}
            types = {name: file[name].attrs.get("elem_type", "") for name in arrays}
            processors = len(file.get("num_processors", ()))
    else:
        if data.startswith(b"CDF\5"):
            netcdf = optional_import("netCDF4", "formats", "Reading netCDF with 64-bit data")
            file = netcdf.Dataset("memory", memory=data)
            file.set_auto_mask(False)
            processors = len(file.dimensions.get("num_processors", ()))
        else:
            from scipy.io import netcdf_file

            file = netcdf_file(io.BytesIO(data))
            processors = file.dimensions.get("num_processors") or 0
        variables = {
            name: variable for name, variable in file.variables.items() if _WANTED.fullmatch(name)
        }
        arrays = {name: np.array(variable[:]) for name, variable in variables.items()}
        types = {name: getattr(variable, "elem_type", "") for name, variable in variables.items()}
    return _File(arrays, {name: hdf.text(raw).upper() for name, raw in types.items()}, processors)


def read_exodus(data: bytes, path: Path) -> Contents:
    file, contents = _load(data), Contents("in its blocks", structural=True)
    if file.processors > 1:
        raise WeakformError(
            f"it holds one of {file.processors} pieces of a mesh. Join them first, as with epu."
        )
    axes = [file.arrays[name] for name in ("coordx", "coordy", "coordz") if name in file.arrays]
    if not axes and "coord" not in file.arrays:
        raise WeakformError("it has no coordinates, so it is not an Exodus mesh.")
    contents.points = np.array(axes or file.arrays["coord"], dtype=float).T
    types = []
    for k, name, tag in file.numbered("connect", "eb"):
        if len(rows := file.arrays[f"connect{k}"]):
            types.append(file.types[f"connect{k}"])
            cells = _add_block(contents, types[-1], rows, f"in the block {name or tag}")
            contents.groups.append(Group(name, tag, cells))
    sides = _SideSets(contents, types, file)
    for k, name, tag in file.numbered("elem_els", "els"):
        members = _zero_based(file.arrays[f"elem_els{k}"], sides.starts[-1], name or tag)
        contents.groups.append(Group(name or f"set {tag}", None, members))
    for k, name, tag in file.numbered("elem_ss", "ss"):
        contents.groups.append(Group(name, tag, sides.added(k, name or tag)))
    for k, name, tag in file.numbered("node_ns", "ns"):
        members = _zero_based(file.arrays[f"node_ns{k}"], len(contents.points), name or tag)
        contents.groups.append(Group(name, tag, members, of_points=True))
    if "es_prop1" in file.arrays or "fs_prop1" in file.arrays:
        contents.warnings.append("Its edge sets and face sets were left out. Use side sets.")
    return contents


def _zero_based(numbers: np.ndarray, count: int, name: object) -> np.ndarray:
    if ((numbers < 1) | (numbers > count)).any():
        raise WeakformError(f"it is damaged: the set {name!r} has numbers outside of 1 to {count}.")
    return numbers.astype(np.int64) - 1


def _add_block(contents: Contents, name: str, rows: np.ndarray, place: str) -> np.ndarray:
    cell = next((cell for pattern, cell in _SHAPES.items() if re.match(pattern, name)), None)
    cell = _SHELLS.get(rows.shape[-1]) if name.startswith("SHE") else cell
    cell = {9: QUADRILATERAL, 27: HEXAHEDRON}.get(rows.shape[-1]) if "UNKNOWN" in name else cell
    width = rows.shape[-1] - ((cell, rows.shape[-1]) in _WITH_CENTRE)
    kind = kinds.of_size(cell, width)
    if kind is None:
        what = _REFUSED.get(name[:3], f"cells of the type {name} with {rows.shape[-1]} nodes")
        raise kinds.unsupported(what, place)
    rows = rows[:, :width].astype(np.int64) - 1
    check_indices(Block(kind, rows, place), len(contents.points))
    if cell is HEXAHEDRON and width > 8:
        rows = in_vtk_order(contents.points, kind, rows, _HEXAHEDRON)
    return contents.add(kind, rows, place)


class _SideSets:
    """A side is an element, counted through all blocks, and a number."""

    def __init__(self, contents: Contents, types: list[str], file: _File) -> None:
        self.contents, self.blocks, self.file = contents, contents.blocks[:], file
        self.starts = np.cumsum([0, *(len(block.rows) for block in self.blocks)])
        self.shells = [self._is_shell(k, name) for k, name in enumerate(types)]

    def _sides(self, k: int, name: object) -> tuple[np.ndarray, np.ndarray]:
        cells = _zero_based(self.file.arrays[f"elem_ss{k}"], self.starts[-1], name)
        return cells, _zero_based(self.file.arrays[f"side_ss{k}"], 6, name).reshape(cells.shape)

    def _is_shell(self, block: int, name: str) -> bool:
        """Whether sides 1 and 2 are the two faces of an element, and its edges follow.

        That is so for triangles in space, but writers of plane meshes often count the edges from 1.
        """
        cell = KINDS[self.blocks[block].kind][0]
        if "SHELL" in name or cell is not TRIANGLE or self.contents.points.shape[1] < 3:
            return "SHELL" in name
        if any(KINDS[other.kind][0].dim == 3 for other in self.blocks):
            return True
        sets = [self._sides(k, name or tag) for k, name, tag in self.file.numbered("elem_ss", "ss")]
        cells, sides = (joined([side_set[k] for side_set in sets]) for k in range(2))
        triangles = np.array([KINDS[other.kind][0] is TRIANGLE for other in self.blocks])
        mine = triangles[np.searchsorted(self.starts, cells, side="right") - 1]
        cells, sides = cells[mine], sides[mine]
        # Here sides count from 0.
        if not len(sides) or (sides != 2).any():
            return bool((sides > 2).any())
        # Only the third occurs. It is the first edge or the last, whichever is on the outside.
        rows = np.concatenate(
            [other.rows[:, :3] for other, is_one in zip(self.blocks, triangles) if is_one]
        )
        numbers = distinct(rows[:, TRIANGLE.edges].reshape(-1, 2)).reshape(-1, 3)
        counted = np.cumsum(np.repeat(triangles, np.diff(self.starts))) - 1
        outer = (np.bincount(numbers.ravel())[numbers[counted[cells]]] == 1).all(axis=0)
        if outer[0] == outer[2]:
            self.contents.warnings.append(
                "Side 3 of its triangles was taken as their third edge. For shells it is the first."
            )
        return bool(outer[0] and not outer[2])

    def added(self, k: int, name: object) -> np.ndarray:
        """Add the sides of a set as cells, and return their numbers."""
        (cells, sides), numbers = self._sides(k, name), []
        owners = np.searchsorted(self.starts, cells, side="right") - 1
        for code, rows in by_value(6 * owners + sides):
            owner, side = divmod(code, 6)
            block, side = self.blocks[owner], side - 2 * self.shells[owner]
            cell = KINDS[block.kind][0]
            if side < 0:
                numbers.append(cells[rows])
                continue
            if side >= len(_SIDES.get(cell, ())):
                raise WeakformError(
                    f"it is damaged: the side set {name!r} has a side that a {cell.name} does not."
                )
            corners = block.rows[cells[rows] - self.starts[owner]][:, _SIDES[cell][side]]
            kind = kinds.LINEAR[cell.shape(cell.dim - 1)]
            numbers.append(self.contents.add(kind, corners, f"in the side set {name}"))
        return joined(numbers)
