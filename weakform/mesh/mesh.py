"""The mesh: points, cells and named parts."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Concatenate

import numpy as np
from numpy.typing import ArrayLike

from weakform.elements.cells import Cell
from weakform.elements.element import Element
from weakform.elements.families.lagrange import Lagrange, lagrange
from weakform.elements.families.vectors import unwrapped
from weakform.errors import WeakformError, require_count
from weakform.memo import Arguments, Result, per_object
from weakform.mesh.checks import check_size, checked_arrays
from weakform.mesh.communicator import Communicator
from weakform.mesh.conditions import meeting, meeting_up_to_rounding
from weakform.mesh.locate import Locator, locator
from weakform.mesh.numbering import Numbering, number_nodes
from weakform.mesh.parts import Name, Parts, Piece, checked_piece, checked_region
from weakform.mesh.refine import refine_uniformly
from weakform.mesh.sweep import Sweep
from weakform.mesh.topology import Incidence, Topology, entities_within, match_rows
from weakform.pointwise import meanings_in

Projection = Callable[[np.ndarray], np.ndarray]


class Mesh:
    """Cells of one kind, in 1, 2 or 3 dimensions. A mesh never changes.

    `points` has shape (n, dim). `cells` has shape (m, k), with each cell's points in VTK's order;
    second-order cells are curved. `boundaries` maps a name or tag to rows of vertices, one row to
    a facet, and `regions` maps a name or tag to cell numbers.
    """

    _boundaries: Parts
    _regions: Parts

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        boundaries: Mapping[Name, ArrayLike] | None = None,
        regions: Mapping[Name, ArrayLike] | None = None,
    ) -> None:
        self._set(topology := Topology(*checked_arrays(points, cells)))
        self._boundaries = self._boundaries.holding(
            {_name(k): checked_piece(topology, k, rows) for k, rows in (boundaries or {}).items()}
        )
        self._regions = self._regions.holding(
            {_name(k): checked_region(topology, k, rows) for k, rows in (regions or {}).items()}
        )

    def _set(self, topology: Topology) -> None:
        self._topology, self._comm, self._lifetime = topology, Communicator(), _Lifetime()
        self._boundaries, self._regions = Parts("boundary"), Parts("region")
        self._projection: Projection | None = None
        self._notes: tuple[str, ...] = ()

    @property
    def points(self) -> np.ndarray:
        """The coordinates, one point to a row."""
        return self._topology.points

    @property
    def cells(self) -> np.ndarray:
        """The points of each cell, one cell to a row."""
        return self._topology.cells

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return self._topology.dim

    @property
    def cell(self) -> str:
        """The kind of cell, such as "triangle"."""
        return self._topology.cell.name

    @property
    def curved(self) -> bool:
        """Whether the cells are of second order."""
        return self._topology.curved

    @property
    def boundaries(self) -> Parts:
        """By name or tag: the vertices of each facet of that part."""
        return self._boundaries

    @property
    def regions(self) -> Parts:
        """By name or tag: the numbers of that part's cells."""
        return self._regions

    def refine(self, times: int = 1) -> Mesh:
        """A mesh with every edge halved, `times` times over. Named parts are kept."""
        times = require_count("times", times, 0, 30)
        check_size(len(self.cells) * 2 ** (self.dim * times))
        mesh = self
        for _ in range(times):
            mesh = mesh._refined()
        return mesh

    def _refined(self) -> Mesh:
        finer = successor(self, *refine_uniformly(self._topology, self._boundaries, self._regions))
        return follow_boundary(amended(finer, comm=self._comm.refined(finer._topology)))

    def with_boundary(self, name: Name, condition: object, *, interior: bool = False) -> Mesh:
        """A copy in which the outer facets whose vertices all meet `condition` are named.

        `condition` is a function of the coordinates, or a SymPy relation in x, y and z for the
        first, second and third of them. With `interior`, facets inside the domain count too.
        """
        what = self._condition_for(f"boundary {name!r}")
        marked = meeting_up_to_rounding(condition, self.points, what)
        topology = self._topology
        found = entities_within(topology.corners, topology.cell.facets, marked)
        rows = topology.vertices_of(self.dim - 1, found)
        first, count = match_rows(rows, rows)
        rows = rows[(first == np.arange(len(rows))) & (interior | (count == 1))]
        if not len(rows):
            raise WeakformError(f"No facet meets the condition for the boundary {name!r}.")
        return with_piece(self, "boundary", name, {self.dim - 1: rows}, condition)

    def with_region(self, name: Name, condition: object) -> Mesh:
        """A copy in which the cells whose centres meet `condition` are named."""
        centres = self.points[self._topology.corners].mean(axis=1)
        cells = np.flatnonzero(meeting(condition, centres, self._condition_for(f"region {name!r}")))
        if not len(cells):
            raise WeakformError(f"No cell meets the condition for the region {name!r}.")
        return with_piece(self, "region", name, {self.dim: cells}, condition)

    def plot(self, ax: Any = None) -> Any:
        """Draw the cells and the labelled boundaries on matplotlib axes, and return those."""
        from weakform.mesh.plotting import plot_mesh

        self._comm.refuse("Plotting")
        return plot_mesh(self._topology, self._boundaries, ax)

    def _repr_png_(self) -> bytes | None:
        from weakform.pictures.notebooks import png

        return None if self._comm.distributed else png([self.plot], self.dim, len(self.cells))

    def __repr__(self) -> str:
        kind = f"curved {self.cell}" if self.curved else self.cell
        lines = [f"Mesh of {len(self.cells)} {kind} cells on {len(self.points)} points"]
        members = {0: "points", 1: "edges", self.dim - 1: "facets", self.dim: "cells"}
        for parts in (self._boundaries, self._regions):
            for name in parts:
                piece = parts.piece(name)
                counts = ", ".join(f"{len(rows)} {members[dim]}" for dim, rows in piece.items())
                lines.append(f"  {parts.kind} {parts.label(name)}: {counts}")
        return "\n".join([*lines, *(f"  note: {note}" for note in self._notes)])

    def __getstate__(self) -> dict[str, object]:
        """A copy has caches of its own, since it may outlive this mesh."""
        return {**vars(self), "_lifetime": _Lifetime()}

    def _condition_for(self, part: str) -> str:
        """How errors refer to the condition that names a new part."""
        if self._comm.distributed:
            raise WeakformError(f"Mark the {part} before the mesh is distributed.")
        return f"The condition for the {part}"


