"""Solving with a Jacobian to which nonlocal integrals add a part that is no sparse matrix.

The sparse part is factorised. What the integrals add is smoothing beside it, so GMRES needs about
as many iterations on any mesh.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from weakform.errors import ConvergenceError, SingularSystemError
from weakform.native import memory
from weakform.runtime.equations.system import System
from weakform.runtime.linalg.scales import UNDERFLOW
from weakform.runtime.linalg.solver import Solve, probe

_TOLERANCE, _ENOUGH, _ROUGH = 1e-12, 1e-6, 1e-2
"""What GMRES aims at, and what serves, since Newton's method goes on from there."""
_MOST_ITERATIONS = 1500
_SINGULAR = 1e10
"""No equation with one solution magnifies the response of its local terms so much."""


class WithDistant:
    """A solver. `data` is the sparse part, and `distant` the product with the rest."""

    def __init__(self, system: System, data: np.ndarray, fixed: np.ndarray, distant: Solve) -> None:
        self.system, self.distant, self._largest = system, distant, np.zeros(1)
        try:
            self.local = system.factorise(data, fixed, checked_later=True)
        except SingularSystemError:
            if data.ndim > 1:
                raise
            # Only the integrals may fix a level, so their row sums move to the diagonal.
            sums, data = distant(np.ones(len(fixed))), data.copy()
            data[system.pattern.diagonal] += sums
            self.local = system.factorise(data, fixed, checked_later=True)
            self.distant = lambda x: distant(x) - sums * x

    def __call__(self, right: np.ndarray) -> np.ndarray:
        return self.from_local(self.local(right))

    def from_local(self, first: np.ndarray, tolerance: float = _TOLERANCE) -> np.ndarray:
        """From the response of the local terms alone. Each component counts on its own scale."""
        scales = self.system.algebra.scales
        if not 0 < np.abs(first).max() < np.inf:
            return first
        sizes = scales.sizes(first)
        sizes = np.where(sizes > 0, sizes, scales.sizes(self.local(self.distant(first))))
        units = scales.spread(np.where(sizes > 0, sizes, sizes.max()), len(first))
        # A correction to an earlier result needs only the digits that are still missing.
        self._largest = np.maximum(self._largest, sizes)
        gain = float((sizes / (self._largest + UNDERFLOW)).max())
        tolerance = min(tolerance / gain, _ROUGH)
        found, left = _gmres(
            lambda x: x + self.local(self.distant(x * units)) / units, first / units, tolerance
        )
        if not left <= max(tolerance, _ENOUGH):
            texts = {
                e.text for e in self.system.manifest.integrals.values() if e.component is not None
            }
            raise ConvergenceError(
                f"The equations with {' and '.join(sorted(texts))} could not be solved: GMRES left "
                f"a residual of {left:.1e}. They may be singular; or the integral all but cancels "
                "the other terms over a great many widths of its density, and then acts as a "
                "diffusion, which can take its place.",
                [left],
            )
        return found * units


def _gmres(product: Solve, right: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
    """With no restart, which would lose the many small eigenvalues of a narrow density. Also
    returns the relative residual.
    """
    start, most = float(np.linalg.norm(right)), min(len(right), _MOST_ITERATIONS)
    basis, columns, turns, left = (right / start)[None], [], list[tuple[float, float]](), [1.0]
    for k in range(1, most + 1):
        image, column = product(basis[k - 1]), np.zeros(k)
        for _ in range(2):
            column += (shares := basis[:k] @ image)
            image -= shares @ basis[:k]
        entries, length = column.tolist(), float(np.linalg.norm(image))
        for j, (cosine, sine) in enumerate(turns):
            a, b = entries[j : j + 2]
            entries[j : j + 2] = cosine * a + sine * b, cosine * b - sine * a
        if not 0 < (pivot := float(np.hypot(entries[-1], length))) < np.inf:
            return right, np.inf
        turns.append((entries[-1] / pivot, length / pivot))
        columns.append([*entries[:-1], pivot])
        left[-1:] = left[-1] * turns[-1][0], -left[-1] * turns[-1][1]
        if abs(left[-1]) <= tolerance or (k == len(basis) and not memory.fits(3 * basis.nbytes)):
            break
        basis = np.concatenate([basis, np.empty_like(basis)]) if k == len(basis) else basis
        basis[k] = image / length
    triangle = np.zeros((len(columns), len(columns)))
    for k, entries in enumerate(columns):
        triangle[: k + 1, k] = entries
    return start * solve_triangular(triangle, left[:-1]) @ basis[: len(columns)], abs(left[-1])


def check_unique(system: System, distant: Solve, data: np.ndarray) -> None:
    """An iteration finds one of many solutions without a word, so it is given other data too."""
    fixed = system.constraints.fixed
    solver, sizes = WithDistant(system, data, fixed, distant), np.abs(data[system.pattern.diagonal])
    trial = solver.local(sizes * (1 + probe(len(fixed))))
    try:
        found = solver.from_local(trial, _ENOUGH)
    except ConvergenceError:
        found = np.full(1, np.inf)
    if np.abs(found).max() > _SINGULAR * np.abs(trial).max():
        raise SingularSystemError(
            "The system is singular: with its nonlocal integrals, the equation has many solutions "
            "or none. On a periodic mesh it may leave a constant free; add a term in the unknown."
        )
