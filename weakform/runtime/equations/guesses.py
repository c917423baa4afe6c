"""Where Newton's method starts if it is given no guess."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from weakform.runtime.dofs.gram import gram, integrals
from weakform.runtime.equations.newton import Equations
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.solver import MatrixHints

_DECADES = 64
"""The height of a bump is sought within this many powers of ten, on either side of one."""


def first_guesses(system: System, equations: Equations, lifted: np.ndarray) -> Iterator[np.ndarray]:
    """The harmonic extension of the boundary values; then with a bump, if that is degenerate."""
    dofmap, algebra, fixed = system.dofmap, system.algebra, system.constraints.fixed
    loose = dofmap.spread([not system.comm.max(fixed[block].any()) for block in dofmap.blocks])
    heights = algebra.scales.sizes(lifted)
    if not heights.any():
        yield lifted
    laplace = gram(system.mesh, dofmap, system.pattern, gradients=True)
    solve = algebra.factorise(laplace, fixed | loose, MatrixHints(regular=True, incidental=True))
    guess = lifted - solve(algebra.product(laplace, lifted))
    if heights.any():
        yield guess
    bump = solve(integrals(system.mesh, dofmap)) + loose
    peaks = algebra.scales.sizes(bump)
    bump /= dofmap.spread(np.where(peaks > 0, peaks, 1))
    guess = guess + bump * dofmap.spread(heights)
    for k in np.flatnonzero(heights == 0).tolist():
        component_bump = bump * (algebra.scales.components == k)
        guess = guess + component_bump * _height(system, equations, guess, component_bump, k)
    yield guess


def _height(
    system: System, equations: Equations, base: np.ndarray, bump: np.ndarray, k: int
) -> float:
    """That at which the bump changes equation k by nearly as much as its sources.

    Where they give no scale, it is one.
    """
    scales = system.algebra.scales

    def size(residual: np.ndarray) -> float:
        return scales.sizes(scales.total(scales.net(residual)) * ~equations.fixed)[k]

    sources = equations.finite_residual(system, base)
    if sources is None or system.manifest.components[k].multiplier:
        return 1.0
    if not (wanted := size(sources)):
        return 1.0

    def too_low(height: float) -> bool:
        found = equations.finite_residual(system, base + height * bump)
        with np.errstate(all="ignore"):
            return found is not None and bool(size(found - sources) < wanted)

    # One decade at a time, so that no function of the user's is called far from the solution.
    rising = too_low(1.0)
    for power in range(1, _DECADES):
        height = 10.0 ** (power if rising else -power)
        if too_low(height) != rising:
            return height / 10 if rising else height
    return 1.0