class _Lifetime:
    """Lives exactly as long as one mesh, and is reached through a weak proxy of it too."""


def per_mesh(
    function: Callable[Concatenate[Mesh, Arguments], Result],
) -> Callable[Concatenate[Mesh, Arguments], Result]:
    """`per_object` for a function of a mesh. A result may hold a `weakref.proxy` of the mesh."""
    return per_object(function, lambda mesh: mesh._lifetime)


# The rest of the package reads a mesh through these, so that `Mesh` shows only what is public.


def topology_of(mesh: Mesh) -> Topology:
    return mesh._topology


def cell_of(mesh: Mesh) -> Cell:
    return mesh._topology.cell


def geometry_of(mesh: Mesh) -> Lagrange:
    return mesh._topology.geometry


def sweep_of(mesh: Mesh) -> Sweep:
    return mesh._topology.sweep


def comm_of(mesh: Mesh) -> Communicator:
    return mesh._comm


def notes_of(mesh: Mesh) -> tuple[str, ...]:
    return mesh._notes


def projection_of(mesh: Mesh) -> Projection | None:
    """What moves a point onto the true boundary, if the mesh knows that."""
    return mesh._projection


def numbering_of(mesh: Mesh, element: Element) -> Numbering:
    return number_nodes(mesh._topology, unwrapped(element)[0])


