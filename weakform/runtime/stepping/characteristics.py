"""The characteristic-Galerkin method: convection by following paths back in time."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from weakform.elements.gauss import gauss_rule
from weakform.errors import WeakformError
from weakform.mesh.mesh import cell_of, lagrange_on, locator_of
from weakform.modules.manifest import Value
from weakform.runtime.dofs.dofmap import boundary_nodes, vertex_dofmap
from weakform.runtime.dofs.gram import gram
from weakform.runtime.dofs.points import Points
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.solver import MatrixHints, Solve
from weakform.runtime.stepping.schemes import Characteristics, Theta
from weakform.runtime.stepping.theta import ThetaStepper

_MOST_SUBSTEPS = 64
_TURN = 0.3
"""How much the velocity may change, relative to itself, within one Runge-Kutta step."""
_BISECTIONS = 30
_ON_A_FACET = 1e-4
"""How far from a facet a crossing may be found, as a share of its cell."""


class Feet(NamedTuple):
    """Where paths were at the old time; or, if they entered since, where and when they did."""

    points: Points
    entered: np.ndarray
    share: np.ndarray
    """The fraction of the step that each path has spent inside."""


class CharacteristicStepper(ThetaStepper):
    """Project u(t0, X(x)) onto the space, then take an implicit Euler step without convection."""

    def __init__(self, system: System, scheme: Characteristics) -> None:
        system.comm.refuse("Characteristics")
        super().__init__(system, Theta(1), ("implicit", "correction"))
        manifest = system.manifest
        if manifest.stabilised:
            raise WeakformError("Characteristics need no stabilisation; leave out stabilisation=.")
        if any(k.part == "explicit" for k in manifest.kernels):
            raise WeakformError("Characteristics cannot be combined with terms marked explicit().")
        self.carried = [k for k, c in enumerate(manifest.components) if c.convects and c.evolves]
        moving = (k for k in manifest.kernels if k.part != "implicit" or k.role == "mass")
        self.steady_flow = not any(k.varies or k.factor or k.holds_unknown for k in moving)
        self.rule = gauss_rule(
            cell_of(system.mesh),
            2 * manifest.richest.polynomial_degree + (8, 4, 2)[system.mesh.dim - 1],
        )
        self.points = Points(
            system.mesh, np.arange(len(system.mesh.cells)), self.rule.points[:, None]
        )
        self._feet: dict[int, tuple[float, Feet]] = {}

    @cached_property
    def _projector(self) -> Solve:
        dofmap = self.system.dofmap
        others = dofmap.spread([k not in self.carried for k in range(len(dofmap.elements))])
        return self.system.algebra.factorise(
            gram(self.system.mesh, dofmap, self.system.pattern),
            others,
            MatrixHints(True, True, incidental=True, solves=50),
        )

    def step(self, start: float, state: np.ndarray, end: float, number: int) -> np.ndarray:
        dofmap, length = self.system.dofmap, self.length(start, end)
        right, moved = np.zeros(dofmap.size), state.copy()
        weights = self.rule.weights[:, None] * self.points.scale
        for k in self.carried:
            if not self.steady_flow or self._feet.get(k, (0,))[0] != length:
                self._feet[k] = length, self._trace(k, end, length, state)
            element, block = dofmap.elements[k], dofmap.blocks[k]
            values = self._old_values(k, self._feet[k][1], state, end, length).reshape(
                weights.shape
            )
            local = (weights * values).T @ dofmap.numberings[k].element.tabulate(self.rule.points)
            np.add.at(right[block], self.points.dofs(element).ravel(), local.ravel())
            moved[block] = 0
        if self.carried:
            moved += self._projector(right)
        return super().step(start, moved, end, number)

    def _velocity(self, k: int, points: Points, time: float, state: np.ndarray) -> np.ndarray:
        formula, dim = self.system.manifest.components[k].transport, self.system.mesh.dim
        assert formula is not None
        table = np.empty((1 + dim, *points.shape))
        for row, value in zip(table, self.system.inputs.call(formula, points, time, state)):
            row[:] = value
        table[~np.isfinite(table)] = 0
        capacity, flow = table[0], table[1:]
        if not capacity.all():
            raise WeakformError("Characteristics need a factor on the rate that is nowhere zero.")
        return (flow / capacity).reshape(len(flow), -1).T

    def _locate(self, x: np.ndarray) -> tuple[Points, np.ndarray]:
        """The points, or the nearest ones in the mesh; and which of them are outside."""
        locator = locator_of(self.system.mesh)
        cells, reference = locator.find(x)
        outside = cells < 0
        if outside.any():
            cells[outside], reference[outside] = locator.nearest(x[outside], np.inf)
        return Points(self.system.mesh, cells, reference[None]), outside

    def _trace(self, k: int, end: float, length: float, state: np.ndarray) -> Feet:
        """Classical Runge-Kutta steps, as many as the variation of the velocity asks for."""
        x = np.column_stack([coordinate.ravel() for coordinate in self.points.x])
        first = self._velocity(k, self.points, end, state)
        within = np.ptp(first.reshape(*self.points.shape, -1), axis=0).max(axis=1) / self.points.h
        later = np.abs(self._velocity(k, self.points, end - length, state) - first).max()
        change = abs(length) * within.max() + later / (np.abs(first).max() + later or 1)
        count = int(np.clip(np.ceil(change / _TURN), 1, _MOST_SUBSTEPS))
        share, h = np.ones(len(x)), length / count
        entered, active = np.zeros(len(x), dtype=bool), np.arange(len(x))
        for substep in range(count):
            time, here, slopes = end - substep * h, x[active], [first]
            for fraction in (0.5, 0.5, 1.0):
                stage = self._locate(here - fraction * h * slopes[-1])[0]
                slopes.append(self._velocity(k, stage, time - fraction * h, state))
            there = here - h / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
            reached, outside = self._locate(there)
            if outside.any():
                left = active[outside]
                there[outside], part = self._crossing(
                    here[outside], there[outside], -h * first[outside]
                )
                entered[left], share[left] = True, (substep + part) / count
            x[active], active = there, active[~outside]
            if not len(active) or substep == count - 1:
                break
            first = self._velocity(k, reached.select(~outside), time - h, state)
        return Feet(self._locate(x)[0], entered, share)

    def _crossing(self, inside: np.ndarray, outside: np.ndarray, tangent: np.ndarray) -> tuple:
        """Bisect along the parabola that leaves `inside` with the given tangent."""

        def along(s: np.ndarray) -> np.ndarray:
            return inside + s[:, None] * tangent + s[:, None] ** 2 * (outside - inside - tangent)

        low = np.zeros(len(inside))
        for level in range(1, _BISECTIONS + 1):
            middle = low + 0.5**level
            low = np.where(locator_of(self.system.mesh).find(along(middle))[0] >= 0, middle, low)
        return along(low), low

    def _old_values(
        self, k: int, feet: Feet, state: np.ndarray, end: float, length: float
    ) -> np.ndarray:
        system, element = self.system, self.system.dofmap.elements[k]
        values = feet.points.evaluate(element, state[system.dofmap.blocks[k]])[0]
        if not feet.entered.any():
            return values
        places, entries = np.flatnonzero(feet.entered), feet.points.select(feet.entered)
        corners = lagrange_on(system.mesh, 1).tabulate(entries.reference[0])
        for condition in system.manifest.conditions:
            if condition.component == k and condition.value is not None:
                marked = np.zeros(vertex_dofmap(system.mesh).size)
                marked[
                    boundary_nodes(system.mesh, lagrange_on(system.mesh, 1), condition.parts)
                ] = 1
                on = (corners * marked[entries.vertices]).sum(axis=1) > 1 - _ON_A_FACET
                if on.any():
                    times = end - length * feet.share[places[on]]
                    values[places[on]] = self._inflow(condition.value, entries.select(on), times)
        return values

    def _inflow(self, datum: Value, points: Points, times: np.ndarray) -> np.ndarray:
        return self.system.inputs.datum(datum.function, points, times[None], "The inflow value")[0]
