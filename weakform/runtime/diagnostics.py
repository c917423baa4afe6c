"""Looking at the coefficients for signs that a result cannot be trusted."""

from __future__ import annotations

import weakref
from collections.abc import Iterator

import numpy as np

from weakform.errors import WeakformError
from weakform.runtime.points import Points
from weakform.runtime.system import System

_MOST_CELLS = 20_000


def transport(system: System, k: int, points: Points, time: float, state: np.ndarray) -> tuple:
    """m, b and D of component k, of shapes (...), (dim, ...) and (dim, dim, ...)."""
    values = system.inputs.call(system.module.components[k].transport, points, time, state)
    table, dim = np.empty((len(values), *points.shape)), system.mesh.dim
    for row, value in zip(table, values):
        row[:] = value
    table[~np.isfinite(table)] = 0
    return table[0], table[1 : 1 + dim], table[1 + dim :].reshape(dim, dim, *points.shape)


def _sampled(system: System, time: float, state: np.ndarray) -> Iterator[tuple]:
    mesh = system.mesh
    cells = mesh._sweep[:: 1 + len(mesh.cells) // _MOST_CELLS]
    points = mesh._remember(
        "centres", lambda: Points(weakref.proxy(mesh), cells, mesh._cell.centre[None, None])
    )
    for k, component in enumerate(system.module.components):
        if component.transport:
            yield k, points, *transport(system, k, points, time, state)


def _extreme_eigenvalues(diffusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest of each cell, with what is only rounding noise set to zero."""
    matrices = np.moveaxis(diffusion[:, :, 0], -1, 0)
    values = (
        matrices[:, 0]
        if len(diffusion) == 1
        else np.linalg.eigvalsh(matrices + matrices.swapaxes(1, 2))
    )
    values = values * (np.abs(values) > 1e-10 * np.abs(values).max(axis=1, keepdims=True))
    return values[:, 0], values[:, -1]


def check_direction(system: System, time: float, direction: float, state: np.ndarray) -> None:
    """Refuse diffusion that runs backward."""
    module = system.module
    if any(not c.evolves and not c.multiplier for c in module.components):
        return  # Another equation may hold a term of higher order that restores stability.
    for k, _, capacity, _, diffusion in _sampled(system, time, state):
        lowest, highest = _extreme_eigenvalues(diffusion * np.sign(capacity) * direction)
        if system.team.max((lowest < 0).any()):
            advice = (
                "It is so in some places or directions only, so neither direction of time is "
                "well posed. Check the signs of the coefficients."
                if system.team.max((highest > 0).any())
                else "Reverse t_span, so that `initial` holds at the other end, or check the sign "
                "of the second derivative."
            )
            raise WeakformError(
                f"The equation for {module.names[k]} is ill-posed at {module.time} = {time:g} with "
                f"time running {'forward' if direction > 0 else 'backward'}: its diffusion is "
                f"negative. {advice}"
            )


def doubts(system: System, time: float, state: np.ndarray, convection: bool = True) -> list[str]:
    module, team, found = system.module, system.team, []
    for k, points, _, velocity, diffusion in _sampled(system, time, state):
        name, component = module.names[k], module.components[k]
        if module.time is None and len(module.names) == 1:
            lowest, highest = _extreme_eigenvalues(diffusion)
            if team.max((lowest < 0).any()) and team.max((highest > 0).any()):
                found.append(
                    f"The equation for {name} is not elliptic: its diffusion takes both signs, so "
                    "boundary values may not determine a stable solution."
                )
        if component.convects and convection and not module.stabilised:
            number = team.max(_peclet(points, velocity, diffusion, component.degree))
            if number > 1 + 1e-9:
                found.append(
                    f"The cell Péclet number of {name} reaches {number:.3g}; above 1, the solution "
                    'may have wiggles. Refine the mesh, or pass stabilisation="supg".'
                    + " With no diffusion, give values where the flow enters, and only there."
                    * bool(number == np.inf)
                )
    return found


def _peclet(points: Points, velocity: np.ndarray, diffusion: np.ndarray, degree: int) -> float:
    """|b| h / (2 D), with h the distance between nodes and D the diffusion, along the flow."""
    speed = np.sqrt((velocity**2).sum(axis=0))
    if (speed * points.h <= np.abs(diffusion).max(axis=(0, 1))).all() and len(velocity) == 1:
        return 0.0
    along = velocity / np.where(speed > 0, speed, 1)
    rates = (points.inverse * along).sum(axis=1)
    square = (rates**2).sum(axis=0)
    crossings = np.sqrt(
        (square + rates.sum(axis=0) ** 2) / 2 if points.mesh._cell.simplex else square
    )
    spread = np.abs((along[:, None] * diffusion * along).sum(axis=(0, 1)))
    with np.errstate(all="ignore"):
        numbers = np.where(speed > 0, speed / (2 * degree * crossings * spread), 0)
    high = numbers > 1
    # Where flow and diffusion vanish together, as for Black-Scholes at S = 0, no layer forms.
    harmless = high.mean() <= 0.1 and speed[high].max(initial=0) <= 0.1 * speed.max()
    return 0.0 if harmless else float(numbers.max())
