"""The boundaries and regions that the groups of a file make."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files.completion import distinct
from weakform.mesh.files.contents import Contents, Group, by_value, joined
from weakform.mesh.files.kinds import KINDS
from weakform.mesh.files.node_sets import NodeSets
from weakform.mesh.mesh import Mesh, amended, cell_of, topology_of
from weakform.mesh.parts import Name, Parts, Piece

_NOUNS = ("points", "edges", "faces", "cells")


def name_parts(mesh: Mesh, contents: Contents, renumber: np.ndarray, places: np.ndarray) -> Mesh:
    """`renumber` takes the file's points to the mesh's, and `places` its cells."""
    sides = _Sides(mesh, contents, renumber)
    regions, boundaries = _Collection("region"), _Collection("boundary")
    found: list[tuple[int, Group, np.ndarray]] = []
    for group in contents.groups:
        if not group.of_points:
            for dim, rows in by_value(sides.dims[group.members]):
                found.append((dim, group, group.members[rows]))
    sides.report_strays(contents, found)
    # Where groups of different dimensions share a tag, it stands for the highest.
    for dim, group, members in sorted(found, key=lambda entry: -entry[0]):
        if dim == mesh.dim:
            first, last = places[:, members]
            regions.add(group, dim, np.append(first, last[last != first]))
        elif len(rows := sides.vertices(dim, members)):
            boundaries.add(group, dim, rows)
    node_sets = NodeSets(mesh, int((renumber[: len(contents.points)] >= 0).sum()))
    for group in contents.groups:
        if group.of_points and len(group.members):
            points = renumber[group.members]
            if piece := node_sets.piece(points[points >= 0]):
                boundaries.add_points(group, piece)
            elif group.listed:
                contents.notes.append(
                    f"The set {group.name or group.tag!r} has no vertex of a cell and was left out."
                )
    return amended(mesh, boundaries=boundaries.parts(), regions=regions.parts())


class _Sides:
    """The file's cells of lower dimension, as faces, edges and vertices of the mesh."""

    def __init__(self, mesh: Mesh, contents: Contents, renumber: np.ndarray) -> None:
        sizes = [len(block.rows) for block in contents.blocks]
        cells = [KINDS[block.kind][0] for block in contents.blocks]
        self.dims = np.repeat(np.array([cell.dim for cell in cells], dtype=np.int8), sizes)
        self._mesh, self._ends = mesh, np.cumsum(sizes)
        self._tables: dict[int, np.ndarray] = {}
        self._row = np.full(len(self.dims), -1, dtype=np.int32)
        self._chords, self._void = np.zeros((2, len(self.dims)), dtype=bool)
        for dim in range(mesh.dim):
            shape = cell_of(mesh).shape(dim)
            blocks = [k for k, cell in enumerate(cells) if cell is shape]
            if blocks:
                corners = [contents.blocks[k].rows[:, : len(shape.corners)] for k in blocks]
                rows = renumber[np.concatenate(corners)]
                numbers = joined(
                    [np.arange(self._ends[k] - sizes[k], self._ends[k]) for k in blocks]
                )
                inside = (rows >= 0).all(axis=1)
                if dim == 1:
                    # The side of a quadrilateral that is collapsed to a triangle.
                    self._void[numbers[inside & (rows[:, 0] == rows[:, 1])]] = True
                found, count = topology_of(mesh).find(dim, rows[inside])
                self._tables[dim] = topology_of(mesh).vertices_of(dim, found)
                self._row[numbers[inside][count > 0]] = np.arange(len(found.cells))
                self._chords[numbers[inside][count == 0]] = dim > 0

    def vertices(self, dim: int, members: np.ndarray) -> np.ndarray:
        rows = self._row[members]
        return self._tables[dim][rows[rows >= 0]] if dim in self._tables else rows[:0]

    def report_strays(self, contents: Contents, found: list[tuple[int, Group, np.ndarray]]) -> None:
        """Cells that are no side of any of the mesh's: refused if they have a body of their own."""
        for dim in range(self._mesh.dim - 1, -1, -1):
            stray = (self.dims == dim) & (self._row < 0) & ~self._void
            if not stray.any():
                continue
            groups = [(g, indices) for d, g, indices in found if d == dim and stray[indices].any()]
            names = list(dict.fromkeys(repr(g.name or g.tag) for g, _ in groups if g.listed))
            block = contents.blocks[np.searchsorted(self._ends, stray.argmax(), side="right")]
            where = block.place + (f"; in {', '.join(names[:5])}" if names else "")
            what = f"{stray.sum()} {('vertex', 'line', 'surface')[dim]} cells ({where})"
            if dim == 2:
                raise WeakformError(
                    f"{what} are no faces of its volume cells. Shells are not supported. Remove "
                    "them, or mesh the volume so that it has them as faces."
                )
            if dim == 1 and (contents.structural or any(self._chords[m].any() for _, m in groups)):
                raise WeakformError(
                    f"{what} are no edges of its other cells. Beams and trusses beside a body are "
                    "not supported. Remove them, or mesh the body so that it has them as edges."
                )
            if dim == 1:
                contents.warnings.append(f"{what} are no edges of any cell, and were left out.")
            elif names:
                contents.notes.append(f"{what} are no vertices of any cell, and were left out.")


