"""Growth that comes from taking terms explicitly, and not from the equation.

A run is a power iteration of its own scheme, so an unstable mode that matters shows in the
differences of its states. Only then are steps spent on following that mode.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from weakform.errors import WeakformError
from weakform.runtime.linalg.scales import dot
from weakform.runtime.stepping.theta import ThetaStepper

_EXCESS = math.log(2)
"""The logarithm of the growth, beyond that of an implicit scheme, from which a run is unstable."""
_GROWTH = math.log(1.1)
"""That of the least growth that counts as any."""
_GONE = math.log(0.1)
_ENOUGH = math.log(1000)
"""Following a mode beyond this growth tells nothing new."""
_SUSTAINED = 0.999
"""An oscillation that keeps this share of its size is not dying out."""
_NOISE = 1e-8
"""Differences below this share of the solution are no more than a solver leaves."""
_NUDGE = 1e-5
"""The relative size of a perturbation: far above that noise, and still linear."""
_SETTLING = 4
"""The steps after which the modes that decay no longer hide one that grows."""
# Steps between looks. With constant matrices an instability lasts, and steps are quick.
_STRIDE = {True: 64, False: 8}


def treats_explicitly(stepper: ThetaStepper) -> bool:
    """Whether something may be unstable that no check has seen before the run."""
    kernels = stepper.system.manifest.kernels
    marked = any(kernel.part == "explicit" and kernel.rank == 2 for kernel in kernels)
    changing = stepper.scheme.theta < 0.5 and not stepper.operator.constant
    return stepper.scheme.check_stability and (marked or changing)


class ExplicitGrowth:
    """Follows the given steps of a θ-scheme on one mesh."""

    def __init__(
        self, stepper: ThetaStepper, origin: float, time: float, state: np.ndarray
    ) -> None:
        self.stepper, self.system, self.origin = stepper, stepper.system, origin
        self.recent = deque([(time, state)], maxlen=4)
        self.constant = stepper.operator.constant and stepper.explicit.constant
        self.stride = _STRIDE[self.constant]
        evolving = zip(self.system.dofmap.blocks, self.system.manifest.components)
        self.blocks = [block for block, component in evolving if component.evolves]
        self.earlier = np.zeros(len(self.blocks))
        """The size of the differences at the look before."""
        self.cleared = 0, self.earlier
        """The step and that size, when a mode was last found to be stable."""

    def _norms(self, *vectors: np.ndarray) -> np.ndarray:
        squares = [[dot(x[block], x[block]) for block in self.blocks] for x in vectors]
        return np.sqrt(self.system.comm.sum(np.array(squares)))

    def step(self, time: float, state: np.ndarray, count: int, last: bool) -> str:
        """What is wrong after `count` steps, if anything."""
        self.recent.append((time, state))
        if count % self.stride and not last and (count > _SETTLING or self.constant):
            return ""
        differences = [kept for _, kept in self.recent]
        while len(differences) > 2:
            differences = [b - a for a, b in zip(differences, differences[1:])]
        old, new = differences
        with np.errstate(all="ignore"):
            before, size, change, whole = self._norms(old, new, new - old, state)
            # A step of explicit Euler that turns a mode by the angle a also grows it by a²/2.
            angles = change / before
            turning = (count * angles**2 / 2 > _EXCESS) | (last and count <= _SETTLING)
        growing = size >= _SUSTAINED * np.maximum(before, self.earlier * (not last))
        self.earlier = size
        fresh = last or count >= 2 * self.cleared[0] or (size > 10 * self.cleared[1]).any()
        visible = (before > 0) & (size > _NOISE * whole)
        if not (fresh and (turning & visible).any() and (growing & visible).any()):
            return ""
        try:
            with np.errstate(all="ignore"):
                # Components that turn into one another share their angle between them.
                angle = np.exp(np.log(angles[(change > 0) & (before > 0)]).mean())
                patience = max(_SETTLING, np.nan_to_num(math.tau / angle))
                mode = new * ~self.system.constraints.fixed
                share = self._explicit_share(mode)
                harmless = count * share * (share + min(angle, 2)) / 2 < _EXCESS
                rate = 0.0 if harmless else self._excess(mode, count, patience)
        except WeakformError:
            rate = 0.0  # These trial steps are no part of the run.
        self.cleared = count, size
        return self._message(rate) if rate else ""

    def _explicit_share(self, mode: np.ndarray) -> float:
        """The share of itself by which the explicit terms change the mode in one step."""
        stepper, algebra = self.stepper, self.system.algebra
        if stepper.scheme.theta < 0.5 or self.system.algebraic:
            return math.inf
        (start, old), (end, new) = list(self.recent)[-2:]
        middle, free = (old + new) / 2, ~self.system.constraints.fixed
        matrices = stepper.explicit.jacobian(start, middle), stepper.operator.mass(start, middle)
        change, size = self._norms(
            *(algebra.total(algebra.product(m, mode)) * free for m in matrices)
        )
        return abs(end - start) * float(np.nan_to_num(change / size, posinf=math.inf).max())

    def _excess(self, mode: np.ndarray, count: int, patience: float) -> float:
        """The growth of the mode in one step, if the scheme is to blame for it; else zero."""
        stepper, ((start, old), (end, new)) = self.stepper, list(self.recent)[-2:]
        # A nonlinear instability ends in an oscillation around the state that is unstable.
        middle = (old + new) / 2
        reached = stepper.step(start, middle, end, count - 1)
        sizes = self._norms(old, new).max(axis=0)

        def by_scheme(x: np.ndarray) -> np.ndarray:
            nudge = _NUDGE / np.max(self._norms(x)[0] / np.where(sizes, sizes, np.inf))
            return (stepper.step(start, middle + nudge * x, end, count - 1) - reached) / nudge

        if not self._norms(mode).any():
            return 0.0
        first = by_scheme(mode)
        scales = np.maximum(self._norms(mode, first).max(axis=0), _NOISE * sizes)

        def length(x: np.ndarray) -> float:
            return float(np.linalg.norm(self._norms(x)[0] / np.where(scales, scales, np.inf)))

        horizon = min(count, round((end - self.origin) / (end - start)))
        x, logs = first, [0.0, float(np.log(length(first) / length(mode)))]
        while len(logs) <= horizon and _GONE < logs[-1] < _ENOUGH:
            half = len(logs) // 2
            # The highest values are compared, since the length of a mode that turns may swing.
            gain = max(logs[half:]) - max(logs[:half])
            if len(logs) > patience and gain * horizon / half < _GROWTH:
                return 0.0
            x = by_scheme(x / length(x))
            logs.append(logs[-1] + float(np.log(length(x))))
        half = len(logs) // 2
        if not (logs[-1] > _GONE and max(logs[half:]) - max(logs[:half]) > _GROWTH):
            return 0.0
        implicitly, x, natural = self._implicit_step(start, middle, end - start), mode, [0.0]
        for _ in logs[1:]:
            x = implicitly(x / length(x))
            natural.append(natural[-1] + float(np.log(length(x))))
        unstable = max(logs[half:]) - max(natural[half:]) > _EXCESS
        gain = max(logs[half:]) - max(logs[:half])
        return math.exp(gain / (len(logs) - half)) if unstable else 0.0

    def _implicit_step(
        self, time: float, state: np.ndarray, length: float
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The linearised step, with what was explicit taken by the trapezoidal rule."""
        system, operator = self.system, self.stepper.operator
        implicit, explicit = (o.jacobian(time, state) for o in (operator, self.stepper.explicit))
        rated = system.dofmap.spread([c.has_rate for c in system.manifest.components])
        theta = np.where(rated, max(self.stepper.scheme.theta, 0.5), 1)[system.pattern.rows]
        solve = system.factorise(
            operator.mass(time, state) / length + theta * implicit + explicit / 2
        )
        whole = implicit + explicit
        return lambda x: x - solve(system.algebra.product(whole, x))

    def _message(self, rate: float) -> str:
        (start, _), (end, _) = list(self.recent)[-2:]
        marked = not self.stepper.explicit.empty
        return (
            f"The step {abs(end - start):.6g} is too long for "
            f"{'the terms in explicit()' if marked else self.stepper.scheme}: near "
            f"{self.system.manifest.time} = {end:g} the run is unstable, and a disturbance grows "
            f"by the factor {rate:.4g} in each step, faster than the equation lets it. Take more "
            f"steps, or {'leave out explicit()' if marked else 'theta >= 0.5'}."
        )
