"""The largest step that the θ-scheme can take below θ = 1/2."""

from __future__ import annotations

import numpy as np
from scipy.sparse import linalg

from weakform.errors import WeakformError
from weakform.runtime.linalg.solver import MatrixHints, probe
from weakform.runtime.stepping.theta import ThetaStepper

_DENSE = 400
_ACCURACY = 1e-4
"""That of the largest eigenvalue, relative to itself."""
_ROUNDING = 1e-8
"""A real part below this share of its eigenvalue may be zero, and a step this close to the limit
may be on it."""


def eigenvalues(stepper: ThetaStepper, time: float, state: np.ndarray) -> np.ndarray:
    """Those of M⁻¹A on the free unknowns: all for a small system, else the largest."""
    system, operator = stepper.system, stepper.operator
    system.comm.refuse("The check of stability below theta = 0.5 (check_stability=False skips it)")
    fixed, matrix = system.constraints.fixed, system.pattern.matrix
    mass, stiffness = operator.mass(time, state), operator.jacobian(time, state)
    if len(fixed) <= _DENSE and not system.ties:
        blocks = (matrix(data).toarray()[~fixed][:, ~fixed] for data in (mass, stiffness))
        return np.linalg.eigvals(np.linalg.solve(*blocks))
    solve = system.algebra.factorise(
        mass, fixed, MatrixHints(True, True, incidental=True, solves=50)
    )
    product = linalg.LinearOperator(
        (len(fixed),) * 2, lambda x: solve(matrix(stiffness) @ (x * ~fixed)), dtype=float
    )
    start = probe(len(fixed))
    return linalg.eigs(
        product, 1, v0=start, ncv=min(40, len(fixed)), tol=_ACCURACY, return_eigenvectors=False
    )


def check_stable(
    stepper: ThetaStepper, time: float, state: np.ndarray, length: float, span: float
) -> None:
    """A mode is stable if k (1 - 2θ) |λ|² <= 2 Re λ; one that rotates may grow by e over the
    span.
    """
    theta = stepper.scheme.theta
    values = eigenvalues(stepper, time, state) * np.sign(span)
    values = values[values.real > -_ROUNDING * np.abs(values)]
    if not len(values):
        return
    size = np.abs(values)
    slack = np.abs(values.imag) / (size * abs(span))
    limit = (2 * (np.abs(values.real) + slack) / ((1 - 2 * theta) * size**2)).min()
    if abs(length) > limit * (1 + _ROUNDING):
        raise WeakformError(
            f"Theta({theta:g}) is unstable with the step {abs(length):.6g}. The largest eigenvalue "
            f"is {size.max():.6g}, so the largest stable step is {limit:.6g}. Take at least "
            f"{int(np.ceil(abs(span) / limit))} steps, or theta >= 0.5; to run all the same, pass "
            "check_stability=False to Theta."
        )
