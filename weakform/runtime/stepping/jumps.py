"""What happens to the state in no time: at the start, and where data switch."""

from __future__ import annotations

import numpy as np

from weakform.errors import WeakformError
from weakform.runtime.equations.system import System
from weakform.runtime.stepping.schemes import Theta
from weakform.runtime.stepping.stepper import Step
from weakform.runtime.stepping.theta import ThetaStepper

_TINY = 1e-6
"""The share of a step in which the state settles to its constraints, and does little else."""


def clipped(system: System, time: float, state: np.ndarray) -> np.ndarray:
    """An obstacle moves the state at once. As a force within a step, it would throw it too far."""
    bounds = system.constraints.bounds(time)
    if bounds is None:
        return state
    return np.where(system.constraints.fixed, state, np.clip(state, *bounds))


def tiny_steps(system: System, time: float, state: np.ndarray, length: float) -> list[Step]:
    """Two of implicit Euler, beside steps of the given length."""
    tiny = np.sign(length) * max(_TINY * abs(length), 64 * np.spacing(abs(time)))
    euler, taken = ThetaStepper(system, Theta(1)), []
    euler.plain &= not system.starts_untied
    for k in range(2):
        state = euler.step(time + k * tiny, state, time + (k + 1) * tiny, k)
        taken += euler.taken
    return taken


def holding(system: System, time: float, state: np.ndarray) -> list[int]:
    """The components whose equations constrain an unknown of second order, as a pressure's does."""
    manifest, scales = system.manifest, system.algebra.scales
    if not manifest.rates or not system.algebraic:
        return []
    sums = scales.row_sums(system.operator("implicit", "convection").jacobian(time, state))
    felt = np.array([scales.highest(row) > 0 for row in sums])
    others = [k for k in range(scales.count) if k not in manifest.rates]
    alone = np.asarray(felt[list(manifest.rates)].any(axis=0) & ~felt[others].any(axis=0))
    return [k for k, own in enumerate(manifest.components) if alone[k] and not own.has_rate]


def check_undamped(stepper: ThetaStepper, held: list[int], times: np.ndarray) -> None:
    """The trapezoidal rule passes on each error in a constraint's rate, and its force grows."""
    system, operator = stepper.system, stepper.operator
    if not held or stepper.scheme.theta != 0.5:
        return
    rows = system.dofmap.spread([k in held for k in range(len(system.manifest.names))])
    if operator.constant and not system.constraints.moves and not operator.distant:
        loads = np.array([operator.load(time)[rows] for time in times])
        if not system.comm.max((loads != loads[0]).any()):
            return
    raise WeakformError(
        f"{system.manifest.names[held[0]]} enforces a constraint on an unknown of second order in "
        "time. By steps that damp nothing it would oscillate and grow, unless the problem is "
        "linear, and its constraint and boundary values stand still. Use Radau()."
    )


def evolving(system: System) -> np.ndarray:
    return system.dofmap.spread([c.evolves for c in system.manifest.components])


def settled(system: System, time: float, steps: list[Step]) -> np.ndarray:
    """The values that the constraints imply at this time, from its `tiny_steps`."""
    first, second = (step.new for step in steps)
    return system.constraints.impose(np.where(evolving(system), 2 * first - second, second), time)
