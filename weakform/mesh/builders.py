"""Built-in meshes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from weakform.elements.cells import CELLS, INTERVAL, TRIANGLE, Cell
from weakform.elements.families.lagrange import lagrange
from weakform.errors import WeakformError, require_choice, require_count, require_real
from weakform.mesh.checks import check_size
from weakform.mesh.mesh import (
    Mesh,
    amended,
    dofs_of,
    follow_boundary,
    geometry_of,
    lagrange_on,
    numbering_of,
    topology_of,
    trusted_mesh,
    with_piece,
)
from weakform.mesh.numbering import node_points
from weakform.mesh.parts import Parts
from weakform.mesh.topology import Incidence, entities_within

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def interval(a: ArrayLike, b: float | None = None, n: int | None = None) -> Mesh:
    """`n` equal cells from `a` to `b`, or with `interval(nodes)`, cells between given nodes.

    The ends are `left` and `right`.
    """
    return grid(INTERVAL, [a if b is None else (a, b)], [n])


def rectangle(
    xs: Sequence[float],
    ys: Sequence[float],
    nx: int | None = None,
    ny: int | None = None,
    cell: str = "triangle",
) -> Mesh:
    """A grid of nx by ny rectangles, or of two triangles each, cut from lower left to upper right.

    `xs` and `ys` are the two ends, or without a count, all the grid lines. The sides are `left`,
    `right`, `bottom` and `top`.
    """
    require_choice("cell", cell, ("triangle", "quadrilateral"))
    return grid(CELLS[cell], [xs, ys], [nx, ny])


def box(
    xs: Sequence[float],
    ys: Sequence[float],
    zs: Sequence[float],
    nx: int | None = None,
    ny: int | None = None,
    nz: int | None = None,
    cell: str = "tetrahedron",
) -> Mesh:
    """A grid of bricks, or of six tetrahedra each, given as for `rectangle`.

    The sides are `left` and `right` (x), `bottom` and `top` (y), `back` and `front` (z).
    """
    require_choice("cell", cell, ("tetrahedron", "hexahedron"))
    return grid(CELLS[cell], [xs, ys, zs], [nx, ny, nz])


def lshape(n: int = 4, cell: str = "triangle") -> Mesh:
    """The square (-1, 1)² less its lower right quarter, with `n` cells to a unit of length.

    The two sides at the re-entrant corner are `inner`, and the other four are `outer`.
    """
    n = require_count("n", n)
    lines = list(np.arange(-n, n + 1) / n)
    square = rectangle(lines, lines, cell=cell)
    x, y = square.points[square.cells].mean(axis=1).T
    kept = square.cells[(x < 0) | (y > 0)]
    used, cells = np.unique(kept, return_inverse=True)
    mesh = trusted_mesh(square.points[used], cells.reshape(kept.shape), geometry_of(square))
    mesh = mesh.with_boundary("inner", lambda x, y: (x >= 0) & (y <= 0))
    return mesh.with_boundary("outer", lambda x, y: np.maximum(abs(x), abs(y)) == 1)


def disk(
    n: int = 8, *, radius: float = 1.0, centre: Sequence[float] = (0.0, 0.0), curved: bool = False
) -> Mesh:
    """Triangles on `n` concentric rings, with 3n(n + 1) + 1 vertices. The rim is `circle`.

    With `curved`, the cells are of second order. Refinement follows the circle either way.
    """
    n = require_count("n", n)
    check_size(6 * n * n)
    radius = require_real("radius", radius, positive=True)
    if np.shape(centre) != (2,):
        raise WeakformError(f"centre must be a pair of numbers, not {centre!r}.")
    middle = np.array([require_real("centre", value) for value in centre])
    points, cells = [np.zeros((1, 2))], []
    for ring in range(1, n + 1):
        k = np.arange(6 * ring)
        angles = 2 * np.pi * k / len(k)
        points.append(ring / n * np.column_stack([np.cos(angles), np.sin(angles)]))
        inner = k - k // ring
        cells.append(
            [_ring_vertex(ring, k), _ring_vertex(ring, k + 1), _ring_vertex(ring - 1, inner)]
        )
        k, inner = k[k % ring < ring - 1], inner[k % ring < ring - 1]
        cells.append(
            [
                _ring_vertex(ring - 1, inner),
                _ring_vertex(ring, k + 1),
                _ring_vertex(ring - 1, inner + 1),
            ]
        )
    mesh = Mesh(middle + radius * np.vstack(points), np.hstack(cells).T)
    if curved:
        nodes = numbering_of(mesh, lagrange_on(mesh, 2))
        second = node_points(topology_of(mesh), nodes), dofs_of(mesh, nodes.element)
        mesh = trusted_mesh(*second, lagrange(TRIANGLE, 2))
    rim = np.arange(6 * n)
    mesh = with_piece(
        mesh,
        "boundary",
        "circle",
        {1: np.column_stack([_ring_vertex(n, rim), _ring_vertex(n, rim + 1)])},
    )
    return follow_boundary(amended(mesh, projection=partial(onto_circle, middle, radius)))


def _ring_vertex(ring: int, k: np.ndarray) -> np.ndarray:
    """The number of vertex k of a ring of the disk."""
    return 1 + 3 * ring * (ring - 1) + k % (6 * ring) if ring else 0 * k


def onto_circle(centre: np.ndarray, radius: float, points: np.ndarray) -> np.ndarray:
    offsets = points - centre
    return centre + radius * offsets / np.linalg.norm(offsets, axis=-1, keepdims=True)


def _lines(values: object, count: int | None, axis: str) -> np.ndarray:
    try:
        lines = np.array(values, dtype=float)
    except (TypeError, ValueError):
        lines = np.zeros(0)
    if lines.ndim != 1 or len(lines) < 2 or (count is not None and len(lines) != 2):
        raise WeakformError(
            f"Along {axis}, give two ends and a count of cells, or all the nodes and no count; "
            f"not {values!r} with the count {count}."
        )
    if not np.isfinite(lines).all():
        raise WeakformError(f"The nodes along {axis} must be finite, not {values!r}.")
    if count is not None:
        lines = np.linspace(lines[0], lines[1], count + 1)
    rising = lines[1:] > lines[:-1]
    if not rising.all():
        k = int(np.argmin(rising))
        raise WeakformError(
            f"The nodes along {axis} must increase, but cell {k} runs from {lines[k]} "
            f"to {lines[k + 1]}."
        )
    return lines


def grid(cell: Cell, extents: Sequence[object], counts: list[int | None]) -> Mesh:
    counts = [n if n is None else require_count("A count of cells", n) for n in counts]
    pieces = math.factorial(cell.dim) if cell.simplex else 1
    check_size(pieces * math.prod(n or 1 for n in counts))
    lines = [_lines(*given) for given in zip(extents, counts, "xyz")]
    shape = [len(line) for line in lines]
    check_size(pieces * math.prod(n - 1 for n in shape))
    strides = np.cumprod([1, *shape[:-1]])
    points = np.stack(np.meshgrid(*lines[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, cell.dim)
    numbers = np.arange(len(points), dtype=np.int32).reshape(shape[::-1])
    origins = numbers[(slice(-1),) * cell.dim]
    if cell.simplex:
        offsets = np.array([np.cumsum([0, *steps]) for steps in itertools.permutations(strides)])
    else:
        offsets = (cell.vertices @ strides)[None]
    cells = (origins.reshape(-1, 1, 1) + offsets.astype(np.int32)).reshape(-1, offsets.shape[1])
    mesh = trusted_mesh(points, cells, lagrange(cell, 1))
    first_cells = pieces * np.arange(origins.size).reshape(origins.shape)
    sides: dict[str | int, Incidence] = {}
    for axis, end in itertools.product(range(cell.dim), (0, -1)):
        layer = (first_cells.take(end, axis=-1 - axis).reshape(-1, 1) + np.arange(pieces)).ravel()
        found = entities_within(cells[layer], cell.facets, points[:, axis] == lines[axis][end])
        sides[SIDES[axis][end]] = Incidence(layer[found.cells], found.local)
    # What a general mesh has to search for is known here.
    topology = topology_of(mesh)
    topology.exterior = Incidence(*map(np.concatenate, zip(*sides.values())))
    return amended(mesh, boundaries=Parts.of_outer_facets(topology, sides))
