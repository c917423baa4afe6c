"""Boundary values and initial values that lie beyond an obstacle."""

from __future__ import annotations

import numpy as np

from weakform.runtime.dofs.points import at_nodes
from weakform.runtime.equations.system import System
from weakform.runtime.inputs.coefficients import Nodal, Resolved
from weakform.runtime.posedness.terms import Snapshot

_NEGLIGIBLE = 1e-9
"""A gap below this share of the unknown's own size."""
_ROUNDING = 1e-14
"""What an obstacle that should be zero may be instead, as a share of its median size."""
_INTERPOLATED = 1e-2
"""What a field from another mesh may lie beyond a curved obstacle, as a share of its range."""
_SIDES = ("lower", "upper")


def _widest(system: System, gaps: np.ndarray, bound: np.ndarray) -> float:
    """The widest gap on any rank, if it is more than the rounding of the obstacle."""
    gap = np.fmax.reduce(gaps, initial=0)
    if gap > 0:
        # Where an obstacle is meant to be absent, it may have one huge value.
        values = np.unique(np.abs(bound))
        gap *= gap > _ROUNDING * values[(len(values) - 1) // 2]
    return float(system.comm.max(gap))


class Violations:
    """The widest gap between the boundary values of each component and each of its obstacles."""

    def __init__(self) -> None:
        self.widest: dict[tuple[int, int], tuple[float, float]] = {}
        """By component and side: the gap, and its time."""
        self.sizes: dict[int, float] = {}

    def record(self, now: Snapshot) -> None:
        system, constraints = now.system, now.system.constraints
        if not constraints.any or (bounds := constraints.bounds(now.time)) is None:
            return
        fixed, values = constraints.indices, now.state[constraints.indices]
        gaps = bounds[0][fixed] - values, values - bounds[1][fixed]
        if not self.sizes:
            self._measure(now)
        if not system.comm.max(np.maximum(*gaps).max(initial=0) > 0):
            return
        self._measure(now)
        for k, block in enumerate(system.dofmap.blocks):
            within = slice(*np.searchsorted(fixed, [block.start, block.stop]))
            for side in range(2):
                gap = _widest(system, gaps[side][within], bounds[side][block])
                if gap > self.widest.get((k, side), (0.0,))[0]:
                    self.widest[k, side] = gap, now.time

    def _measure(self, now: Snapshot) -> None:
        for k, block in enumerate(now.system.dofmap.blocks):
            self.sizes[k] = max(
                self.sizes.get(k, 0.0), now.system.algebra.largest(now.state[block])
            )

    def messages(self, now: Snapshot) -> list[str]:
        manifest = now.system.manifest
        if self.widest:
            self._measure(now)
        return [
            f"The boundary values lie up to {gap:.3g} beyond an obstacle, the {_SIDES[side]} one "
            f"of {manifest.names[k]}{f', at {manifest.time} = {time:g}' * bool(manifest.time)}, "
            "so no function meets both. Change the one or the other."
            for (k, side), (gap, time) in self.widest.items()
            if gap > _NEGLIGIBLE * self.sizes[k]
        ]


def broken_at_start(now: Snapshot) -> list[str]:
    """The data are judged and not their projection, which overshoots at a kink."""
    system, manifest, found = now.system, now.system.manifest, []
    bounds = system.constraints.bounds(now.time)
    assert bounds is not None
    for k, (component, block) in enumerate(zip(manifest.components, system.dofmap.blocks)):
        if not component.initial or not component.evolves:
            continue
        if not component.lower and not component.upper:
            continue
        nodes = at_nodes(system.mesh, system.dofmap.elements[k])
        values = np.ravel(now.call(component.initial.function, nodes, 1)[0])
        for side, sign in enumerate((1, -1)):
            with np.errstate(invalid="ignore"):
                gap = _widest(system, sign * (bounds[side][block] - values), bounds[side][block])
            if not gap:
                continue
            allowed = _NEGLIGIBLE * system.algebra.largest(now.state[block])
            supplied = (system.inputs.supplied[name] for name in component.initial.coefficients)
            if any(isinstance(value, Nodal | Resolved) for value in supplied):
                allowed += _INTERPOLATED * now.spread(k)
            if gap > allowed:
                found.append(
                    f"The initial value of {manifest.names[k]} lies up to {gap:.3g} beyond an "
                    f"obstacle, the {_SIDES[side]} one, so the run starts from "
                    f"{('Max', 'Min')[side]}(initial, {_SIDES[side]})."
                )
    return found
