"""The cells, sets and surfaces of a whole deck, as the contents of a file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import kinds
from weakform.mesh.files.completion import distinct
from weakform.mesh.files.contents import Contents, Group, by_value, joined
from weakform.mesh.files.formats.abaqus import elements
from weakform.mesh.files.formats.abaqus.cards import Card
from weakform.mesh.files.formats.abaqus.model import SPAN, Entry, Model, Named, listed
from weakform.mesh.files.kinds import KINDS

_CODE = 8
"""A face of a surface is its element's row times this, plus its side; side 0 is the element."""

_OPERATIONS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "UNI": np.union1d,
    "INT": np.intersect1d,
    "DIF": np.setdiff1d,
}

Surface = tuple[bool, np.ndarray]
"""Whether it consists of nodes; and their rows, or the codes of its faces."""


class Resolution:
    """Turns labels into rows, once all of them are known."""

    def __init__(self, model: Model, contents: Contents) -> None:
        self.model, self.contents = model, contents
        self.known = {"nset": model.node_labels(), "elset": model.element_labels()}
        self.starts = np.cumsum([0, *(len(block.labels) for block in model.elements)])
        self.surfaces: dict[tuple[str, str], Surface | None] = {}
        self.rows: list[np.ndarray] = []
        self.cells = self._add_cells()
        self._outer: np.ndarray | None = None

    def _add_cells(self) -> np.ndarray:
        """The number in `contents` of each element, or -1 if it fills no space."""
        contents, nodes, numbers = self.contents, self.known["nset"], []
        contents.points = self.model.points()
        for block in self.model.elements:
            elements.kind_of(block.card)
        # Rigid bodies are tools in contact with the domain, unless there is nothing else.
        rigid = [elements.is_rigid(block.card) for block in self.model.elements]
        if not all(tool or not block.kind for block, tool in zip(self.model.elements, rigid)):
            self.model.elements = [
                replace(block, kind=None) if tool else block
                for block, tool in zip(self.model.elements, rigid)
            ]
        for label in self.known["elset"].repeated[:1]:
            *_, last = (block for block in self.model.elements if label in block.labels)
            raise last.card.fail(f"defines the element {label % SPAN} a second time")
        given = joined([labels for labels, _ in self.model.nodes])
        moved = np.abs(contents.points[nodes.find(given)] - contents.points).max(axis=1, initial=0)
        if count := (moved > 1e-12 * np.abs(contents.points).max(initial=0)).sum():
            contents.notes.append(
                f"{count} nodes are defined again. As in Abaqus, the last counts."
            )
        left_out: Counter[str] = Counter()
        for block in self.model.elements:
            if block.kind is None:
                left_out[elements.type_of(block.card)] += len(block.labels)
                numbers.append(np.full(len(block.labels), -1))
                self.rows.append(block.nodes)
                continue
            place = f"in {block.card.place}, of type {elements.type_of(block.card)}"
            self.rows.append(nodes.of_cells(block.kind, block.nodes, place, True, modulus=SPAN))
            between = elements.BETWEEN.get(block.kind, "")
            numbers.append(contents.add(block.kind, self.rows[-1], place, between))
        if left_out := +left_out:
            types = ", ".join(f"{count} of type {name}" for name, count in left_out.items())
            if not contents.blocks:
                raise WeakformError(
                    f"it holds only springs, masses, links or a fluid network ({types}, "
                    f"{contents.place}), which fill no space. Give it solid or plane elements."
                )
            contents.warnings.append(
                f"Elements that fill no space, or are rigid, were left out: {types}."
            )
        return joined(numbers)

    def add_groups(self) -> None:
        """A name inside an instance needs its prefix only if it would be ambiguous without."""
        users: dict[tuple[bool, str], set[str]] = {}
        for (kind, _), named in self.model.named.items():
            users.setdefault((kind == "elset", named.name.upper()), set()).add(named.instance)
        for key, named in self.model.named.items():
            if (found := self._members(key, named)) is None:
                continue
            plain = not named.instance or len(users[key[0] == "elset", named.name.upper()]) == 1
            names = [named.name] * plain + [f"{named.instance}.{named.name}"] * bool(named.instance)
            # A surface keeps its name beside a set of nodes, as it does if it has faces.
            if key[0] == "nset" and ("nodal", key[1]) in self.model.named:
                names = [f"nodes {name}" for name in names]
            for name in names:
                self.contents.groups.append(Group(name, None, found[1], found[0], name == names[0]))
        for name, offset in self.model.instances.values():
            if (True, name.upper()) not in users:
                cells = self.cells[self._find("elset", [range(offset, offset + SPAN)], name)]
                several = len(self.model.instances) > 1
                self.contents.groups.append(Group(name, None, cells[cells >= 0], listed=several))

    def _members(self, key: tuple[str, str], named: Named) -> tuple[bool, np.ndarray] | None:
        if key[0] in ("surface", "nodal"):
            surface = self._surface(key)
            return surface if surface is None or surface[0] else (False, self._faces(surface[1]))
        rows = self._find(key[0], named.entries.values(), named.name)
        if key[0] == "nset":
            return True, rows
        return False, self.cells[rows][self.cells[rows] >= 0]

    def _find(self, kind: str, entries: Iterable[Entry], name: str) -> np.ndarray:
        labels = listed(entries, self.known[kind])
        rows = self.known[kind].find(labels)
        if (rows < 0).any():
            self.contents.warnings.append(
                f"{name!r} lists {'nodes' if kind == 'nset' else 'elements'} that are not defined, "
                f"such as {labels[rows < 0][0] % SPAN}. Those were left out."
            )
        return rows[rows >= 0]

    def _surface(self, key: tuple[str, str]) -> Surface | None:
        """None for a surface that is no part of the mesh."""
        if key not in self.surfaces:
            self.surfaces[key], named = None, self.model.named[key]
            parts = [self._definition(card, named) for card in named.cards]
            self.surfaces[key] = self._combined(parts, "UNION", named.cards[0])
        return self.surfaces[key]

    def _combined(self, parts: list[Surface | None], how: str, card: Card) -> Surface | None:
        known = [part for part in parts if part is not None]
        if not known or len(known) < len(parts):
            return None
        if how[:3] not in _OPERATIONS or len({of_nodes for of_nodes, _ in known}) > 1:
            raise card.fail("needs a UNION, INTERSECTION or DIFFERENCE of surfaces of one type")
        return known[0][0], reduce(_OPERATIONS[how[:3]], (members for _, members in known))

    def _definition(self, card: Card, named: Named) -> Surface | None:
        model, rows = self.model, list(card.rows())
        kind = card.options.get("type", "ELEMENT").upper()
        found: Surface | None = None
        if "combine" in card.options:
            words = [word for _, fields in rows for word in fields if word]
            # Only earlier surfaces are known by now, so none can be made of itself.
            keys = [model.key("surface nodal", word, named.instance, card) for word in words]
            parts = [self.surfaces.get(key) for key in keys]
            found = self._combined(parts, card.options["combine"].upper() or "UNION", card)
        elif "crop" not in card.options and "NODE".startswith(kind):
            entries = model.entries("nset", [fields[0] for _, fields in rows], named.instance, card)
            found = True, self._find("nset", entries, named.name)
        elif "crop" not in card.options and "ELEMENT".startswith(kind):
            by_face: dict[str, list[str]] = {}
            for _, fields in rows:
                by_face.setdefault([*fields, ""][1].upper(), []).append(fields[0])
            found = False, joined([self._codes(card, named, *entry) for entry in by_face.items()])
        if found is None:
            self.contents.warnings.append(
                f"The surface {named.name!r} ({card.place}) is analytical, cropped or cut, or made "
                "of such surfaces, and was left out."
            )
        return found

    def _codes(self, card: Card, named: Named, face: str, words: list[str]) -> np.ndarray:
        """Without a face, a surface is all the free faces of its elements."""
        entries = self.model.entries("elset", words, named.instance, card)
        rows = (
            self._find("elset", entries, named.name) if any(words) else np.arange(len(self.cells))
        )
        rows, codes = rows[self.cells[rows] >= 0], []
        if not face:
            return self._free()[np.isin(self._free() // _CODE, rows)]
        for k, places in by_value(np.searchsorted(self.starts, rows, side="right") - 1):
            block = self.model.elements[k]
            name = elements.type_of(block.card)
            side = elements.side_number(face, name, block.kind or "")
            if side is None:
                raise card.fail(f"names the side {face[:20]}, which a {name} does not have")
            codes.append(rows[places] * _CODE + side)
        return joined(codes)

    def _free(self) -> np.ndarray:
        """The sides that only one element has, and all elements of lower dimension."""
        if self._outer is None:
            cells = [
                (k, KINDS[block.kind][0])
                for k, block in enumerate(self.model.elements)
                if block.kind
            ]
            dim, codes = max(cell.dim for _, cell in cells), []
            tables: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
            for k, cell in cells:
                first, sides = np.arange(*self.starts[k : k + 2]) * _CODE, elements.SIDES[cell.name]
                if cell.dim < dim:
                    codes.append(first)
                for number, side in enumerate(sides if cell.dim == dim else [], 1):
                    tables.setdefault(len(side), []).append((first + number, self.rows[k][:, side]))
            for table in tables.values():
                numbers = distinct(np.concatenate([rows for _, rows in table]))
                codes.append(
                    joined([face_codes for face_codes, _ in table])[
                        np.bincount(numbers)[numbers] == 1
                    ]
                )
            self._outer = joined(codes)
        return self._outer

    def _faces(self, codes: np.ndarray) -> np.ndarray:
        """Add the faces of a surface as cells, and return their numbers."""
        rows, sides = np.divmod(codes, _CODE)
        blocks, cells = np.searchsorted(self.starts, rows, side="right") - 1, []
        for code, places in by_value(blocks * _CODE + sides):
            (k, side), element_rows = divmod(code, _CODE), rows[places]
            if side == 0:
                cells.append(self.cells[element_rows])
                continue
            block = self.model.elements[k]
            cell = KINDS[block.kind or ""][0]
            corners = self.rows[k][element_rows - self.starts[k]][
                :, elements.SIDES[cell.name][side - 1]
            ]
            kind = kinds.LINEAR[cell.shape(cell.dim - 1)]
            cells.append(self.contents.add(kind, corners, f"sides of {block.card.place}"))
        return joined(cells)
