"""Steps that conserve energy, by the average vector field."""

from __future__ import annotations

import numpy as np

from weakform.errors import WeakformError
from weakform.runtime.equations.newton import Equations
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.backward_error import Matrix
from weakform.runtime.stepping.schemes import EnergyConserving, Theta
from weakform.runtime.stepping.theta import ThetaStepper

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
AVERAGE = list(zip(((_NODES + 1) / 2).tolist(), (_WEIGHTS / 2).tolist()))
"""Shares of the way and their weights: exact for a potential that is a polynomial of degree 8."""


class ConservingStepper(ThetaStepper):
    """The mean of F along the straight line from the old state to the new one is zero.

    The work of the forces is then the change of their potential. If F is linear, that is the
    trapezoidal rule, which for a wave is Newmark's average acceleration.
    """

    def __init__(self, system: System, scheme: EnergyConserving) -> None:
        if any(kernel.part == "explicit" for kernel in system.manifest.kernels):
            raise WeakformError(
                f"{scheme} treats every term implicitly. For explicit(), use Theta."
            )
        super().__init__(system, Theta(0.5))
        self.with_rate = system.dofmap.spread(
            [c.has_rate * 1.0 for c in system.manifest.components]
        )
        """The other equations hold at the new time."""

    def _general_step(
        self, start: float, state: np.ndarray, end: float, theta: float
    ) -> np.ndarray:
        if self.operator.linear:
            return super()._general_step(start, state, end, theta)
        system, operator, length = self.system, self.operator, self.length(start, end)
        stages = [(share, weight * self.with_rate) for share, weight in AVERAGE]
        stages += [(1.0, 1 - self.with_rate)] * system.algebraic

        def along(x: np.ndarray, share: float) -> tuple[float, np.ndarray, np.ndarray]:
            return start + share * (end - start), state + share * (x - state), (x - state) / length

        def residual(x: np.ndarray) -> np.ndarray:
            return np.sum([rows * operator.residual(*along(x, s)) for s, rows in stages], axis=0)

        def jacobian(x: np.ndarray) -> np.ndarray:
            data = system.assembler.zeros(2)
            for share, rows in stages:
                own = operator.mass(*along(x, share)) / length + share * operator.jacobian(
                    *along(x, share)
                )
                data += rows[system.pattern.rows] * own
            return data

        bounds, x = self.constraints.bounds(end), self.imposed(state, end)
        equations = Equations(
            residual, jacobian, self.constraints.fixed, False, bounds, (start, end)
        )
        return self.solve(equations, x, (length, theta), lambda: Matrix(self.scales, jacobian(x)))
