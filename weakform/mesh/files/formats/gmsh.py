"""Gmsh's MSH files, of the versions 1, 2, 4.0 and 4.1, as text or binary."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import kinds, plaintext
from weakform.mesh.files.contents import Contents, Group, Labels, by_value, joined
from weakform.mesh.files.kinds import KINDS
from weakform.mesh.files.stream import Stream, gathered, quoted, record_starts

_TYPES = {
    15: "vertex", 1: "line", 8: "line3", 2: "triangle", 9: "triangle6", 3: "quad", 16: "quad8",
    10: "quad9", 4: "tetra", 11: "tetra10", 5: "hexahedron", 17: "hexahedron20", 12: "hexahedron27",
}  # fmt: skip
_REFUSED = {
    **dict.fromkeys(range(20, 141), kinds.HIGH_ORDER),
    **dict.fromkeys((6, 13, 18), kinds.PRISMS),
    **dict.fromkeys((7, 14, 19), kinds.PYRAMIDS),
    34: kinds.POLYGONS,
    35: kinds.POLYHEDRA,
}
_HEXAHEDRON = "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567"
BETWEEN = {
    "tetra10": "01 12 02 03 23 13",
    "hexahedron20": _HEXAHEDRON,
    "hexahedron27": _HEXAHEDRON,
}
_HEADER = re.compile(rb"(?i)\$MeshFormat\s++(?:(?:#|//).*+\s++)*+(\S+)\s+([01])\s+(\d+)[ \t\r]*")

Key = tuple[int, int]
"""A dimension and a tag."""


def kind_of(number: int, place: str) -> str:
    if number in _REFUSED:
        raise kinds.unsupported(_REFUSED[number], place)
    if number not in _TYPES:
        raise WeakformError(f"it is damaged ({place}): Gmsh has no element type {number}.")
    return _TYPES[number]


def read_gmsh(data: bytes, path: Path) -> Contents:
    header = _HEADER.search(data)
    if header and header[2] == b"1":
        return _Reader(Stream(data, "<"), path).read()
    text = plaintext.without_comments(plaintext.normalised(data), b"#", b"//")
    return _Reader(Stream(text), path).read()


class _Reader:
    def __init__(self, stream: Stream, path: Path) -> None:
        self.stream, self.path = stream, path
        self.version, self.size = 1.0, "u8"
        self.nodes: list[tuple[np.ndarray, np.ndarray]] = []
        self.elements: list[tuple[str, np.ndarray, str, Key | np.ndarray]] = []
        """Kind, node labels and place; then their entity, or in versions 1 and 2 physical tags."""
        self.names: dict[Key, str] = {}
        self.entities: dict[Key, list[int]] = {}
        self.partitions: dict[Key, list[int]] = {}
        self.partition_count, self.periodic = 0, False
        self.owners: set[int] = set()

    def read(self) -> Contents:
        stream = self.stream
        sections = {
            "meshformat": self._format,
            "physicalnames": self._names,
            "entities": self._entities,
            "partitionedentities": self._partitioned,
            "parametricnodes": self._parametric_nodes,
            **dict.fromkeys(("nodes", "nod", "noe"), self._nodes),
            **dict.fromkeys(("elements", "elm"), self._elements),
        }
        while stream.seek(rb"\$"):
            name = stream.word()[1:]
            if name.startswith("end") or not re.fullmatch(r"\w+", name, re.ASCII):
                raise stream.damaged(f"{quoted('$' + name)} begins no section")
            self.periodic |= name == "periodic"
            if stream.byte_order:
                stream.line()
            if name in sections:
                sections[name]()
            else:
                stream.position = self._end(name)
            stream.expect(f"$End{name}" + "$" * stream.peek().endswith("$"))  # Netgen adds one.
        if not self.nodes or not self.elements:
            raise WeakformError(
                f"it is truncated, or was saved before meshing: it has no "
                f"{'elements' if self.nodes else 'nodes'} {stream.end()}."
            )
        return self._contents()

    def _format(self) -> None:
        stream = self.stream
        words = [stream.word() for _ in range(3)]
        if not re.fullmatch(r"\d(\.\d+)? [01] [48]", " ".join(words), re.ASCII):
            raise stream.damaged("$MeshFormat needs a version, 0 or 1 for binary, and 4 or 8")
        self.version, self.size = float(words[0]), f"u{words[2]}"
        if int(self.version) not in (1, 2, 4) or self.version > 4.1:
            raise WeakformError(
                f"it has the MSH version {words[0]} ({stream.place()}), which is not supported. "
                "Save it as version 4.1 or 2.2."
            )
        if stream.byte_order:
            stream.line()
            one = stream.take(1, "i4")[0]
            if one not in (1, 2**24):
                raise stream.damaged("a binary file has the number 1 here")
            stream.byte_order = "<" if one == 1 else ">"

    def _names(self) -> None:
        stream = self.stream
        for _ in range(stream.written_count()):
            stream.seek(rb"\S")
            start, line = stream.position, stream.line()
            match = re.fullmatch(
                r'(?:([0-3])\s+)?(-?\d{1,18})\s+(?:"(.*)"|([^"]+))', line, re.ASCII
            )
            if not match:
                raise stream.damaged("a physical name needs a dimension, a tag and a name", start)
            for dim in [int(match[1])] if match[1] else range(4):
                self.names[dim, abs(int(match[2]))] = match[3] or match[4] or ""

    def _list(self) -> list[int]:
        return [abs(tag) for tag in self.stream.take(self.stream.count(self.size), "i4").tolist()]

    def _entities(self, partitioned: bool = False) -> None:
        stream = self.stream
        for dim, count in enumerate([stream.count(self.size) for _ in range(4)]):
            for _ in range(count):
                key, parent = (dim, int(stream.take(1, "i4")[0])), dim
                if partitioned:
                    parent = int(stream.take(2, "i4")[0])
                    self.partitions[key] = self._list()
                stream.take(6 if dim or self.version < 4.1 else 3, "f8")
                # A cut between partitions bears the tags of the body that it cuts.
                self.entities[key] = self._list() * (parent == dim)
                if dim:
                    self._list()

    def _partitioned(self) -> None:
        self.partition_count = self.stream.count(self.size)
        self.stream.take(2 * self.stream.count(self.size), "i4")
        self._entities(partitioned=True)

    def _blocks(self) -> range:
        count = self.stream.count(self.size)
        self.stream.take(3 if self.version >= 4.1 else 1, self.size)
        return range(count)

    def _block(self) -> tuple[Key, int, int]:
        """The entity, the type or whether nodes are parametric, and the count."""
        first, second, third = self.stream.take(3, "i4").tolist()
        key = (first, second) if self.version >= 4.1 else (second, first)
        if not 0 <= key[0] <= 3:
            raise self.stream.damaged(f"an entity has the dimension {key[0]}")
        return key, third, self.stream.count(self.size)

    def _start(self) -> int:
        """The count on the first line of a section of version 1 or 2."""
        count = self.stream.written_count()
        if self.stream.byte_order:
            self.stream.line()
        return count

    def _nodes(self) -> None:
        stream = self.stream
        if self.version < 2:
            lines = stream.lines(self._start())
            self.nodes.append((lines.integers(0, 1)[:, 0], lines.reals(1, 3)))
        elif self.version < 4:
            self._labelled(self._start(), 3)
        for _ in self._blocks() if self.version >= 4 else ():
            (dim, _), parametric, count = self._block()
            width = 3 + dim * bool(parametric)
            if self.version < 4.1:
                self._labelled(count, width)
            else:
                labels = stream.take(count, self.size)
                self.nodes.append((labels, stream.records(count, ("f8", width))[0][:, :3]))

    def _labelled(self, count: int, width: int) -> None:
        labels, points = self.stream.records(count, ("i4", 1), ("f8", width))
        self.nodes.append((labels[:, 0], points[:, :3]))

    def _parametric_nodes(self) -> None:
        stream, count = self.stream, self._start()
        if not stream.byte_order:
            lines = stream.lines(count)
            self.nodes.append((lines.integers(0, 1)[:, 0], lines.reals(1, 3)))
            return
        # In units of four bytes: a label, three doubles, dimension, entity, and u and v.
        place, start = f"from {stream.place()}", stream.position
        words = stream.until(self._end("parametricnodes"), "i4").astype(f"{stream.byte_order}i4")
        starts = record_starts(words, [7], lambda dim: 9 + 2 * (dim % 3), place)
        self._check_count(count, len(starts), start)
        points = gathered(words, starts + 1, 6).view(f"{stream.byte_order}f8")
        self.nodes.append((words[starts].astype(np.int64), points))

    def _end(self, name: str) -> int:
        stream = self.stream
        start, match = stream.position, stream.seek(rb"\$end" + name.encode())
        stream.position = start
        if match is None:
            raise stream.truncated(f"$End{name}")
        return match.start()

    def _check_count(self, announced: int, found: int, start: int) -> None:
        if announced != found:
            raise self.stream.damaged(f"{announced} rows are announced, but {found} follow", start)

    def _elements(self) -> None:
        stream = self.stream
        if self.version < 4:
            return self._tagged_elements()
        for _ in self._blocks():
            key, number, count = self._block()
            place = f"from {stream.place()}"
            kind = kind_of(number, place)
            width = 1 + KINDS[kind][1]
            table = stream.take(count * width, self.size if self.version >= 4.1 else "i4")
            self.elements.append((kind, table.reshape(count, width)[:, 1:], place, key))

    def _tagged_elements(self) -> None:
        """Versions 1 and 2, in which each element has its own type and tags."""
        stream, count = self.stream, self._start()
        place, start = f"from {stream.place()}", stream.position
        values = stream.until(self._end("elm" if self.version < 2 else "elements"), "i4")

        def length(number: int, tags: int) -> int:
            return 1 + tags + KINDS[kind_of(number, place)][1] if tags >= 0 else 0

        # For each element: its type, the count of its tags, and where those begin.
        if self.version < 2:
            starts = record_starts(values, [1], lambda number: length(number, 4), place)
            types, tags, firsts = values[starts + 1], np.full(len(starts), 3), starts + 2
        elif not stream.byte_order:
            starts = record_starts(values, [1, 2], lambda *head: 2 + length(*head), place)
            types, tags, firsts = values[starts + 1], values[starts + 2], starts + 3
        else:
            starts = record_starts(values, [0, 1, 2], lambda a, n, b: 3 + n * length(a, b), place)
            run, steps = values[starts + 1], np.diff(starts, append=len(values)) - 3
            if (steps < run).any() or (run < 0).any():
                raise stream.damaged("the elements there have a negative count", start)
            within = np.arange(run.sum()) - np.repeat(np.cumsum(run) - run, run)
            firsts = np.repeat(starts + 4, run) + within * np.repeat(steps // run.clip(1), run)
            types, tags = np.repeat(values[starts], run), np.repeat(values[starts + 2], run)
        self._check_count(count, len(types), start)
        self.owners.update(np.unique(values[firsts[tags > 3] + 3]).tolist())
        for number, rows in by_value(types):
            kind = kind_of(number, place)
            nodes = gathered(values, firsts[rows] + tags[rows], KINDS[kind][1])
            physical = np.where(tags[rows] > 0, np.abs(values[firsts[rows]]), 0)
            self.elements.append((kind, nodes, place, physical))

    def _contents(self) -> Contents:
        contents = Contents(self.stream.end(), np.concatenate([points for _, points in self.nodes]))
        given = np.concatenate([numbers for numbers, _ in self.nodes])
        labels = Labels(given)
        if len(labels.repeated):
            differ = (contents.points[labels.find(given)] != contents.points).any(axis=1)
            if differ.any():
                raise WeakformError(
                    f"it is damaged: two nodes in different places have the tag "
                    f"{given[differ][0]} ({contents.place})."
                )
        members: dict[Key, list[np.ndarray]] = defaultdict(list)
        for kind, nodes, place, owner in self.elements:
            cells = contents.add(
                kind, labels.of_cells(kind, nodes, place), place, BETWEEN.get(kind, "")
            )
            if isinstance(owner, tuple):
                for tag in self.entities.get(owner, []):
                    members[owner[0], tag].append(cells)
            else:
                for tag, rows in by_value(owner):
                    members[KINDS[kind][0].dim, tag].append(cells[rows])
        keys = sorted(key for key in members if key[1])
        contents.groups = [Group(self.names.get(k) or None, k[1], joined(members[k])) for k in keys]
        self._check_whole(contents)
        self._report(contents, {self.names.get(key) for key in keys})
        return contents

    def _check_whole(self, contents: Contents) -> None:
        """Gmsh can save each partition in a file of its own, numbered from 1."""
        for _, nodes, _, owner in self.elements:
            if isinstance(owner, tuple) and len(nodes) and len(self.partitions.get(owner, [])) == 1:
                self.owners.update(self.partitions[owner])
        numbered = re.fullmatch(r"(.*_)(\d{1,9})", self.path.stem, re.ASCII)
        if len(self.owners) != 1:
            return
        # Version 2 does not tell how many partitions there are, but the names of its files do.
        (part,), several = self.owners, self.partition_count > 1
        if numbered and int(numbered[2]) == part and self.version < 4:
            several = part > 1 or self.path.with_stem(f"{numbered[1]}2").exists()
            contents.warnings.append("By its name, it may hold only the first of its partitions.")
        if several:
            raise WeakformError(
                f"it holds only partition {part} of a mesh ({contents.place}). Save all partitions "
                "in one file, with Mesh.PartitionSplitMeshFiles = 0."
            )

    def _report(self, contents: Contents, used: set[str | None]) -> None:
        empty = [repr(name) for name in dict.fromkeys(self.names.values()) if name not in used]
        if empty and not contents.groups:
            contents.warnings.append(
                f"The physical groups {', '.join(empty)} are named, but have no elements. With "
                "Mesh.SaveAll, Gmsh keeps groups only in version 4."
            )
        elif empty:
            contents.notes.append(f"The physical groups {', '.join(empty)} have no elements.")
        dim = max((KINDS[block.kind][0].dim for block in contents.blocks), default=3)
        if contents.groups and any(entity_dim > dim for entity_dim, _ in self.entities):
            contents.warnings.append(
                f"Its cells have {dim} dimensions, and its geometry has more. Gmsh saves only the "
                "elements of physical groups, so give the domain one too."
            )
        if self.periodic:
            contents.notes.append("Its periodic links are not applied.")
