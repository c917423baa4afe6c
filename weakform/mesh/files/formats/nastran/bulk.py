"""The points, elements, properties and sets of a deck."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import kinds
from weakform.mesh.files.contents import Contents, Group, Labels, joined
from weakform.mesh.files.formats import gmsh
from weakform.mesh.files.formats.nastran.cards import Card, read_cards
from weakform.mesh.files.formats.nastran.systems import Systems
from weakform.mesh.files.kinds import KINDS

_ELEMENTS = {
    "CTETRA": "tetra10",
    "CHEXA": "hexahedron20",
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"), "triangle"),
    **dict.fromkeys(("CTRIA6", "CTRIAX", "CTRIAX6", "CTRAX6", "CPLSTN6", "CPLSTS6"), "triangle6"),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CQUADX4", "CPLSTN4", "CPLSTS4"), "quad"),
    **dict.fromkeys(("CQUAD8", "CQUADX8", "CPLSTN8", "CPLSTS8"), "quad8"),
    **dict.fromkeys(("CQUAD", "CQUADX", "CQUAD9"), "quad9"),
    **dict.fromkeys(("CROD", "CONROD", "CTUBE", "CBAR", "CBEAM"), "line"),
}
_REFUSED = {"CPENTA": kinds.PRISMS, "CPYRAM": kinds.PYRAMIDS, "CPYRA": kinds.PYRAMIDS}
_BETWEEN = {
    "hexahedron20": "01 12 23 03 04 15 26 37 45 56 67 47",
    "hexahedron27": gmsh.BETWEEN["hexahedron27"],  # Nastran has no such cell, but Gmsh writes it.
}
_WITHOUT_EXTENT = re.compile(
    r"C(ELAS|DAMP|MASS|ONM|BUSH|GAP|VISC|WELD|FAST).*|RBE.*|RBAR.*|RROD|RSPLINE|RTRPLT.*|GENEL"
)
_NO_ELEMENT = re.compile(r"C(ORD|AERO|HBDY|ONV|ONT|LOAD|SET|REEP|SSCHD|END|Y|AMPBLL|MS|BARAO).*")
_PROPERTY = re.compile(r"P(SOLID|LSOLID|SHELL|COMP|PLANE|LPLANE|SHEAR|ROD|TUBE|BARL?|BEAML?)")
_MOVING = re.compile(r"EGRID|GRIDG|CGEN|GRIDB|RINGAX|SELOC|SEBULK|SEMPLN|=.*")
_NAMES = (
    r'HMNAME\s+PROP\s+(?P<id>\d+)\s*"(?P<name>[^"\n]*)"',
    r"ANSA_NAME_COMMENT;(?P<id>\d+);P\w+;(?P<name>[^;\n]*)",
    r"Femap(?: with \w+ Nastran)? Property (?P<id>\d+) : (?P<name>.*)",
    r"Elements and Element Properties for region : (?P<name>.*)\s+P\w+\*?[\s,]+(?P<id>\d+)",
    r"\*\s+(?:NX )?Property: (?P<name>.*)\s+P\w+\*?[\s,]+(?P<id>\d+)",
)
"""The format has no names. HyperMesh, ANSA, Femap, Patran and NX give them in comments."""


def read_nastran(data: bytes, path: Path) -> Contents:
    deck, cards = read_cards(data, path)
    contents = Contents(deck.end(), structural=True)
    _check_cards(cards, contents)
    grids = cards["GRID"]
    given = np.array([card.numbers(0, 1)[0] for card in grids], dtype=np.int64)
    labels = Labels(given)
    contents.points = points = Systems(cards, labels).points()
    for row in np.flatnonzero((np.abs(points[labels.find(given)] - points) > 0).any(axis=1))[:1]:
        raise grids[row].damaged(f"the point {given[row]} is defined twice")
    properties = {
        int(card.fields[0]): ""
        for name in cards
        for card in cards[name]
        if _PROPERTY.fullmatch(name) and re.fullmatch(r"[0-9]{1,18}", card.fields[0])
    }
    for pattern in _NAMES:
        for match in re.finditer(rf"(?i)\$[ \t]*{pattern}", deck.text, re.ASCII):
            properties[int(match["id"][:18])] = match["name"].strip()
    listed = [of_type for name, of_type in cards.items() if name in _ELEMENTS]
    cells = Labels(joined([_elements(of_type, labels, properties, contents) for of_type in listed]))
    _sets(cards, labels, cells, contents)
    _components(deck.text, cells, contents)
    return contents


def _check_cards(cards: dict[str, list[Card]], contents: Contents) -> None:
    for name, (card, *_) in cards.items():
        if name in _REFUSED:
            raise kinds.unsupported(_REFUSED[name], card.place)
        if not re.fullmatch(r"[A-Z][A-Z0-9_]*|=.*", name):
            if re.match(r"GRID|C[A-Z]", name) and "=" not in "".join([name, *card.fields]):
                raise card.damaged("its fields are neither 8 columns wide nor set off by commas")
        elif _WITHOUT_EXTENT.fullmatch(name):
            contents.warnings.append(
                f"{len(cards[name])} springs, masses or links ({card.place}) were left out."
            )
        elif _MOVING.fullmatch(name):
            raise WeakformError(
                f"it generates or moves points by {card.place}, which is not supported. Export "
                "the model with every point and element written out."
            )
        elif name[0] == "C" and name not in _ELEMENTS and not _NO_ELEMENT.fullmatch(name):
            raise kinds.unsupported("elements of an unknown kind", card.place)


def _elements(
    cards: list[Card], labels: Labels, properties: dict[int, str], contents: Contents
) -> np.ndarray:
    """Add the cards of one name, and return their ids."""
    name, place = cards[0].name, f"from {cards[0].place}"
    kind = _ELEMENTS[name]
    if name == "CHEXA" and any(cards[0].fields[22:]):
        kind = "hexahedron27"
    first, (cell, width) = 1 if name == "CONROD" else 2, KINDS[kind]
    table = np.array([card.numbers(0, first + width) for card in cards], dtype=np.int64)
    rows = table[:, first:][:, [0, 2, 4, 1, 3, 5]] if name == "CTRIAX6" else table[:, first:]
    if not rows[:, len(cell.corners) :].any():
        kind, rows = kinds.LINEAR[cell], rows[:, : len(cell.corners)]
    points = labels.of_cells(kind, rows, place, gaps=True)
    cells = contents.add(kind, points, place, _BETWEEN.get(kind, ""))
    if name != "CONROD":
        # A blank property id is the element's own, but some writers define no properties at all.
        implied = np.where(np.isin(table[:, 0], list(properties)), table[:, 0], 0)
        tags = np.where(table[:, 1] == 0, implied, table[:, 1])
        contents.tag(cells[tags != 0], tags[tags != 0], properties)
    return table[:, 0]


def _sets(cards: dict[str, list[Card]], points: Labels, cells: Labels, contents: Contents) -> None:
    for card in cards["SET3"] + cards["SET"]:
        known = {"GRID": points, "ELEM": cells}.get(card.fields[1])
        if known is None or (card.name == "SET" and card.fields[2] != "LIST"):
            contents.notes.append(f"The set {card.fields[0]} is no list of points or elements.")
            continue
        members = _members(card.fields[2:], known)
        contents.groups.append(Group(f"set {card.fields[0]}", None, members, known is points))
    if cards["SET1"]:
        contents.notes.append("SET1 does not say what it lists, and was left out. Use SET3.")


def _members(words: list[str], known: Labels) -> np.ndarray:
    """The rows of a list of ids, in which THRU stands for all between its neighbours."""
    ranges = re.findall(r"([0-9]{1,18})(?:\s*THRU\s*([0-9]{1,18}))?", " ".join(words))
    ends = np.array([(int(low), int(high or low) + 1) for low, high in ranges], dtype=np.int64)
    return joined([known.order[a:b] for a, b in np.searchsorted(known.sorted, ends).reshape(-1, 2)])


def _components(text: str, cells: Labels, contents: Contents) -> None:
    """HyperMesh lists in comments the elements of components that their properties do not give."""
    names = dict(re.findall(r'\$HMNAME\s+COMP\s+([0-9]+)\s*"([^"\n]*)"', text))
    for number, lines in re.findall(r"\$HMMOVE\s+([0-9]+).*\n((?:\$[0-9 \tTHRU]*\n)*)", text):
        fields = [line[k : k + 8] for line in lines.split("\n") for k in range(8, len(line), 8)]
        if number in names:
            contents.groups.append(Group(names[number], None, _members(fields, cells)))
