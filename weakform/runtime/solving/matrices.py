"""The matrices of a linear problem, for users who integrate or solve by themselves."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from weakform.errors import WeakformError, require_real, warn
from weakform.runtime.equations.initial import initial_state, interpolated
from weakform.runtime.equations.system import System
from weakform.runtime.fields.run import Run
from weakform.runtime.fields.solution import Solution
from weakform.runtime.kernels.features import narrow_features
from weakform.runtime.solving.origin import Origin


class Matrices:
    """mass(t) u' + stiffness(t) u = load(t) in the free rows, and u[fixed] = fixed_values(t)."""

    def __init__(self, origin: Origin, system: System) -> None:
        self._origin = origin
        origin.solved = False
        system.comm.refuse("Solver.matrices")
        system.refuse_kinds("Solver.matrices")
        self._system, self._operator = system, system.operator("implicit", "convection", "explicit")
        if not self._operator.linear:
            raise WeakformError("The problem is nonlinear, so it has no fixed matrices.")
        for note in narrow_features(system.assembler):
            warn(note)
        self.fixed = system.constraints.indices.copy()

    def mass(self, t: float = 0.0) -> sparse.csr_array:
        """The matrix of the derivative in time."""
        return self._system.pattern.detached(self._operator.mass(require_real("t", t)).copy())

    def stiffness(self, t: float = 0.0) -> sparse.csr_array:
        """The matrix of all other terms with the unknown."""
        return self._system.pattern.detached(self._operator.stiffness(require_real("t", t)).copy())

    def load(self, t: float = 0.0) -> np.ndarray:
        """Sources and boundary fluxes."""
        return self._operator.load(require_real("t", t)).copy()

    def fixed_values(self, t: float = 0.0) -> np.ndarray:
        """The Dirichlet values of the unknowns `fixed`."""
        return self._system.constraints.values(require_real("t", t))

    def initial(self, t: float = 0.0) -> np.ndarray:
        """The values that `solve` would start from."""
        return initial_state(self._system, require_real("t", t), "auto").state

    def solution(self, values: ArrayLike, t: float = 0.0) -> Solution:
        """A vector of values as a `Solution`."""
        system = self._system
        state = interpolated(system, np.asarray(values), "The vector of values")
        frame = system.frame(t if system.manifest.time else None, state)
        return Solution(Run(system.labels, [frame], None, self._origin))
