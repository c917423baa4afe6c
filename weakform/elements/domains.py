"""Where an integral is taken. Both the generator and the runtime know these."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from weakform.elements.cells import Cell
from weakform.errors import require_choice


@dataclass(frozen=True)
class IntegrationDomain(ABC):
    """The members of one kind in some named parts of a mesh; with no names, in all of it."""

    parts: tuple[str | int, ...] = ()

    measure: ClassVar[str]
    """Its symbol, in a form and in a module."""
    on_facets: ClassVar[bool]
    """Whether there is a normal, and the names are those of boundaries and not of regions."""
    sides: ClassVar[int] = 1
    """The number of cells that a member is seen from."""

    @abstractmethod
    def shape(self, cell: Cell) -> Cell:
        """The reference cell of a member."""

    @abstractmethod
    def facets(self, cell: Cell) -> Sequence[int | None]:
        """The places that a member can have in a cell. None is the cell itself."""

    @abstractmethod
    def placed(self, cell: Cell, points: np.ndarray) -> np.ndarray:
        """Points of `shape` in each of those places: (places, points, dim)."""

    def __str__(self) -> str:
        return self.measure + (f"({', '.join(map(str, self.parts))})" if self.parts else "")


class Cells(IntegrationDomain):
    measure, on_facets = "dx", False

    def shape(self, cell: Cell) -> Cell:
        return cell

    def facets(self, cell: Cell) -> Sequence[int | None]:
        return [None]

    def placed(self, cell: Cell, points: np.ndarray) -> np.ndarray:
        return np.asarray(points[None], dtype=float)


class Facets(IntegrationDomain):
    """Each is seen from one cell. With no names, those of the outer boundary."""

    measure, on_facets = "ds", True

    def shape(self, cell: Cell) -> Cell:
        return cell.shape(cell.dim - 1)

    def facets(self, cell: Cell) -> Sequence[int | None]:
        return range(len(cell.facets))

    def placed(self, cell: Cell, points: np.ndarray) -> np.ndarray:
        return np.asarray(cell.on_facets(points), dtype=float)


class InnerFacets(Facets):
    """Each is seen from both its cells. Those are relabelled, so that it is their first facet."""

    measure, sides = "dS", 2

    def facets(self, cell: Cell) -> Sequence[int | None]:
        return [0]

    def placed(self, cell: Cell, points: np.ndarray) -> np.ndarray:
        return super().placed(cell, points)[:1]


@dataclass(frozen=True)
class Point(IntegrationDomain):
    """Where Dirac deltas put a term. With no `place`, a term that counts once, wherever it is."""

    place: tuple[object, ...] = ()
    """An expression for each coordinate. A module has a formula for them instead."""

    measure, on_facets = "dp", False

    def shape(self, cell: Cell) -> Cell:
        return cell.shape(0)

    def facets(self, cell: Cell) -> Sequence[int | None]:
        return [None]

    def placed(self, cell: Cell, points: np.ndarray) -> np.ndarray:
        return np.asarray(cell.centre[None, None], dtype=float)

    def __str__(self) -> str:
        entries = re.sub(r"(\.\d+?)0+\b", r"\1", ", ".join(map(str, self.place)))
        return f"at ({entries})" if self.place else "once"


MEASURES: dict[str, type[IntegrationDomain]] = {
    kind.measure: kind for kind in (Cells, Facets, InnerFacets, Point)
}


def integration_domain(measure: str, parts: Iterable[str | int] = ()) -> IntegrationDomain:
    require_choice("measure", measure, MEASURES)
    return MEASURES[measure](tuple(parts))
