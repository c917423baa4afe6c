"""Winning back the digits that a matrix of fourth order loses.

Its rounded entries no longer annul straight lines, and the error grows with the fourth power of the
number of cells. A kernel that takes second derivatives of the solution first has no such error.
"""

from __future__ import annotations

import numpy as np

from weakform.runtime.equations.system import System
from weakform.runtime.kernels.operators import KernelSum

_MOST_STEPS = 20
_DONE = 1e-13


def accurate_product(system: System) -> KernelSum | None:
    """The steady linear terms as a vector for a state, if the module has them so."""
    kernels = [kernel for kernel in system.manifest.kernels if kernel.part == "refinement"]
    return KernelSum(system.assembler, 1, kernels) if kernels else None


def refine(system: System, state: np.ndarray) -> float | None:
    """Mend a steady solution in place. Returns the relative error that is left, if it can."""
    if not system.manifest.bends or system.latest is None or system.constraints.bounded:
        return None
    operator, product, solve = (
        system.operator("implicit"),
        accurate_product(system),
        system.latest[2],
    )
    if operator.linear and product is None:
        return None
    scales, last = system.algebra.scales, np.inf
    for _ in range(_MOST_STEPS):
        residual = (
            product(0.0, state) - operator.load(0.0) if product else operator.residual(0.0, state)
        )
        change, sizes = solve(residual), scales.sizes(state)
        error = float((scales.sizes(change) / np.where(sizes > 0, sizes, np.inf)).max())
        if error > last / 2:
            return error
        state -= change
        if (last := error) < _DONE:
            break
    return last
