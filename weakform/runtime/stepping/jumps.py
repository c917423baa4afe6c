"""What happens to the state in no time: at the start, and where data switch."""

from __future__ import annotations

import numpy as np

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
    for k in range(2):
        state = euler.step(time + k * tiny, state, time + (k + 1) * tiny, k)
        taken += euler.taken
    return taken


def evolving(system: System) -> np.ndarray:
    return system.dofmap.spread([c.evolves for c in system.manifest.components])


def settled(system: System, time: float, steps: list[Step]) -> np.ndarray:
    """The values that the constraints imply at this time, from its `tiny_steps`."""
    first, second = (step.new for step in steps)
    return system.constraints.impose(np.where(evolving(system), 2 * first - second, second), time)
