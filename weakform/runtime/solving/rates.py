"""The rate of a solution at one of its times, and the residual that goes with it."""

from __future__ import annotations

from functools import partial

import numpy as np

from weakform.errors import ConvergenceError
from weakform.memo import per_object
from weakform.results.record import Frame
from weakform.runtime.equations.system import System
from weakform.runtime.kernels.operators import Operator
from weakform.runtime.linalg.solver import MatrixHints, Solve
from weakform.runtime.solving.origin import Origin
from weakform.runtime.stepping.course import Move, Path
from weakform.runtime.stepping.jumps import evolving, tiny_steps
from weakform.runtime.stepping.radau import tableau
from weakform.runtime.stepping.schemes import Radau, Theta
from weakform.runtime.stepping.stepper import Stepper

_STAGES = 5
"""Boundary values are differentiated through so many points of a step, unless the scheme has its
own."""
_FIRST_STEP = 1e-3
"""The share of the span that stands for a step at the first time."""
_MOST_ITERATIONS, _CONVERGED = 30, 1e-11


@per_object
def needs_rates(stepper: Stepper) -> bool:
    """Whether the equations may fail to tell a rate from the state, so that frames must keep it."""
    system, operator = stepper.system, stepper.operator
    masses = (kernel for kernel in system.manifest.kernels if kernel.role == "mass")
    if system.algebraic or system.constraints.bounded:
        return True
    if any(kernel.varies or kernel.factor or kernel.holds_unknown for kernel in masses):
        return True
    return bool(system.comm.max(_massless(system, operator.mass(0.0)).any()))


def _massless(system: System, mass: np.ndarray) -> np.ndarray:
    manifest, scales = system.manifest, system.algebra.scales
    if not (system.ties or manifest.rates or manifest.imaginary):
        return system.algebra.total(system.pattern.matrix(mass).diagonal()) == 0
    # The mass of these need not lie on the diagonal.
    sums = scales.row_sums(mass).sum(axis=0)
    if system.ties:
        return (system.ties.magnitudes.condensed(sums) == 0) & ~system.ties.following
    return sums == 0


class Residuals:
    """The whole equation on one mesh, at the frames of one solve."""

    def __init__(self, origin: Origin, system: System) -> None:
        self.system, self.course, self.span = system, origin.course, origin.span
        self.operator: Operator = system.operator("implicit", "convection", "explicit")
        masses = (kernel for kernel in system.manifest.kernels if kernel.role == "mass")
        self._linear_in_rate = not any("rate" in kernel.reads for kernel in masses)
        self._solver: tuple[np.ndarray, np.ndarray, Solve] | None = None
        self._latest: tuple[Frame, np.ndarray] | None = None

    def residual(self, frame: Frame) -> np.ndarray:
        """An additive vector, which vanishes where no value or obstacle holds the solution."""
        if frame.time is None:
            return self.operator.residual(0.0, frame.state)
        return self.operator.residual(time_of(frame), frame.state, self.rate(frame))

    def rate(self, frame: Frame) -> np.ndarray:
        if self._latest is None or self._latest[0] is not frame:
            self._latest = frame, self._rate(frame)
        return self._latest[1]

    def _rate(self, frame: Frame) -> np.ndarray:
        system, time, state = self.system, time_of(frame), frame.state
        stages = self._stages(frame)
        if frame.rate is not None and stages:
            return frame.rate
        rate = np.zeros(len(state)) if frame.rate is None else frame.rate.copy()
        mass = self.operator.mass(time, state, rate)
        untold = _massless(system, mass) | ~evolving(system)
        untold |= False if frame.contact is None else frame.contact
        if frame.rate is None and system.comm.max((untold & ~system.constraints.fixed).any()):
            rate = tiny_steps(system, time, state, self.span[1] - self.span[0])[-1].rate
        given, indices = self._boundary_rates(frame, stages or _STAGES), system.constraints.indices
        rate[indices] = 0
        rate = given + (system.ties.expanded(rate) if system.ties else rate)
        held, scales = untold | system.constraints.fixed, system.algebra.scales
        for _ in range(_MOST_ITERATIONS):
            change = self._inverse(mass, held)(self.operator.residual(time, state, rate))
            rate -= change
            if (
                self._linear_in_rate
                or (scales.sizes(change) <= _CONVERGED * scales.sizes(rate)).all()
            ):
                return rate
            mass = self.operator.mass(time, state, rate)
        raise ConvergenceError(f"The equations do not yield the rate at the time {time:g}.")

    def _stages(self, frame: Frame) -> int:
        """Those of the last step, if it solved the whole equation at its end; else zero."""
        move, scheme = _last_step(frame), self.course and self.course.scheme
        if move is None or any(k.part == "explicit" for k in self.system.manifest.kernels):
            return 0
        if isinstance(scheme, Radau):
            return 0 if self.course and self.course.exponential else scheme.stages
        return int(isinstance(scheme, Theta) and scheme.theta == 1)

    def _boundary_rates(self, frame: Frame, stages: int) -> np.ndarray | float:
        """The slope of the polynomial through their values in the last step, or in the first."""
        system, time, move = self.system, time_of(frame), _last_step(frame)
        if not system.constraints.moves:
            return 0.0
        other = move.start if move else time + _FIRST_STEP * (self.span[1] - self.span[0])
        lifted = partial(system.constraints.impose, np.zeros(system.dofmap.size))
        table, first = tableau(stages), lifted(other)
        times = [*(other + (time - other) * table.nodes[:-1]), time]
        changes = np.array([lifted(at) - first for at in times])
        return table.slopes[-1] @ changes / (time - other)

    def _inverse(self, mass: np.ndarray, held: np.ndarray) -> Solve:
        system, known = self.system, self._solver
        same = known is not None and known[0] is mass and np.array_equal(known[1], held)
        if known is None or system.comm.max(not same):
            plain = not system.manifest.stabilised and not system.manifest.blocks
            hints = MatrixHints(regular=True, mass=plain, incidental=True)
            known = self._solver = mass, held, system.algebra.factorise(mass, held, hints)
        return known[2]


def time_of(frame: Frame) -> float:
    """At a switch of the data, the time just before it, at which the step ended."""
    move = _last_step(frame)
    return float(frame.time or 0.0) if move is None else move.end


def _last_step(frame: Frame) -> Move | None:
    path = frame.path
    if not isinstance(path, Path) or not path.length:
        return None
    move = path.move(path.length - 1)
    return move if move.number >= 0 else None


def residuals_of(origin: Origin, frame: Frame) -> Residuals:
    """In time, the matrices are kept for the next frame."""
    known = origin.remembered.get("residuals")
    if isinstance(known, Residuals) and known.system.mesh is frame.mesh:
        return known
    found = Residuals(origin, origin.system(frame.mesh))
    if frame.time is not None:
        origin.remembered["residuals"] = found
    return found
