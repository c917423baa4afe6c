"""Dirichlet values and obstacles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from weakform.elements.element import Element
from weakform.elements.families.vectors import VectorElement
from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, comm_of, entities_of
from weakform.mesh.topology import Incidence
from weakform.modules.manifest import Condition, Value
from weakform.runtime.dofs.dofmap import DofMap, boundary_nodes
from weakform.runtime.dofs.interpolation import Moments, moments_of
from weakform.runtime.dofs.points import Points, at_nodes
from weakform.runtime.equations.outflow import is_loose
from weakform.runtime.equations.tying import Tying
from weakform.runtime.inputs.inputs import Inputs, entry_of
from weakform.runtime.kernels.edges import uncovered

Bounds = tuple[np.ndarray, np.ndarray]

_ROUNDING = 1e-14
"""What a function that should be zero may be instead, as a share of its largest value."""
_FEW_VALUES = 2000


class Constraints:
    """Where two Dirichlet conditions meet, the later one holds."""

    def __init__(self, inputs: Inputs, mesh: Mesh, dofmap: DofMap) -> None:
        self.inputs, self.mesh, self.dofmap = inputs, mesh, dofmap
        manifest = inputs.manifest
        for name in (name for parts in manifest.governed for name in parts):
            mesh.boundaries.piece(name)
        _check_overlap(mesh, manifest.conditions)
        self.fixed = np.zeros(dofmap.size, dtype=bool)
        self._data: list[tuple[np.ndarray, Points, Value, str]] = []
        self._moments: list[tuple[Moments, int, Value, str]] = []
        # Where a part meets the rest of the boundary, its own value holds.
        for condition in sorted(manifest.conditions, key=lambda each: not each.elsewhere):
            if condition.value is not None:
                self._hold(condition, condition.value)
        self.indices = np.flatnonzero(self.fixed)
        self.tying: Tying | None = None
        if manifest.ties or manifest.uniform:
            self.tying = Tying(inputs, mesh, dofmap, self.fixed)
        self._places = [np.searchsorted(self.indices, dofs) for dofs, *_ in self._data]
        self._known_moments: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._steady: dict[Value, np.ndarray] = {}
        self.any = any(condition.value is not None for condition in manifest.conditions)
        """The same on all ranks, even on one that has none of the fixed unknowns."""
        self._ahead: dict[float, np.ndarray] = {}
        self._bounds: Bounds | None = None
        self.bounded = any(component.lower or component.upper for component in manifest.components)
        obstacles = [datum for c in manifest.components for datum in (c.lower, c.upper) if datum]
        self._moving = any(datum.varies for datum in obstacles)
        self._bounds_time = 0.0
        changing = any(c.value and c.value.varies for c in manifest.conditions)
        self.moves = changing or (self.tying is not None and self.tying.moves)
        """Whether values on the boundary, or what ties add, change in time."""
        self.may_break = self.bounded and self.any and (self._moving or changing)
        """Whether boundary values that keep to the obstacles at first may not do so later."""

    def _hold(self, condition: Condition, value: Value) -> None:
        k, mesh = condition.component, self.mesh
        element, start = self.dofmap.elements[k], self.dofmap.blocks[k].start
        name = self.inputs.manifest.names[k]
        what = f"The boundary value of {name}"
        if isinstance(element, VectorElement):
            for moments in moments_of(mesh, element, self.facets(condition)):
                self.fixed[moments.dofs + start] = True
                self._moments.append((moments, start, value, what))
            return
        nodes = boundary_nodes(mesh, element, condition.parts)
        if not element.per_entity[0]:
            _require_facets(mesh, condition, element)
        if condition.beyond and len(nodes):
            nodes = nodes[~is_loose(self.inputs, mesh, k, at_nodes(mesh, element, nodes))]
        self.fixed[nodes + start] = True
        if len(nodes):
            self._data.append((nodes + start, at_nodes(mesh, element, nodes), value, what))

    def facets(self, condition: Condition) -> Incidence:
        if condition.elsewhere:
            return uncovered(self.inputs, self.mesh, condition.component)
        _require_facets(self.mesh, condition, self.dofmap.elements[condition.component])
        return entities_of(self.mesh, condition.parts, self.mesh.dim - 1)[0]

    def _of_moments(self, moments: Moments, value: Value, time: float, what: str) -> np.ndarray:
        entries = (entry_of(value.function, i) for i in range(self.mesh.dim))
        return moments.of([self.inputs.datum(f, moments.points, time, what, True) for f in entries])

    def _datum(self, datum: Value, points: Points | Element, time: float, what: str) -> np.ndarray:
        """An element stands for all its nodes."""
        if datum in self._steady:
            return self._steady[datum]
        if isinstance(points, Element):
            points = at_nodes(self.mesh, points)
        values = self.inputs.datum(datum.function, points, time, what, lasting=True)[0]
        if not datum.varies:
            self._steady[datum] = values
        return values

    def anticipate(self, times: np.ndarray) -> None:
        """Evaluate the boundary values for many steps at once, if they are few."""
        few = len(self.indices) < _FEW_VALUES and not self._moments
        if few and not comm_of(self.mesh).distributed:
            table = np.empty((len(times), len(self.indices)))
            for places, (_, points, datum, _) in zip(self._places, self._data):
                table[:, places] = self.inputs.call(datum.function, points, times[:, None])[0]
            self._ahead = dict(zip(times.tolist(), table)) if np.isfinite(table).all() else {}

    def values(self, time: float) -> np.ndarray:
        """The values of the unknowns `indices`."""
        if time in self._ahead:
            return self._ahead[time]
        result = np.empty(len(self.indices))
        with comm_of(self.mesh).agreeing():
            for places, (_, points, datum, what) in zip(self._places, self._data):
                result[places] = self._datum(datum, points, time, what)
            for k, (moments, start, value, what) in enumerate(self._moments):
                if value.varies or k not in self._known_moments:
                    places = np.searchsorted(self.indices, moments.dofs + start)
                    self._known_moments[k] = places, self._of_moments(moments, value, time, what)
                result[self._known_moments[k][0]] = self._known_moments[k][1]
        return result

    def impose(self, state: np.ndarray, time: float) -> np.ndarray:
        state = state.copy()
        if self.any:
            state[self.indices] = self.values(time)
        return self.tied(state, time)

    def tied(self, state: np.ndarray, time: float) -> np.ndarray:
        """With the unknowns that follow others set from them."""
        if self.tying is None:
            return state
        state = self.tying.ties.expanded(state)
        state[self.tying.ties.followers] += self.tying.offsets(time)
        return state

    def bounds(self, time: float) -> Bounds | None:
        known = self._bounds is not None and (not self._moving or time == self._bounds_time)
        if known or not self.bounded:
            return self._bounds
        manifest, dofmap = self.inputs.manifest, self.dofmap
        lower, upper = np.full(dofmap.size, -np.inf), np.full(dofmap.size, np.inf)
        for k, (block, component) in enumerate(zip(dofmap.blocks, manifest.components)):
            element, name = manifest.elements[k], manifest.names[k]
            for bound, datum in ((lower, component.lower), (upper, component.upper)):
                if datum:
                    bound[block] = self._datum(
                        datum,
                        element,
                        time,
                        f"The obstacle of {name}",
                    )
        if comm_of(self.mesh).max((lower > upper).any()):
            self._close_gaps(lower, upper, time)
        self._bounds, self._bounds_time = (lower, upper), time
        return self._bounds

    def _close_gaps(self, lower: np.ndarray, upper: np.ndarray, time: float) -> None:
        """Obstacles that touch may cross by rounding. More than that is refused."""
        manifest = self.inputs.manifest
        for block, name in zip(self.dofmap.blocks, manifest.names):
            sizes = (np.abs(bound[block]).max() for bound in (lower, upper))
            gap, *both = comm_of(self.mesh).max(np.array([(lower - upper)[block].max(), *sizes]))
            if gap > _ROUNDING * min(both):
                when = f" at {manifest.time} = {time:g}" * bool(manifest.time)
                raise WeakformError(
                    f"The lower obstacle lies above the upper one for {name}{when}, by up to "
                    f"{gap:.3g}, so nothing fits."
                )
        np.minimum(lower, upper, out=lower)


def _require_facets(mesh: Mesh, condition: Condition, element: Element) -> None:
    for name in (n for n in condition.parts if mesh.dim - 1 not in mesh.boundaries.piece(n)):
        raise WeakformError(
            f"The boundary {name!r} has only points or edges, on which {element.name} cannot take "
            'a value. Name facets, or use an element such as "P1".'
        )


def _check_overlap(mesh: Mesh, conditions: Sequence[Condition]) -> None:
    """A condition on the flux must be the only one on its facets."""
    for k, first in enumerate(conditions):
        for second in conditions[:k]:
            alike = (first.component, first.slope) == (second.component, second.slope)
            if alike and None in (first.value, second.value) and not first.elsewhere:
                facets = [entities_of(mesh, c.parts, mesh.dim - 1)[0] for c in (first, second)]
                keys = [set(f.codes.tolist()) for f in facets]
                if comm_of(mesh).max(not keys[0].isdisjoint(keys[1])):
                    raise WeakformError(
                        f"The boundaries {second.parts} and {first.parts} share facets, which "
                        "would get two conditions for the same unknown. Keep one of them."
                    )
