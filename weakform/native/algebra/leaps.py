"""Steps of the leapfrog scheme with a constant matrix and a diagonal mass, in two passes."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from weakform.native.algebra.matrices import rows_of
from weakform.native.algebra.tasks import Task, parts_for


class Leaps:
    """Row i of `forces` is the equation of state[unknowns[i]], whose rate is state[rates[i]]. Of
    these rates it may hold only its own.
    """

    def __init__(self, forces: sparse.csr_array, unknowns: np.ndarray, rates: np.ndarray) -> None:
        self.unknowns, self.rates = unknowns.astype(np.int32), rates.astype(np.int32)
        self._forces, self._parts = rows_of(forces), parts_for(forces.nnz)
        still = np.ones(forces.shape[1], dtype=bool)
        still[unknowns] = still[rates] = False
        self._still = np.flatnonzero(still)

    def step(
        self,
        state: np.ndarray,
        accelerations: np.ndarray,
        half: float,
        load: np.ndarray,
        reciprocals: np.ndarray,
    ) -> np.ndarray:
        """The state at the end. The accelerations become those at the end."""
        new = np.empty(len(state))
        new[self._still] = state[self._still]
        given = len(self.unknowns), self.unknowns, self.rates, float(half), accelerations, new
        Task("drift", self._parts, given, np.ascontiguousarray(state))()
        Task("kick", self._parts, given, self._forces, load, reciprocals)()
        return new

    def between(self, old: np.ndarray, new: np.ndarray, length: float) -> np.ndarray:
        """The state in the middle of a step."""
        found = (old + new) / 2
        found[self.rates] = (new - old)[self.unknowns] / length
        return found
