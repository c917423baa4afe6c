"""Growth of the equation that given steps are too long to follow.

An implicit step damps whatever is fast, and so it turns fast growth into decay.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from weakform.errors import WeakformError
from weakform.runtime.linalg.solver import MatrixHints
from weakform.runtime.stepping.stepper import Stepper

_LEAST_LIMIT = 1.0
"""Rate times step may be half the scheme's order, which errs by a tenth in a step; or this."""
_ROUNDING = 1e-9
"""A change below this share of the state is none, and so is this excess over a limit."""
_ROUNDING_OF_SUMS = 1e-12
_WEIGHTY = 0.1
"""A row of the mass matrix whose sum is below this share of its diagonal tells no rate."""
_NODES = 32
"""At so many nodes the reactions of a system are looked at together."""
_ITERATIONS = 24
_SHIFT = 1.05
"""Above the fastest reaction, so that the shifted matrix is regular."""
_CERTAIN = 0.05
"""The relative error at which a rate counts as a real eigenvalue."""
_LONGER = 1.25
"""With constant matrices, a step is looked at if it is this much longer than any that was."""


class FastGrowth:
    """Follows the given steps on one mesh."""

    def __init__(self, stepper: Stepper) -> None:
        self.system = system = stepper.system
        explicit = getattr(stepper, "explicit", None)
        self.operators = [
            stepper.operator,
            *([explicit] if explicit and not explicit.empty else []),
        ]
        self.constant = all(operator.constant for operator in self.operators)
        self.limit = max(_LEAST_LIMIT, stepper.order / 2) * (1 + _ROUNDING)
        components = system.manifest.components
        self.evolving = [k for k, c in enumerate(components) if c.evolves and c.has_rate]
        self.reacts = any(components[k].reacts for k in self.evolving)
        self.longest = 0.0

    def foresee(self, time: float, span: float) -> None:
        """Clear the steps that constant matrices allow, so that a wave need not keep its mass."""
        if self.constant and self.reacts and self.system.manifest.rates:
            data = reduce(np.add, (each.jacobian(time) for each in self.operators))
            with np.errstate(all="ignore"):
                bound = self._reaction(self.operators[0].mass(time), data, span)
            self.longest = abs(span) * self.limit / max(bound, self.limit) / _LONGER

    def look(self, before: tuple[float, np.ndarray], end: float, new: np.ndarray) -> str:
        """What is wrong with this step, by the equation as it is linearised at its start."""
        (start, old), system = before, self.system
        length = end - start
        if not self.reacts or (self.constant and abs(length) <= _LONGER * self.longest):
            return ""
        try:
            with np.errstate(all="ignore"):
                middle = (start + end) / 2
                mass = self.operators[0].mass(middle, old)
                data = reduce(np.add, (each.jacobian(middle, old) for each in self.operators))
                bound = self._reaction(mass, data, length)
                if not self.limit < bound < math.inf:
                    self.longest = abs(length)
                    return ""
                fixed, contact = system.constraints.fixed, system.frame(end, new).contact
                fixed = fixed if contact is None else fixed | contact
                sizes, change = system.algebra.scales.sizes, (new - old) * ~fixed
                if not (sizes(change) > _ROUNDING * sizes(old)).any():
                    return ""
                self.longest = abs(length)
                growth = self._fastest(mass, length * data, _SHIFT * bound, fixed, change)
        except WeakformError:
            return ""  # These matrices are no part of the run.
        if not growth > self.limit:
            return ""
        rate = growth / abs(length)
        return (
            f"The step {abs(length):.6g} is too long for the growth in the equation: near "
            f"{system.manifest.time} = {start:g} a disturbance grows at the rate {rate:.3g}, which "
            "such a step cannot follow and may turn into decay. Take steps well below "
            f"{self.limit / rate:.3g}, or leave out steps= to have them chosen."
        )

    def _reaction(self, mass: np.ndarray, data: np.ndarray, length: float) -> float:
        """The most growth in a step at any node. Sums of rows hold no diffusion or convection."""
        system = self.system
        dofmap, algebra = system.dofmap, system.algebra
        blocks = [dofmap.blocks[k] for k in self.evolving]
        ones = np.zeros((len(blocks), dofmap.size))
        for one, block in zip(ones, blocks):
            one[block] = 1
        sums = [[algebra.product(matrix, one) for one in ones] for matrix in (mass, data)]
        weights, rates = algebra.total(np.array(sums))
        # Beside a huge diffusion, a sum may be nothing but rounding.
        noise = _ROUNDING_OF_SUMS * np.abs(algebra.total(data[system.pattern.diagonal]))
        rates = np.where(np.abs(rates) > noise, rates, 0)
        diagonal = algebra.total(mass[system.pattern.diagonal])
        # The equation of a wave tells how its rate changes, and that of the rate how it does.
        for pair in system.manifest.rates.items():
            u, w = (dofmap.blocks[k] for k in pair)
            for each in (weights, rates):
                each[:, u], each[:, w] = each[:, w].copy(), each[:, u].copy()
            diagonal[w] = mass[system.pattern.diagonal_of(*pair)]
            diagonal[w], diagonal[u] = algebra.total(diagonal)[w], 1
        weights = (weights * ones).sum(axis=0)
        weighty = weights / diagonal > _WEIGHTY
        rates = np.where(weighty, -length * rates / weights, 0)
        if len(blocks) == 1 or len({dofmap.elements[k] for k in self.evolving}) > 1:
            return float(system.comm.max((rates * ones).max()))
        local = np.nan_to_num(np.array([rates[:, block] for block in blocks]))
        diagonal = np.einsum("kkn->kn", local)
        bounds = (np.abs(local).sum(axis=1) - np.abs(diagonal) + diagonal).max(axis=0)
        # Gershgorin's bound clears most nodes. Of the rest, some from all of its range are tried.
        order = np.flatnonzero(bounds > self.limit)
        order = order[np.argsort(-bounds[order])][:: len(order) // _NODES + 1]
        values = np.linalg.eigvals(local[:, :, order].transpose(2, 0, 1))
        real = values.real[np.abs(values.imag) <= _CERTAIN * values.real]
        return float(system.comm.max(real.max(initial=0)))

    def _fastest(
        self, mass: np.ndarray, data: np.ndarray, shift: float, fixed: np.ndarray, x: np.ndarray
    ) -> float:
        """The real growth nearest to `shift` among the modes of x, by inverse iteration; or 0."""
        algebra, comm = self.system.algebra, self.system.comm
        solve = algebra.factorise(
            shift * mass + data, fixed, MatrixHints(True, incidental=True, solves=10)
        )
        for _ in range(_ITERATIONS):
            x = x / algebra.largest(x)
            y = solve(algebra.product(mass, x) * ~fixed)
            xx, xy, yy = comm.sum(np.array([x @ x, x @ y, y @ y]))
            growth = shift - xx / xy
            error = np.sqrt(abs(xx * yy - xy**2)) * xx / xy**2
            if not np.isfinite(error):
                break
            if growth - error > self.limit and error < _CERTAIN * growth:
                return float(growth)
            x = y
        return 0.0
