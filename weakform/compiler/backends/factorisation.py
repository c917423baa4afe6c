"""Sum factorisation: on squares and cubes, sums over points or nodes go one direction at a time.

`factorisation.c.j2` has the loops. `operations` are multiplications of a cell's numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from weakform.compiler.code.names import identifier
from weakform.compiler.kernels.plan import Block, Product
from weakform.compiler.kernels.tables import Tabulated
from weakform.elements.tensor_product import TensorProduct, line_of, tensor_product


@dataclass(frozen=True)
class Grid:
    """An element and a rule that are both products."""

    shapes: TensorProduct
    rule: str
    line: tuple[float, ...]

    @property
    def dim(self) -> int:
        return self.shapes.numbers.ndim

    @property
    def functions(self) -> int:
        """In each direction."""
        return len(self.shapes.basis)

    @property
    def points(self) -> int:
        """In each direction."""
        return len(self.line)

    @property
    def element(self) -> str:
        return identifier(self.shapes.element.name).upper()

    @property
    def numbers(self) -> str:
        """The table of the shape functions' numbers, by their place in each direction."""
        return f"GRID_{self.element}"

    @property
    def interpolation(self) -> str:
        """The C function that takes values at the nodes to the points."""
        return f"interpolate_{self.element}_at_{self.rule}"

    @property
    def operations(self) -> int:
        """Those of that function."""
        return sum(self.points**k * self.functions ** (self.dim + 1 - k) for k in self.steps)

    @property
    def steps(self) -> range:
        return range(1, self.dim + 1)


class LineTable(NamedTuple):
    """A derivative of the shape functions of one direction, at the points of that direction."""

    grid: Grid
    order: int

    @property
    def name(self) -> str:
        return f"{'D' * self.order}L_{self.grid.element}_AT_{self.grid.rule}"

    @property
    def values(self) -> list[list[float]]:
        return self.grid.shapes.tabulate(self.grid.line, self.order).tolist()


def line_tables(table: Tabulated) -> tuple[LineTable, ...]:
    """Those of which the table is the product, one to a direction; none if it is no product."""
    shapes = None if table.domain.on_facets else tensor_product(table.element)
    line = shapes and line_of(table.points.values[:, :-1])
    if not shapes or not line:
        return ()
    grid = Grid(shapes, table.points.name, line)
    return tuple(LineTable(grid, table.axes.count(axis)) for axis in range(grid.dim))


class Addend(NamedTuple):
    """A factor, or a sum over the directions before, times test and trial functions on a line."""

    source: int
    tables: tuple[LineTable, ...]


Sums = Sequence[Sequence[Addend]]


@dataclass(frozen=True)
class Factorised:
    """One block of a local vector or matrix.

    Products that agree in the directions still to come share a sum from there on.
    """

    grids: Sequence[Grid]
    """Of the test function, and of any trial function."""
    starts: Sequence[int]
    """Where those begin among the unknowns of a cell."""
    directions: Sequence[Sums]
    """The sums over each direction. The last has a single one."""
    mirrored: bool
    """Whether each entry is also that of the transposed place."""

    @property
    def triangular(self) -> bool:
        """Whether that place is in this block, so that about half of it is summed."""
        return self.mirrored and len(set(self.starts)) == 1

    @property
    def by_trial(self) -> dict[LineTable, list[Addend]]:
        """The last direction of a matrix takes the test functions first, then the trial ones."""
        groups: dict[LineTable, list[Addend]] = {}
        for addend in self.directions[-1][0]:
            groups.setdefault(addend.tables[-1], []).append(addend)
        return groups

    @property
    def tables(self) -> Iterator[LineTable]:
        addends = (addend for sums in self.directions for each in sums for addend in each)
        return (table for addend in addends for table in addend.tables)

    @property
    def kept(self) -> int:
        """The number of partial sums that are held at a time."""
        grid = self.grids[0]
        return sum(
            len(sums) * grid.points ** (grid.dim - k)
            for k, sums in zip(grid.steps, self.directions)
        )

    @property
    def operations(self) -> int:
        test, *trial = self.grids

        def visits(depth: int) -> int:
            """How often the loops over the functions of so many directions run."""
            count = math.prod(grid.functions for grid in self.grids) ** depth
            return (count + test.functions**depth) // 2 if self.triangular else count

        *first, last = (sum(map(len, sums)) for sums in self.directions)
        last += sum(len(self.by_trial) * grid.functions for grid in trial)
        return visits(test.dim - 1) * test.functions * test.points * last + sum(
            visits(k) * test.points ** (test.dim + 1 - k) * addends
            for k, addends in zip(test.steps, first)
        )


def factorised(block: Block, starts: Sequence[int], mirrored: bool) -> Factorised | None:
    """None unless the block's elements and its rule are products."""
    pending = [(product.factor, _by_direction(product)) for product in block.products]
    if not all(tables for _, tables in pending):
        return None
    grids, directions = [table.grid for table in pending[0][1][0]], []
    for _ in grids[0].steps:
        sums: dict[tuple[tuple[LineTable, ...], ...], list[Addend]] = {}
        for source, tables in pending:
            sums.setdefault(tables[1:], []).append(Addend(source, tables[0]))
        directions.append(list(sums.values()))
        pending = list(enumerate(sums))
    return Factorised(grids, starts, directions, mirrored)


def _by_direction(product: Product) -> tuple[tuple[LineTable, ...], ...]:
    """Empty if any of its functions is no product."""
    return tuple(zip(*map(line_tables, product.shapes)))


class Interpolation(NamedTuple):
    """A coordinate, a component of the state, or a derivative of one, at all points at once."""

    array: str
    tables: tuple[LineTable, ...]

    @property
    def grid(self) -> Grid:
        return self.tables[0].grid

    @property
    def differentiated(self) -> bool:
        return any(table.order for table in self.tables)


_LEAST_GAIN_AT_POINTS = 2.0
"""By which the count must fall, since the values go through memory and not through registers."""


def interpolation_of(array: str, table: Tabulated) -> Interpolation | None:
    """None where the sum over all nodes at each point is needed, or is as fast."""
    tables, direct = line_tables(table), len(table.points.values) * table.element.size
    if tables and _LEAST_GAIN_AT_POINTS * tables[0].grid.operations <= direct:
        return Interpolation(array, tables)
    return None
