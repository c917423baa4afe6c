"""What is chosen for one solve: the mesh, the degree and the steps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakform.finance.levels.folded import FoldedGrid, unfolded
from weakform.finance.problems.legs import Leg
from weakform.mesh.builders import interval, rectangle
from weakform.mesh.mesh import Mesh
from weakform.runtime.grids.grid import Grid


@dataclass(frozen=True)
class Resolution:
    lines: tuple[np.ndarray, ...]
    """The vertices along each axis of a grid; none for `triangles`."""
    degree: int
    times: np.ndarray
    stages: int
    explodes: bool = False
    """Whether the mesh ends where a local volatility carries the spot off to infinity."""
    lost_at: float | None = None
    """A log-spot near which a local volatility does more than the mesh can follow."""
    jumps: bool = False
    """Whether a local volatility jumps from one spot to the next."""

    triangles: Mesh | None = None
    ridge: int = 0
    """The side of a grid that is folded."""
    slack: float = 0.0
    """The error that an iteration may leave, over the size of the payoff."""

    @cached_property
    def mesh(self) -> Mesh:
        if self.triangles is not None:
            return self.triangles
        first, *others = map(list, self.lines)
        if not others:
            return interval(first)
        mesh = rectangle(first, others[0], cell="quadrilateral")
        if not self.ridge:
            return mesh
        return Mesh(np.column_stack(unfolded(self.ridge, *mesh.points.T)), mesh.cells)

    def grid(self) -> Grid:
        if self.ridge:
            return FoldedGrid(self.lines, self.degree, self.ridge)
        return Grid(self.lines, self.degree)

    def stretches(self, leg: Leg) -> list[np.ndarray]:
        """The times from each date to the one before it."""
        if not leg.dates:
            return [self.times]
        inner = np.flatnonzero(np.isin(self.times[1:-1], [date.time for date in leg.dates])) + 1
        return [self.times[a : b + 1] for a, b in zip([0, *inner], [*inner, len(self.times)])]

    @property
    def unknowns(self) -> int:
        if self.triangles is not None:
            return len(self.triangles.points) * self.degree**2
        return math.prod(len(line) * self.degree for line in self.lines)


def work(leg: Leg, chosen: Resolution) -> float:
    """About the seconds that a solve takes, though only its growth matters."""
    unknowns, steps, equation = chosen.unknowns, len(chosen.times), leg.equation
    if chosen.triangles is not None:
        return unknowns**1.3 * (steps + 30) * 5e-8
    if len(chosen.lines) == 2:
        return unknowns**1.3 * (8 * steps if equation.american else steps + 80) * 2e-8
    if equation.jumps:
        return (unknowns + 100) * steps * (5e-6 if equation.american else 2e-5)
    if equation.american:
        return unknowns * steps * (1e-6 if equation.functions else 1e-7)
    return unknowns * steps * (4e-6 if equation.functions or equation.averages else 5e-7)
