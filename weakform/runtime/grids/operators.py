"""The equation M w' + K w = load + J w of a module on a grid, as the matrices of its cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from weakform.elements.polynomials import Axes
from weakform.modules.blocks import CellBlock
from weakform.modules.manifest import Factor, Formula, Kernel, Manifest
from weakform.runtime.grids.distant import Distant
from weakform.runtime.grids.grid import Grid, in_basis_of


class _Group(NamedTuple):
    """What the kernels have in common that are summed before anything else."""

    role: str
    varies: bool
    factor: Factor | None


class Operators:
    """The prime is the derivative along the `direction` of time, which is 1 or -1.

    `given` has the parameters, and a function of arrays for each coefficient in use. A row with a
    boundary value has no mass, and only a diagonal entry in K.
    """

    def __init__(
        self, manifest: Manifest, grid: Grid, given: Mapping[str, Any], direction: float
    ) -> None:
        self.manifest, self.grid, self.direction = manifest, grid, direction
        self.values = [given[name] for name in manifest.parameters]
        self._given, self._names = given, list(manifest.coefficients)
        self._groups: dict[_Group, list[Kernel]] = {}
        for kernel in (kernel for kernel in manifest.kernels if not kernel.distant):
            assert kernel.role in ("mass", "stiffness") and kernel.measure == "dx"
            key = _Group(kernel.role, kernel.varies, kernel.factor)
            self._groups.setdefault(key, []).append(kernel)
        self.steady = not any(key.varies or key.factor for key in self._groups)
        """Whether M and K are the same at all times."""
        self._sides = [
            (grid.side(str(part)), condition.value.function)
            for condition in manifest.conditions
            if condition.value
            for part in condition.parts
        ]
        self.fixed = np.zeros(grid.size, dtype=bool)
        for rows, _ in self._sides:
            self.fixed[rows] = True
        self._nodes = grid.placed(manifest.geometry.nodes)
        self._lasting: dict[_Group, np.ndarray] = {}
        self._scale = 0.0
        self.distant = Distant(manifest, grid, self.values, self.call) if manifest.shifted else None

    def call(self, formula: Formula, x: Any = (), time: Any = 0.0) -> list[Any]:
        def coefficient(index: int, axes: Axes, *arguments: Any) -> Any:
            assert not axes
            return self._given[self._names[index]](*arguments)

        values = [*self.values, time, self.direction]
        return formula(SimpleNamespace(x=x, values=values, coefficient=coefficient))

    @cached_property
    def obstacle(self) -> np.ndarray:
        lower = self.manifest.components[0].lower
        assert lower is not None and not lower.varies
        return self.call(lower.function, self.grid.points.T)[0] + np.zeros(self.grid.size)

    @cached_property
    def _block(self) -> CellBlock:
        return self._cells(self._nodes, 0.0)

    def _cells(self, nodes: np.ndarray, time: Any) -> CellBlock:
        manifest, domain = self.manifest, self.manifest.kernels[0].domain
        values: Any = [*self.values, time, self.direction]
        return CellBlock(manifest.geometry, manifest.elements, domain, 0, nodes, values)

    def _integrated(self, kernels: Sequence[Kernel], times: np.ndarray) -> np.ndarray:
        """Their sum: (times or 1, cells, tests, trials). For many times, cells are repeated."""
        block, count, total = self._block, len(times) if kernels[0].varies else 1, None
        if kernels[0].varies:
            block = self._cells(np.tile(self._nodes, count), times.repeat(len(self.grid.dofs)))
        for term in (term for kernel in kernels for term in kernel.terms):
            if term.samples is not None and term.points is not None:
                x = np.tile(self.grid.placed(term.points), count)
                samples = self.call(term.samples, x, block.values[-2])
                block.samples = np.array([np.broadcast_to(each, x.shape[1:]) for each in samples])
            local = term.function(block)[0, 0]
            total = local if total is None else np.add(total, local, out=total)
        assert total is not None
        change = in_basis_of(self.manifest.elements[0])
        sign = self.direction if kernels[0].role == "stiffness" else 1
        trials = total.reshape(-1, len(change)) @ (sign * change)
        shape = count, len(self.grid.dofs), *change.shape
        return np.matmul(change.T, trials.reshape(shape), out=total.reshape(shape))

    def _matrix(self, role: str, times: np.ndarray) -> np.ndarray:
        parts = []
        for key, kernels in self._groups.items():
            if key.role == role:
                if key.varies or key not in self._lasting:
                    self._lasting[key] = self._integrated(kernels, times)
                parts.append(self._lasting[key])
                if key.factor:
                    factor = self.call(key.factor.function, (), times)[0]
                    parts[-1] = parts[-1] * np.reshape(factor, (-1, 1, 1, 1))
        return sum(parts[1:], parts[0].copy() if self._sides else parts[0])

    def matrices(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """M and K, each (times or 1, cells, tests, trials)."""
        mass, stiffness = self._matrix("mass", times), self._matrix("stiffness", times)
        if self._sides:
            cells, rows = np.nonzero(self.fixed[self.grid.dofs])
            self._scale = self._scale or float(np.abs(stiffness[:, cells, rows]).max())
            mass[:, cells, rows] = stiffness[:, cells, rows] = 0
            stiffness[:, cells, rows, rows] = (
                self._scale * self._shares[self.grid.dofs[cells, rows]]
            )
        return mass, stiffness

    @cached_property
    def _shares(self) -> np.ndarray:
        return 1 / np.bincount(self.grid.dofs.ravel())

    def loads(self, times: np.ndarray) -> np.ndarray:
        """(times, unknowns). They are scaled as the `matrices` are, which must come first."""
        found = np.zeros((len(times), self.grid.size))
        if self.distant:
            found -= self.direction * self.distant.beyond(times)
        for rows, formula in self._sides:
            value = self.call(formula, self.grid.points[rows].T, times[:, None])[0]
            found[:, rows] = self._scale * value
        return found

    def jumps(self, state: np.ndarray) -> np.ndarray:
        """J times the state."""
        assert self.distant is not None
        return np.where(self.fixed, 0.0, -self.direction * self.distant.within(state))

    def product(self, local: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The matrix with these cells, times the state."""
        dofs = self.grid.dofs
        return np.bincount(dofs.ravel(), (local @ state[dofs][..., None]).ravel())
