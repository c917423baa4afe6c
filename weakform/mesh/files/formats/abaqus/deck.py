"""The keywords of a deck in their order: parts, their instances, and the assembly."""

from __future__ import annotations

from pathlib import Path

from weakform.errors import WeakformError
from weakform.mesh.files.contents import Contents, check_generated
from weakform.mesh.files.formats.abaqus import definitions, generation
from weakform.mesh.files.formats.abaqus.cards import Card, cards
from weakform.mesh.files.formats.abaqus.definitions import GLOBAL
from weakform.mesh.files.formats.abaqus.groups import Resolution
from weakform.mesh.files.formats.abaqus.model import Model

_CHANGE_THE_GEOMETRY = (
    "nmap", "ncopy", "elcopy", "imperfection", "import", "adjust", "symmetricmodelgeneration",
    "parametershapevariation",
)  # fmt: skip
_WRITE_IT_OUT = "Write the mesh out in full, as Abaqus/CAE does when it imports and saves the deck"


def read_abaqus(data: bytes, path: Path) -> Contents:
    found, end = cards(data, path)
    deck = _Deck(
        Contents(end, structural=True), any(entry.keyword == "instance" for entry in found)
    )
    for card in found:
        deck.obey(card)
    return deck.finished()


class _Deck:
    def __init__(self, contents: Contents, has_instances: bool) -> None:
        self.contents, self.has_instances = contents, has_instances
        self.root = self.model = Model()
        self.parts: dict[str, Model] = {}
        self.unused: dict[str, str] = {}
        self.open: list[Card] = []
        self.frame = GLOBAL

    def obey(self, card: Card) -> None:
        keyword, model = card.keyword, self.model
        if keyword in _CHANGE_THE_GEOMETRY:
            raise card.fail(f"changes the geometry, and is not supported. {_WRITE_IT_OUT}")
        if keyword in ("part", "assembly", "instance"):
            self._begin(card)
        elif keyword in ("endpart", "endassembly", "endinstance"):
            self._end(card)
        elif keyword == "system":
            self.frame = definitions.system(card)
        elif keyword == "node":
            definitions.nodes(model, card, self.frame)
        elif keyword == "element":
            definitions.element_list(model, card)
        elif keyword in ("nset", "elset"):
            definitions.set_list(model, card)
        elif keyword == "surface":
            # CalculiX keeps the names of the two types apart.
            kind = "nodal" if card.options.get("type", "").upper().startswith("N") else "surface"
            model.define(kind, card.options.get("name") or "surface").cards.append(card)
        elif keyword == "ngen":
            generation.ngen(model, card, self.frame)
        elif keyword == "nfill":
            generation.nfill(model, card)
        elif keyword == "elgen":
            generation.elgen(model, card)
        elif keyword == "tie" and not any(key.startswith(("cyc", "multi")) for key in card.options):
            self.contents.warnings.append(f"{card.place} is not applied: its surfaces stay apart.")
        elif keyword == "modelchange" and "remove" in card.options:
            self.contents.notes.append(f"{card.place} is not applied: the mesh has all elements.")

    def _begin(self, card: Card) -> None:
        if self.open and (card.keyword, self.open[-1].keyword) != ("instance", "assembly"):
            raise card.fail(f"lies inside {self.open[-1].place}, which has not ended")
        self.open.append(card)
        self.frame = GLOBAL
        if card.keyword == "part":
            self.model = Model()
        elif card.keyword == "instance":
            part = card.options.get("part", "")
            if "library" in card.options or "instance" in card.options:
                raise card.fail(f"comes from another analysis. {_WRITE_IT_OUT}")
            if part.upper() not in self.parts:
                raise card.fail(f"names the part {part!r}, which is not defined before it")
            self.model = self.parts[part.upper()].copy()
            self.unused.pop(part.upper(), None)

    def _end(self, card: Card) -> None:
        if not self.open or card.keyword != f"end{self.open[-1].keyword}":
            raise card.fail("ends something that has not begun")
        begun, model = self.open.pop(), self.model
        name, self.model, self.frame = begun.options.get("name", "Part"), self.root, GLOBAL
        if begun.keyword == "part":
            if name.upper() in self.parts:
                raise begun.fail(f"defines the part {name!r} a second time")
            self.parts[name.upper()] = model
            if self.has_instances:
                self.unused[name.upper()] = name
        # A deck without instances has each part once, where it stands.
        if begun.keyword == ("instance" if self.has_instances else "part"):
            if name.upper() in self.root.instances:
                raise begun.fail(f"defines the instance {name!r} a second time")
            if self.root.instances:
                check_generated(self.root.size + model.size, begun.place)
            frame = definitions.placement(begun) if self.has_instances else GLOBAL
            self.root.place(name, model, [frame(points) for _, points in model.nodes])

    def finished(self) -> Contents:
        contents = self.contents
        if self.open:
            raise WeakformError(
                f"it is truncated: {self.open[-1].place} does not end {contents.place}."
            )
        if not self.root.nodes or not self.root.elements:
            raise WeakformError(f"it has no *Node or no *Element section {contents.place}.")
        for name in self.unused.values():
            contents.notes.append(f"The part {name!r} has no instance, and is not in the mesh.")
        Resolution(self.root, contents).add_groups()
        return contents
