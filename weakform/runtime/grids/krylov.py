"""M w' + K w = 0 over a whole span at once, with one real factorisation.

The solution is a function of Z = (M + γ K)⁻¹ M, which Arnoldi's process projects on a small space.
In two dimensions, where factorising is most of the work, that takes half the time of Radau's steps.
"""

from __future__ import annotations

import numpy as np

from weakform.runtime.grids.bands import pattern_of
from weakform.runtime.grids.operators import Operators

_PARTS = 10
"""The span over γ."""
_CHECKS = 9, 12, 14, 16, 19, 22, 26, 30, 35, 40
"""The sizes of the space at which the result is compared with that before."""
_VANISHED = 0.02
"""A mode with so small an eigenvalue has decayed beyond rounding."""


def leap(operators: Operators, state: np.ndarray, span: float, allowed: float) -> np.ndarray | None:
    """The state after the span, or None if it does not settle to the `allowed` change."""
    mass, stiffness = (each[0] for each in operators.matrices(np.zeros(1)))
    if operators.loads(np.zeros(1)).any():
        return None
    solve = pattern_of(operators.grid).factorised(mass + stiffness * (span / _PARTS))
    basis, images = np.empty((_CHECKS[-1] + 1, len(state))), np.zeros((_CHECKS[-1] + 1,) * 2)
    # The space starts from an image, which meets the boundary values.
    first, earlier = solve(operators.product(mass, state)), np.zeros(len(state))
    if not (size := np.linalg.norm(first)):
        return first
    basis[0] = first / size
    for count in range(1, _CHECKS[-1] + 1):
        image, known = solve(operators.product(mass, basis[count - 1])), basis[:count]
        for _ in range(2):
            shares = known @ image
            image -= shares @ known
            images[:count, count - 1] += shares
        images[count, count - 1] = rest = np.linalg.norm(image)
        if not rest > 1e-14:
            return None
        basis[count] = image / rest
        if count in _CHECKS:
            values, vectors = np.linalg.eig(images[:count, :count])
            factors = np.where(
                abs(values) > _VANISHED, np.exp(_PARTS - _PARTS / values) / values, 0
            )
            start = np.linalg.solve(vectors, size * np.eye(count)[0])
            found = (vectors @ (factors * start)).real @ known
            if count > _CHECKS[0] and np.abs(found - earlier).max() <= allowed:
                return found
            earlier = found
    return None
