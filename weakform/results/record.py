"""A result as plain data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from weakform.elements.element import Element
from weakform.elements.families.vectors import entries_of
from weakform.mesh.mesh import Mesh, numbering_of
from weakform.modules.unknowns import Unknown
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


class Choice(NamedTuple):
    """An unknown as it was declared, or one component; and where its components begin among all."""

    unknown: Unknown
    first: int
    imaginary: int | None = None
    """Where those of its imaginary part do, if it is complex."""
    entry: int | None = None
    """If it is one entry of a component with a vector element."""

    @property
    def firsts(self) -> list[int]:
        """Of its real part, and of its imaginary part if it has one."""
        return [first for first in (self.first, self.imaginary) if first is not None]

    def component(self, k: int) -> Choice:
        own = replace(self.unknown, name=self.unknown.scalars[k], components=(), entries=())
        if self.unknown.entries:
            return self._replace(unknown=own, entry=k)
        return Choice(own, self.first + k, None if self.imaginary is None else self.imaginary + k)


def choices(unknowns: Sequence[Unknown]) -> list[Choice]:
    """Each unknown and each rate, with the two parts of a complex one joined."""
    firsts = list(zip(unknowns, accumulate((len(u.names) for u in unknowns), initial=0)))
    whole = {u.name: u.part_of[0] if u.part_of else u.name for u in unknowns}
    return [
        Choice(
            Unknown(
                whole[u.name],
                u.part_of[1:] or u.components,
                u.uniform,
                u.rate_of and whole[u.rate_of],
                entries=u.entries,
            ),
            first,
            next((k for other, k in firsts if u.is_completed_by(other)), None),
        )
        for u, first in firsts
        if not u.imaginary
    ]


def in_two_parts(labels: Labels) -> Labels:
    """Those of complex values: all real parts, then all imaginary parts."""
    unknowns = [
        Unknown(
            u.name + suffix,
            tuple(name + suffix for name in u.components),
            u.uniform,
            None,
            (u.name, *u.components),
            suffix == "_imag",
            u.entries,
        )
        for suffix in ("_real", "_imag")
        for u in labels.unknowns
    ]
    rows = {u.name: labels.rows[u.part_of[0]] for u in unknowns if u.part_of[0] in labels.rows}
    return replace(labels, unknowns=unknowns, elements=labels.elements * 2, rows=rows)


def record_of_values(
    mesh: Mesh,
    values: np.ndarray,
    name: str,
    element: Element,
    entries: tuple[str, ...],
    coordinates: Sequence[str | None],
    constants: Mapping[str, float],
) -> Record:
    """That of one field. Those of a vector element may have names for their `entries`."""
    rows, shape = values.reshape(-1, values.shape[-1]), values.shape[:-1]
    places = ("".join(str(k + 1) for k in index) for index in np.ndindex(shape) if shape)
    unknown = Unknown(name, tuple(f"{name}_{place}" for place in places))
    if element.value_shape:
        usual = tuple(f"{name}_{k + 1}" for k in range(mesh.dim))
        unknown = Unknown(name, entries=entries or usual)
    matrices = {name: shape[0]} if shape[1:] else {}
    labels = Labels([unknown], (element,) * len(rows), coordinates, None, constants, matrices)
    if rows.dtype.kind == "c":
        labels, rows = in_two_parts(labels), np.vstack([rows.real, rows.imag])
    return Record(labels, [Frame(None, mesh, rows.ravel())])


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


def declared_values(labels: Labels, frame: Frame) -> Iterator[tuple[Choice, Element, np.ndarray]]:
    """As `by_unknown`, for the `choices`."""
    firsts = accumulate((len(unknown.names) for unknown in labels.unknowns), initial=0)
    parts = {first: each[1:] for first, each in zip(firsts, by_unknown(labels, frame))}
    for choice in choices(labels.unknowns):
        element, values = parts[choice.first]
        yield (
            choice,
            element,
            values if choice.imaginary is None else values + 1j * parts[choice.imaginary][1],
        )


def labels_of_choice(labels: Labels, choice: Choice) -> Labels:
    """Those of a field that is this unknown alone."""
    name, components = choice.unknown.name, choice.unknown.components
    elements = labels.elements[choice.first :][: len(choice.unknown.names)]
    if choice.entry is not None:
        elements = (entries_of(elements[0])[choice.entry],)
    count = labels.rows.get(name) or labels.rows.get(f"{name}_real")
    rows = {name: count} if count else {}
    own = replace(
        labels,
        unknowns=[Unknown(name, components, entries=choice.unknown.entries)],
        elements=tuple(elements),
        rows=rows,
    )
    return own if choice.imaginary is None else in_two_parts(own)


def frame_of(labels: Labels, frame: Frame, choice: Choice) -> Frame:
    """The part of a frame that belongs to one unknown."""
    sizes = [numbering_of(frame.mesh, element).size for element in labels.elements]
    own, *other = (
        slice(sum(sizes[:k]), sum(sizes[: k + len(choice.unknown.names)])) for k in choice.firsts
    )
    state = np.concatenate([frame.state[own], frame.state[other[0]]]) if other else frame.state[own]
    return Frame(
        frame.time, frame.mesh, state, None if frame.contact is None else frame.contact[own]
    )