@dataclass
class _Part:
    members: dict[int, list[np.ndarray]]
    sources: set[tuple[int, int | None] | str]
    """What went into it: the dimension and tag of groups of cells, or "points"."""
    listed: bool = False

    def take(self, piece: Piece, source: tuple[int, int | None] | str, listed: bool) -> None:
        for dim, rows in piece.items():
            self.members.setdefault(dim, []).append(rows)
        self.sources.add(source)
        self.listed |= listed

    def piece(self) -> Piece:
        return {dim: _without_repeats(np.concatenate(rows)) for dim, rows in self.members.items()}


def _without_repeats(rows: np.ndarray) -> np.ndarray:
    if rows.ndim == 1:
        if (rows[1:] > rows[:-1]).all():
            return rows
        rows = np.sort(rows)
        return rows[np.append(True, rows[1:] != rows[:-1])]
    return rows[np.unique(distinct(rows), return_index=True)[1]]


def _vertices(members: dict[int, list[np.ndarray]]) -> set[int]:
    return {int(v) for tables in members.values() for rows in tables for v in np.unique(rows)}


class _Collection:
    """Parts by name and by tag, which must be added from the highest dimension down."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._parts: dict[Name, _Part] = defaultdict(lambda: _Part({}, set()))
        self._names: dict[int, set[str | None]] = defaultdict(set)

    def add(self, group: Group, dim: int, rows: np.ndarray) -> None:
        self._add(group, {dim: rows}, (dim, group.tag), _NOUNS[dim])

    def add_points(self, group: Group, piece: Piece) -> None:
        """A set of points yields its name to facets, which say more exactly what is meant."""
        name = group.name
        if name is not None and name in self._parts and "points" not in self._parts[name].sources:
            same = _vertices(self._parts[name].members) == _vertices({0: list(piece.values())})
            group = Group(
                f"nodes {name}", group.tag, group.members, True, group.listed and not same
            )
        self._add(group, piece, "points", "nodes")

    def _add(
        self, group: Group, piece: Piece, source: tuple[int, int | None] | str, noun: str
    ) -> None:
        if group.name is not None:
            self._parts[group.name].take(piece, source, group.listed)
        if group.tag is None:
            return
        if group.tag not in self._parts or source in self._parts[group.tag].sources:
            self._parts[group.tag].take(piece, source, group.listed and group.name is None)
            self._names[group.tag].add(group.name)
        elif group.name is None:
            self._parts[f"{noun} {group.tag}"].take(piece, source, group.listed)

    def parts(self) -> Parts:
        """A tag that stands for just what a name does becomes another key of that name."""
        tags: dict[int, Name] = {}
        for tag, (name, *others) in self._names.items():
            if name is not None and not others:
                named, tagged = self._parts[name], self._parts[tag]
                if sum(map(len, named.members.values())) == sum(map(len, tagged.members.values())):
                    tags[tag] = name
        pieces = {key: part.piece() for key, part in self._parts.items() if key not in tags}
        unlisted = frozenset(key for key in pieces if not self._parts[key].listed)
        return Parts(self._kind, pieces, tags, unlisted=unlisted)
