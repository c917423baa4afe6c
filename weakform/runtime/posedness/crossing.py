"""A solution that passes through a pole of its equation."""

from __future__ import annotations

import numpy as np

from weakform.mesh.mesh import numbering_of
from weakform.runtime.posedness.terms import Snapshot, anywhere, place

_VISIBLE = 1e-3
"""The share of its largest value that a divisor must reach on the other side."""


def crossings(now: Snapshot, first: Snapshot | None = None) -> list[str]:
    """The divisors that change sign within a cell, or have done so since the `first` moment."""
    system, poles, found = now.system, now.system.poles, []
    both = now, first or now
    if not poles.records or poles.clear([m.time for m in both], np.array([m.state for m in both])):
        return []
    faint, clear = poles.signs(now.time, now.state), poles.signs(now.time, now.state, _VISIBLE)
    earlier = faint if first is None else poles.signs(first.time, first.state, _VISIBLE)
    for record, signs, visible, before in zip(poles.records, faint, clear, earlier):
        marked = visible * before < 0
        if anywhere(system, visible > 0) and anywhere(system, visible < 0):
            dofs = numbering_of(system.mesh, poles.nodes.element).dofs
            marked[dofs[np.ptp(signs[dofs], axis=1) == 2]] = True
        if anywhere(system, marked):
            when = "" if first is None else f", by {system.manifest.time} = {now.time:g}"
            found.append(
                f"The divisor {record.text} changes sign near "
                f"{place(system, poles.nodes, marked * 1.0)}{when}: the solution passes through a "
                "pole of the equation, and cannot be trusted. Refine the mesh, or "
                f"{'give a guess= on one side of the pole' if first is None else 'the steps'}. "
                "There may also be no solution that avoids it."
            )
    return found
