"""Comparing all of a module but its kernels: names, defaults, boundary values, start, obstacles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from weakform.mesh.mesh import cell_of
from weakform.modules.manifest import Manifest
from weakform.runtime.dofs.dofmap import boundary_nodes, points_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.equations.system import System
from weakform.verification.stored.actions import Trial

_ROUNDING = 1e-11
_ROLES = {
    "initial": "At the start, the initial value",
    "lower": "In the domain, the lower obstacle",
    "upper": "In the domain, the upper obstacle",
    "flux": "In the formula for reactions, the flux",
    "transport": "In the formula for checks and paths, the transport",
}


def other_names(stored: Manifest, fresh: Manifest) -> Iterator[str]:
    for kind, found, meant in (
        ("parameters", stored.parameters, fresh.parameters),
        ("coefficients", stored.coefficients, fresh.coefficients),
        ("eigenvalues", [*filter(None, [stored.eigenvalue])], [*filter(None, [fresh.eigenvalue])]),
    ):
        if list(found) != list(meant):
            first, second = (", ".join(each) or "none" for each in (found, meant))
            yield f"The {kind} of the module are {first}, but should be {second}"


def other_defaults(stored: Manifest, fresh: Manifest, given: Sequence[str]) -> Iterator[str]:
    for name, meant in fresh.parameters.items():
        found = stored.parameters[name]
        if name not in given and found is not None and meant is not None and _far(found, meant):
            yield f"Among the parameters, the default of {name} is {found}, but should be {meant}"


def _far(found: np.ndarray | float, meant: np.ndarray | float) -> np.ndarray:
    sizes = np.abs(np.nan_to_num(meant, posinf=0, neginf=0))
    return ~np.isclose(found, meant, _ROUNDING, 1e-2 * _ROUNDING * np.max(sizes, initial=0), True)


def _at(x: Sequence[float] | np.ndarray) -> str:
    return f"({', '.join(f'{entry:.4g}' for entry in x)})"


def other_values(stored: System, fresh: System, time: float) -> Iterator[str]:
    """Those on the boundary."""
    found, meant = (np.full(fresh.dofmap.size, np.nan) for _ in range(2))
    for values, system in ((found, stored), (meant, fresh)):
        values[system.constraints.indices] = system.constraints.values(time)
    mesh, manifest = fresh.mesh, fresh.manifest
    for k, (block, element) in enumerate(zip(fresh.dofmap.blocks, fresh.dofmap.elements)):
        if not (wrong := _far(found[block], meant[block])).any():
            continue
        own = [
            c for each in (manifest, stored.manifest) for c in each.conditions if c.component == k
        ]
        places = [(name,) for c in own for name in c.parts] + [()]
        parts = max(places, key=lambda p: wrong[boundary_nodes(mesh, element, p)].mean())
        node = np.argmax(wrong * np.nan_to_num(np.abs(found - meant)[block], nan=1.0))
        first, second = (
            f"{each[block][node]:.7g}".replace("nan", "free") for each in (found, meant)
        )
        yield (
            f"On {repr(parts[0]) if parts else 'the boundary'}, the value of {manifest.names[k]} "
            f"is {first}, but should be {second}, at {_at(points_of(mesh, element)[node])}"
        )


def other_ties(stored: System, fresh: System, time: float, state: np.ndarray) -> Iterator[str]:
    """A state that obeys the one must obey the other, and their equations must be joined alike."""
    if fresh.ties is None and stored.ties is None:
        return
    obeying = fresh.constraints.impose(state, time)
    wrong = fresh.ties is None or stored.ties is None
    if fresh.ties is not None and stored.ties is not None:
        wrong = len(fresh.ties.followers) != len(stored.ties.followers)
        wrong |= bool(_far(stored.constraints.tied(obeying, time), obeying).any())
        if np.array_equal(fresh.ties.followers, stored.ties.followers):
            wrong |= bool(_far(stored.ties.condensed(state), fresh.ties.condensed(state)).any())
    if wrong:
        first, second = (" and ".join(t.text for t in s.manifest.ties) for s in (stored, fresh))
        yield f"The module's tie, {first or 'none'}, does not give {second or 'a free boundary'}"


def other_functions(
    stored: System, fresh: System, time: float, roles: Sequence[str], trial: Trial | None = None
) -> Iterator[str]:
    mesh, manifest = fresh.mesh, fresh.manifest
    reference = (cell_of(mesh).centre + 0.9 * (cell_of(mesh).vertices - cell_of(mesh).centre))[
        :, None
    ]
    points = Points(mesh, np.arange(len(mesh.cells)), reference)
    fields = (trial.state, trial.rate) if trial else ()
    for k, role in ((k, role) for k in range(len(manifest.names)) for role in roles):
        data = [getattr(each.manifest.components[k], role) for each in (stored, fresh)]
        what = f"{_ROLES[role]} of {manifest.names[k]}"
        if None in data:
            if role in ("lower", "upper") and any(data):
                first, second = ("given" if datum else "none" for datum in data)
                yield f"{what} is {first}, but should be {second}"
            continue
        found, meant = (
            np.array(
                [
                    np.broadcast_to(v, points.shape)
                    for v in s.inputs.call(getattr(d, "function", d), points, time, *fields)
                ]
            )
            for s, d in zip((stored, fresh), data)
        )
        if _far(found, meant).any():
            place = np.unravel_index(
                np.argmax(np.nan_to_num(np.abs(found - meant), nan=np.inf)), found.shape
            )
            x = np.array(points.x)[:, place[1], place[2]]
            yield f"{what} is {found[place]:.7g}, but should be {meant[place]:.7g}, at {_at(x)}"