def dofs_of(mesh: Mesh, element: Element, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The unknowns of cells, by the user's numbers of those and not by the rows of the sweep."""
    return numbering_of(mesh, element).dofs[sweep_of(mesh).rows[cells]]


def lagrange_on(mesh: Mesh, degree: int) -> Lagrange:
    return lagrange(mesh._topology.cell, degree)


def locator_of(mesh: Mesh) -> Locator:
    return locator(mesh._topology)


def entities_of(mesh: Mesh, names: Iterable[Name], dim: int) -> tuple[Incidence, np.ndarray]:
    """The members of some boundaries, and how many cells have each."""
    return mesh._boundaries.locate(mesh._topology, tuple(names), dim)


def facets_of(mesh: Mesh, names: Iterable[Name]) -> tuple[Incidence, np.ndarray]:
    """The facets that this process integrates over, and how many cells of any have each."""
    return mesh._comm.owned_facets(*entities_of(mesh, names, mesh.dim - 1))


def same_cells(mesh: Mesh, other: Mesh) -> bool:
    return mesh.points is other.points and mesh.cells is other.cells


def trusted_mesh(points: np.ndarray, cells: np.ndarray, geometry: Lagrange) -> Mesh:
    """A mesh from arrays that are valid by construction."""
    mesh = Mesh.__new__(Mesh)
    mesh._set(Topology(points, cells, geometry))
    return mesh


def amended(
    mesh: Mesh,
    *,
    boundaries: Parts | None = None,
    regions: Parts | None = None,
    projection: Projection | None = None,
    notes: tuple[str, ...] | None = None,
    comm: Communicator | None = None,
) -> Mesh:
    """A mesh of the same cells, with what is given in place of its own."""
    other = copy.copy(mesh)
    other._boundaries = mesh._boundaries if boundaries is None else boundaries
    other._regions = mesh._regions if regions is None else regions
    other._notes = mesh._notes if notes is None else notes
    other._projection, other._comm = projection or mesh._projection, comm or mesh._comm
    return other


def successor(
    mesh: Mesh,
    points: np.ndarray,
    cells: np.ndarray,
    boundaries: dict[Name, Piece],
    regions: dict[Name, Piece],
) -> Mesh:
    """Another mesh of the same domain, with the same kind of cell and the same tags."""
    return amended(
        trusted_mesh(points, cells, geometry_of(mesh)),
        boundaries=mesh._boundaries.holding(boundaries),
        regions=mesh._regions.holding(regions),
        projection=mesh._projection,
        notes=mesh._notes,
    )


def follow_boundary(mesh: Mesh) -> Mesh:
    """Move the outer points onto the true boundary, if the mesh knows it."""
    if mesh._projection is None:
        return mesh
    outer, closures = mesh._topology.exterior, geometry_of(mesh).closures[mesh.dim - 1]
    nodes, points = mesh.cells[outer.cells[:, None], closures[outer.local]], mesh.points.copy()
    points[nodes] = mesh._projection(points[nodes])
    moved = successor(mesh, points, mesh.cells, mesh._boundaries.pieces, mesh._regions.pieces)
    return amended(moved, comm=mesh._comm.moved(moved._topology))


def with_piece(mesh: Mesh, kind: str, name: Name, piece: Piece, condition: object = None) -> Mesh:
    """A copy with one more "boundary" or "region", which `condition` chose."""
    parts = mesh._boundaries if kind == "boundary" else mesh._regions
    if _name(name) in parts:
        raise WeakformError(f"The mesh already has a {kind} {name!r}.")
    parts = parts.holding({**parts.pieces, _name(name): piece})
    if meanings := meanings_in(condition, mesh.dim):
        parts = replace(parts, meanings={**parts.meanings, _name(name): meanings})
    return amended(mesh, boundaries=parts) if kind == "boundary" else amended(mesh, regions=parts)


def _name(name: object) -> Name:
    if isinstance(name, str):
        return name
    if isinstance(name, numbers.Integral):
        return int(name)
    raise WeakformError(f"A part of a mesh is named by a string or an integer, not {name!r}.")


def require_mesh(mesh: object) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise WeakformError(
            f"Expected a Mesh, not {type(mesh).__name__}. Build one with weakform.mesh, "
            "or read a file with weakform.mesh.read(path)."
        )
    return mesh
