"""A result as plain data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from weakform.elements.element import Element
from weakform.mesh.mesh import Mesh, numbering_of
from weakform.modules.manifest import Unknown
from weakform.pointwise import Meanings


@dataclass(frozen=True)
class Labels:
    """The user's names for everything in a solution, and the values of the parameters."""

    unknowns: Sequence[Unknown]
    elements: tuple[Element, ...]
    coordinates: Sequence[str | None]
    time: str | None = None
    constants: Mapping[str, float] = field(default_factory=dict)
    rows: Mapping[str, int] = field(default_factory=dict)
    """For each unknown that is a matrix, how many it has."""


class Frame(NamedTuple):
    """The values of all components, one after another, at one time."""

    time: float | None
    mesh: Mesh
    state: np.ndarray
    contact: np.ndarray | None = None
    rate: np.ndarray | None = None
    """That of the step which ended here, if the equations alone do not tell it."""
    path: object = None
    """The steps that led here. Neither this nor the rate is saved."""


class Record(NamedTuple):
    labels: Labels
    frames: Sequence[Frame]
    notes: Sequence[str] = ()
    residuals: Sequence[float] = ()
    history: Sequence[Sequence[float | None]] | None = None
    skipped: bool = False
    """Whether the run took steps that are not among the frames, because of keep=."""
    meanings: Meanings | None = None
    """For a field that was made from an expression, the axes that its symbols stood for."""
    extras: Sequence[Callable[[Frame], Record]] = ()
    """Further fields to write: each gives the one that goes with a frame, on the same cells."""


def by_unknown(labels: Labels, frame: Frame) -> Iterator[tuple[str, Element, np.ndarray]]:
    """The name, the element and the values of each unknown; a vector has a row to a component."""
    component = start = 0
    for unknown in labels.unknowns:
        count, element = len(unknown.names), labels.elements[component]
        values = frame.state[start : start + count * numbering_of(frame.mesh, element).size]
        rows = labels.rows.get(unknown.name)
        shape = (rows, count // rows) if rows else (count,) if unknown.components else ()
        yield unknown.name, element, values.reshape(*shape, -1)
        component, start = component + count, start + len(values)


def labels_of_unknown(labels: Labels, unknown: Unknown, first: int) -> Labels:
    """The labels of one unknown, whose components start at the number `first`."""
    elements = labels.elements[first : first + len(unknown.names)]
    rows = {name: count for name, count in labels.rows.items() if name == unknown.name}
    return replace(labels, unknowns=[unknown], elements=tuple(elements), rows=rows)


def frame_of(labels: Labels, frame: Frame, first: int, count: int) -> Frame:
    """The part of a frame that belongs to `count` components, from the number `first` on."""
    sizes = [numbering_of(frame.mesh, element).size for element in labels.elements]
    chosen = slice(sum(sizes[:first]), sum(sizes[: first + count]))
    contact = None if frame.contact is None else frame.contact[chosen]
    return Frame(frame.time, frame.mesh, frame.state[chosen], contact)
