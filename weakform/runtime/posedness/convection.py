"""Whether the mesh resolves the convection, and whether data enter where the flow does."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache, reduce

import numpy as np

from weakform.elements.element import Shared
from weakform.intervals import Reals
from weakform.mesh.mesh import cell_of, entities_of, sweep_of, topology_of
from weakform.mesh.parts import Name
from weakform.mesh.topology import Incidence
from weakform.modules.manifest import Manifest
from weakform.runtime.dofs.points import Points
from weakform.runtime.equations.system import System
from weakform.runtime.kernels.seams import seam_codes
from weakform.runtime.posedness.terms import (
    Snapshot,
    across,
    anywhere,
    beside,
    centres,
    entangled,
    extent,
    groups,
    place,
)

_LIMIT = 1 + 1e-9
"""The cell Péclet number at which wiggles begin, and room for rounding."""
_FEW = 0.1
"""The share of the cells, and of the highest speed, that counts as the edge of a flow."""
_VISIBLE = 0.01
"""A wiggle matters from this share of the solution's range."""
_CROSSING = 0.02
"""Flow through a facet below this share of the highest speed may be due to a curved wall."""
_HEADING = 0.25
"""No wall turns this share of the speed in its cell into flow through a facet."""
_DISTURBED = 0.05
"""A change at the inflow by this share of the solution's range is more than the tail of a bump."""
_AMPLIFYING = 10.0
"""From this Péclet number of the whole domain, data act upstream with a factor above e¹⁰."""
_WEAK_REACTION = 0.01
"""Reaction that takes up less than this share of the inflow does not anchor the solution."""
_UNMET = 0.05
"""The share of its range by which the solution may miss a value at the outflow."""
_DEPTH = 1e-6
"""Coefficients need no value on the boundary itself, so they are taken this far inside."""


def _speed(velocity: list[Reals]) -> np.ndarray:
    return np.sqrt(sum(b * b for b in velocity)) if len(velocity) > 1 else np.abs(velocity[0])


