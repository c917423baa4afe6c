"""Named parts of a mesh."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from weakform.errors import UnknownNameError, WeakformError
from weakform.mesh.checks import checked_indices
from weakform.mesh.topology import Incidence, Topology, match_rows
from weakform.pointwise import Meanings

Name = str | int
Piece = dict[int, np.ndarray]
"""The members of a part by dimension: rows of vertices, or for a region, cell numbers."""


@dataclass(frozen=True, eq=False, repr=False)
class Parts(Mapping[Name, np.ndarray]):
    """Boundaries or regions. A part that has a name and a tag is found under both."""

    kind: str
    pieces: dict[Name, Piece] = field(default_factory=dict)
    tags: dict[int, Name] = field(default_factory=dict)
    meanings: dict[Name, Meanings] = field(default_factory=dict)
    """For a part that was named by an expression, the axes that its symbols stood for."""
    unlisted: frozenset[Name] = frozenset()
    """Parts that are found but not shown, such as the numbered faces that make up a named one."""
    _located: dict[tuple[tuple[Name, ...], int], tuple[Incidence, np.ndarray]] = field(
        default_factory=dict, init=False
    )

    def __post_init__(self) -> None:
        for piece in self.pieces.values():
            for members in piece.values():
                members.flags.writeable = False

    def piece(self, name: Name) -> Piece:
        key = self.tags.get(name, name) if not isinstance(name, str) else name
        if key not in self.pieces:
            raise UnknownNameError(self.kind, name, [*self.pieces, *self.tags])
        return self.pieces[key]

    def __getitem__(self, name: Name) -> np.ndarray:
        piece = self.piece(name)
        return piece[max(piece)]

    def __iter__(self) -> Iterator[Name]:
        return (name for name in self.pieces if name not in self.unlisted)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{self.label(name)}: {len(self[name])}" for name in self) + "}"

    def locate(
        self, topology: Topology, names: tuple[Name, ...], dim: int
    ) -> tuple[Incidence, np.ndarray]:
        """`Topology.find` for the union of some boundaries; no names stand for the outer one."""
        if (names, dim) not in self._located:
            self._located[names, dim] = self._search(topology, names, dim)
        return self._located[names, dim]

    def _search(
        self, topology: Topology, names: tuple[Name, ...], dim: int
    ) -> tuple[Incidence, np.ndarray]:
        if not names and dim == topology.dim - 1:
            return topology.exterior, np.ones(len(topology.exterior.cells), dtype=int)
        rows = [piece[dim] for piece in map(self.piece, names) if dim in piece]
        if not rows:
            nothing = np.zeros(0, dtype=int)
            return Incidence(nothing, nothing), nothing
        found, count = topology.find(dim, np.concatenate(rows))
        _, once = np.unique(found.codes, return_index=True)
        return Incidence(found.cells[once], found.local[once]), count[once]

    @staticmethod
    def of_outer_facets(topology: Topology, sides: Mapping[Name, Incidence]) -> Parts:
        """Boundaries whose cells are known, and so need no search."""
        dim = topology.dim - 1
        parts = Parts(
            "boundary",
            {name: {dim: topology.vertices_of(dim, side)} for name, side in sides.items()},
        )
        for name, side in sides.items():
            parts._located[(name,), dim] = side, np.ones(len(side.cells), int)
        return parts

    def everything(self) -> dict[Name, np.ndarray]:
        """As `dict(self)`, with the unlisted parts."""
        return {name: self[name] for name in self.pieces}

    def label(self, name: Name) -> str:
        tags = [str(tag) for tag, target in self.tags.items() if target == name]
        return f"{name!r} (tag {', '.join(tags)})" if tags else repr(name)

    def holding(self, pieces: dict[Name, Piece]) -> Parts:
        """Parts of the same kind and with the same tags, with other members."""
        tags = {tag: name for tag, name in self.tags.items() if name in pieces}
        meanings = {name: axes for name, axes in self.meanings.items() if name in pieces}
        return Parts(self.kind, pieces, tags, meanings, self.unlisted)


def checked_piece(topology: Topology, name: Name, rows: ArrayLike) -> Piece:
    what = f"The boundary {name!r}"
    rows = checked_indices(rows, len(topology.points), what, "row")
    rows = rows[:, None] if rows.ndim == 1 else rows
    widths = {len(topology.cell.entities(dim)[0]): dim for dim in range(topology.dim)}
    if rows.ndim != 2 or rows.shape[1] not in widths or not len(rows):
        raise WeakformError(
            f"{what} needs rows of {max(widths)} vertices, not the shape {rows.shape}."
        )
    dim = widths[rows.shape[1]]
    found, count = topology.find(dim, rows)
    if not count.all():
        raise WeakformError(
            f"{what} has the vertices {rows[np.argmin(count)].tolist()}, which are not a "
            f"{('vertex', 'side', 'face')[dim]} of any cell."
        )
    first = match_rows(rows, rows)[0] == np.arange(len(rows))
    return {dim: topology.vertices_of(dim, found)[first]}


def checked_region(topology: Topology, name: Name, cells: ArrayLike) -> Piece:
    cells = checked_indices(cells, len(topology.cells), f"The region {name!r}", "entry")
    if not cells.size:
        raise WeakformError(f"The region {name!r} has no cells.")
    return {topology.dim: np.unique(cells)}
