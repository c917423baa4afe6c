"""The element that a user asks for, by a degree or by a name."""

from __future__ import annotations

import re

from weakform.elements.cells import Cell
from weakform.elements.element import Element, element_named
from weakform.elements.families.lagrange import Lagrange, lagrange
from weakform.elements.families.vectors import VectorElement, entry_of
from weakform.errors import WeakformError, require_count


def checked_element(cell: Cell, given: object) -> Element:
    """The package itself may pass an element."""
    if isinstance(given, Element) and given.cell is cell:
        return given
    if isinstance(given, str) and not given.isdigit():
        element = element_named(cell, "DG0" if given == "P0" else given)
        if not isinstance(element, Lagrange):
            return _existing(element)
        given = element.degree
    return lagrange(
        cell, require_count(f"The degree on {cell.name} cells", given, 1, cell.max_degree)
    )


def stored_element(cell: Cell, given: object) -> Element:
    """In a saved field, which may be one entry of a vector."""
    if isinstance(given, str) and (parts := re.fullmatch(r"(.*)\[([0-2])\]", given)):
        whole = checked_element(cell, parts[1])
        if isinstance(whole, VectorElement) and int(parts[2]) < cell.dim:
            return entry_of(whole, int(parts[2]))
    return checked_element(cell, given)


def _existing(element: Element) -> Element:
    cell, name = element.cell, element.name
    if cell.dim < element.least_dim or not (cell.simplex or element.on_cubes):
        other = f"RT{max(element.degree, 1)}" if element.value_shape else "P2"
        raise WeakformError(f'There is no {name} on {cell.name} cells. Use "{other}".')
    dear = element.value_shape and cell.name == "hexahedron"  # Its basis would take ten seconds.
    highest = 3 if dear else min(element.highest, cell.max_degree)
    if not element.lowest <= element.degree <= highest:
        first, last = (element.notation.format(k) for k in (element.lowest, highest))
        known = f"is {first} alone" if first == last else f"runs from {first} to {last}"
        raise WeakformError(
            f"There is no {name}: on {cell.name} cells that family {known}."
            + " The number is the highest degree of its polynomials." * bool(element.value_shape)
        )
    return element


def elements_asked(degree: object, element: object) -> object:
    """Of the two arguments, the one that was given."""
    if element is None:
        return degree
    if isinstance(degree, list | tuple) or degree != 1:
        raise WeakformError(f"Give degree={degree!r} or element={element!r}, not both.")
    return element