class Convection:
    """The flow that carries one component, at one moment."""

    def __init__(self, now: Snapshot, k: int) -> None:
        self.now, self.k, self.system = now, k, now.system
        self.name, self.degree = now.system.manifest.names[k], now.system.manifest.degrees[k] or 1
        self.points = points = centres(now.system.mesh)
        self.capacity, self.velocity, self.diffusion = now.transport(k, points)
        self.speed = np.broadcast_to(_speed(self.velocity), points.shape)[0]

    @cached_property
    def cells(self) -> np.ndarray:
        """The places in the sweep where the number may be above 1."""
        axes, d = range(len(self.velocity)), self.diffusion
        margins = (
            abs(d[a][a]) - sum(abs(d[a][b] + d[b][a]) / 2 for b in axes if b != a) for a in axes
        )
        # Gershgorin's bound of the diffusion clears most cells without their geometry.
        least = np.maximum(reduce(np.minimum, margins), 0)
        return np.flatnonzero(self.speed * self.points.h > self.degree * least)

    @cached_property
    def peclet(self) -> float:
        return float(self.system.comm.max(self.numbers.max(initial=0)))

    def _at(self, value: Reals, cells: np.ndarray) -> np.ndarray:
        """A value at the centres, for some places in the sweep."""
        return np.broadcast_to(value, self.points.shape)[0, cells]

    @cached_property
    def numbers(self) -> np.ndarray:
        """|b| h / (2 D), with h the distance between nodes and D the diffusion, along the flow."""
        if not len(self.cells):
            return np.zeros(0)
        cells, speed = self.cells, self.speed[self.cells]
        along = np.array([self._at(b, cells) for b in self.velocity]) / speed
        rates = (self.points.inverse[:, :, 0, cells] * along).sum(axis=1)
        square = (rates**2).sum(axis=0)
        simplex = cell_of(self.system.mesh).simplex
        crossings = np.sqrt((square + rates.sum(axis=0) ** 2) / 2 if simplex else square)
        spread = across(along, [[self._at(d, cells) for d in row] for row in self.diffusion])
        with np.errstate(divide="ignore", over="ignore"):
            return speed / (2 * self.degree * crossings * np.abs(spread))

    def wiggles(self, only_if_seen: bool = False) -> str:
        upwinded = self.system.manifest.elements[self.k].shared is Shared.NOTHING
        if upwinded or self.peclet <= _LIMIT:
            return ""
        comm, mesh = self.system.comm, self.system.mesh
        high = self.cells[self.numbers > _LIMIT]
        count, total = comm.sum(np.array([len(high), len(mesh.cells)]))
        # With no diffusion there is no layer to resolve, unless a value at the outflow makes one.
        if self.peclet == np.inf and not anywhere(self.system, np.isfinite(self.numbers)):
            only_if_seen = only_if_seen or not anywhere(self.system, self._held_outflow[1])
        if only_if_seen or count <= max(_FEW * total, total ** (1 - 1 / mesh.dim) * mesh.dim):
            cell = cell_of(mesh)
            reference = (cell.vertices + cell.centre)[:, None] / 2
            points = Points(mesh, self.points.cells[high], reference)
            if (only_if_seen or self._at_an_edge(high, points)) and not self._seen(high, points):
                return ""
        return (
            f"The cell Péclet number of {self.name} reaches {self.peclet:.3g}; above 1, the "
            "solution may have wiggles. Refine the mesh"
            + ("." if self.system.manifest.shifted else ', or pass stabilisation="supg".')
            + " With no diffusion, give values where the flow enters, and only there."
            * (self.peclet == np.inf and not any(tie.images for tie in self.system.manifest.ties))
        )

    def _at_an_edge(self, high: np.ndarray, points: Points) -> bool:
        """Whether the cells lie where flow and diffusion vanish together, as for Black-Scholes at
        S = 0, or at a pole of the velocity, as in u'' + 2u'/r. Refining never helps there.
        """
        slow = self.speed[high] <= _FEW * self.system.comm.max(self.speed.max())
        if not anywhere(self.system, ~slow):
            return True
        within = np.broadcast_to(_speed(self.now.transport(self.k, points)[1]), points.shape)
        pole = (within.max(axis=0) > 2 * within.min(axis=0)) & (self.peclet < _AMPLIFYING)
        return not anywhere(self.system, ~slow & ~pole)

    def _seen(self, high: np.ndarray, points: Points) -> bool:
        """Whether the solution both rises and falls visibly around a vertex of these cells."""
        mesh, height = self.system.mesh, 0.0
        if len(high):
            along = [self._at(b, high) / self.speed[high] for b in self.velocity]
            change = self.now.slope(self.k, points, along) * points.h / self.degree
            ends = np.zeros((2, len(mesh.points)))
            for end, values in zip(ends, (change, -change)):
                np.maximum.at(
                    end, topology_of(mesh).corners[points.cells], values.max(axis=0)[:, None]
                )
            height = ends.min(axis=0).max()
        nodal = self.now.state[self.system.dofmap.blocks[self.k]]
        noise = (_LIMIT - 1) * np.abs(nodal).max()
        return anywhere(self.system, height > _VISIBLE * self.now.spread(self.k) + noise)

    def inflow(self, earlier: np.ndarray | None = None) -> str:
        """`earlier` is a former state of a run in time; with none, no value is taken to change."""
        system, mesh, k = self.system, self.system.mesh, self.k
        steady = system.manifest.time is None
        if k not in _carried_alone(system.manifest) or not (steady or self.peclet > _LIMIT):
            return ""
        stated = (c for c in system.manifest.conditions if c.component == k)
        upwinded = system.manifest.components[k].upwinded
        valued = [c.parts for c in stated if c.value or c.weak]
        valued += [tie.parts for tie in system.manifest.ties if k in tie.components]
        if any(not parts for parts in valued):
            return ""
        facets = topology_of(mesh).exterior
        held = _marked(system, facets, valued)
        # An integral over facets that holds the unknown, such as Robin's, can take data in too.
        matrices = (m for m in system.manifest.kernels if m.measure == "ds" and m.rank == 2)
        given = held | _marked(
            system, facets, [m.parts for m in matrices if m.parts or not upwinded]
        )
        given |= np.isin(facets.codes, seam_codes(system.inputs, mesh, [k]))
        if not anywhere(system, ~given):
            return ""
        points, cells = beside(mesh, facets, [_DEPTH]), sweep_of(mesh).rows[facets.cells]
        normal = points.normal[:, 0]
        diffusion = [[self._at(d, cells) for d in row] for row in self.diffusion]
        trace = sum(row[a] for a, row in enumerate(diffusion))
        leading = trace if steady else self._at(self.capacity, cells) * system.inputs.values[-1]
        outward = np.where(leading < 0, -1, 1) * sum(
            np.broadcast_to(b, points.shape)[0] * n
            for b, n in zip(self.now.transport(k, points)[1], normal)
        )
        # Slow flow counts too, if it heads for the facet and does not die away there.
        slow = np.abs(outward) > _HEADING * self.speed[cells]
        least = np.where(slow, _CROSSING**2, _CROSSING) * system.comm.max(self.speed.max())
        crossing = np.abs(outward) > least
        enters, leaves = crossing & (outward < 0), crossing & (outward > 0)
        spread = np.abs(across(normal, diffusion))
        depth = sum((x[0] - c[0, cells]) * n for x, c, n in zip(points.x, self.points.x, normal))
        height = depth * (mesh.dim + 1 if cell_of(mesh).simplex else 2)
        dominant = np.abs(outward) * height > 2 * self.degree * spread * _LIMIT
        open_, where = enters & ~given, np.abs(outward)
        if anywhere(system, leaves & held) and not anywhere(system, enters & given):
            if steady:
                dominant |= self._amplifies(where * open_, spread, points)
            if anywhere(system, open_ & dominant):
                reversible = steady and not anywhere(system, trace != 0)
                return (
                    f"{self.name} has values where the flow leaves the domain, and none where it "
                    f"enters, as at {place(system, points, where * (open_ & dominant))}. "
                    "Convection carries data downstream only, so the result cannot be trusted. "
                    "Give the values where the flow enters"
                    + (
                        ", or multiply the equation by -1 if it is meant to run the other way."
                        if reversible
                        else ", or check the sign of the velocity."
                    )
                )
        open_ &= spread == 0
        if not steady:
            # Where nothing happens at the inflow, the missing data play no part.
            before = self.now._replace(state=self.now.state if earlier is None else earlier)
            change = np.abs(self.now.values(k, points) - before.values(k, points))[0]
            noise = (_LIMIT - 1) * np.abs(before.state[system.dofmap.blocks[k]]).max()
            open_ &= change > _DISTURBED * max(self.now.spread(k), before.spread(k)) + noise
        if not anywhere(system, open_):
            return ""
        return (
            f"{self.name} has no value where the flow enters, as at "
            f"{place(system, points, where * open_)}, and no diffusion there, so the equation "
            "does not determine it. Give a value on all of the inflow."
        )

    @cached_property
    def _held_outflow(self) -> tuple[Points, np.ndarray]:
        """Points at the boundary, and those with a value where flow leaves with no diffusion."""
        system, mesh, k = self.system, self.system.mesh, self.k
        facets = topology_of(mesh).exterior
        valued = [c.parts for c in system.manifest.conditions if c.component == k and c.value]
        points, cells = beside(mesh, facets, [_DEPTH]), sweep_of(mesh).rows[facets.cells]
        normal = points.normal[:, 0]
        outward = sum(self._at(b, cells) * n for b, n in zip(self.velocity, normal))
        if system.manifest.time is not None:
            outward = outward * np.sign(self._at(self.capacity, cells) * system.inputs.values[-1])
        spread = across(normal, [[self._at(d, cells) for d in row] for row in self.diffusion])
        leaves = outward > _HEADING * self.speed[cells]
        if k in system.manifest.shifted:
            # Where a value holds only beyond the mesh, the flow is known to leave there.
            fixed = system.constraints.fixed[system.dofmap.blocks[k]]
            leaves &= fixed.sum() == _marked(system, facets, valued).sum()
        return points, leaves & (spread == 0) & _marked(system, facets, valued)

    def outflow(self, equation: Callable[[], tuple[np.ndarray, np.ndarray]]) -> str:
        """A value that the flow does not bring. Stabilisation hides it in the last cell.

        `equation()` gives the residual and the diagonal of its Jacobian.
        """
        system, component = self.system, self.system.manifest.components[self.k]
        if not system.manifest.stabilised or component.lower or component.upper:
            return ""
        if self.peclet < np.inf or not anywhere(system, self._held_outflow[1]):
            return ""
        (points, held), block = self._held_outflow, system.dofmap.blocks[self.k]
        residual, diagonal = (np.abs(system.algebra.total(vector))[block] for vector in equation())
        dofs = points.dofs(system.dofmap.elements[self.k])
        with np.errstate(all="ignore"):
            misses = np.where(held, residual[dofs].max(axis=1) / diagonal[dofs].max(axis=1), 0)
        noise = (_LIMIT - 1) * system.algebra.largest(self.now.state[block])
        if not anywhere(system, misses > _UNMET * self.now.spread(self.k) + noise):
            return ""
        return (
            f"{self.name} has a value where the flow leaves the domain, as at "
            f"{place(system, points, np.nan_to_num(misses))}, that the solution does not meet: "
            "with no diffusion it can only jump there. Give values where the flow enters, and "
            "only there."
        )

    def _amplifies(self, inflow: np.ndarray, spread: np.ndarray, points: Points) -> np.ndarray:
        """Without reaction, only diffusion against the flow ties the solution to its values."""
        system, comm = self.system, self.system.comm
        low, high = extent(system.mesh)
        strong = inflow * ((high - low) @ np.abs(points.normal[:, 0])) > _AMPLIFYING * spread
        if system.latest is None or not anywhere(system, strong):
            return strong
        dofmap = system.dofmap
        one = dofmap.spread([float(j == self.k) for j in range(len(dofmap.blocks))])
        reaction = abs(comm.sum(one @ system.algebra.product(system.latest[0], one)))
        return strong & (reaction < _WEAK_REACTION * comm.sum(inflow @ points.scale[0]))


def _marked(system: System, facets: Incidence, each: Iterable[tuple[Name, ...]]) -> np.ndarray:
    mesh, marked = system.mesh, np.zeros(len(facets.cells), dtype=bool)
    for parts in each:
        marked |= np.isin(facets.codes, entities_of(mesh, parts, mesh.dim - 1)[0].codes)
    return marked


@lru_cache(maxsize=128)
def _carried_alone(manifest: Manifest) -> list[int]:
    """The components whose data travel with their own velocity, and need a value to enter.

    A flux that holds the convection has its own condition at the inflow: that nothing enters.
    Steady equations that depend on one another may take their values at either end.
    """
    if not manifest.described:
        return []
    return [
        k
        for group in groups(manifest, range(len(manifest.names)))
        if not entangled(manifest, group) and (manifest.time is not None or len(group) == 1)
        for k in group
        for c in [manifest.components[k]]
        if (not c.flux_convects or (c.upwinded and not c.diffuses))
        and (manifest.time is None or c.evolves)
    ]
