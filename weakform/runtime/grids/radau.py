"""Steps of Radau IIA on a grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from weakform.errors import ConvergenceError
from weakform.runtime.grids.bands import Band, pattern_of
from weakform.runtime.grids.operators import Operators
from weakform.runtime.linalg.solver import Solve
from weakform.runtime.stepping.radau import tableau

_CELLS_AT_ONCE = 4000
_KEPT_FACTORS = 8
_MOST_ITERATIONS = 500


def lagged(
    update: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, allowed: float
) -> np.ndarray:
    """The fixed point of a solve that takes the nonlocal integrals of the solve before."""
    changes: list[float] = []
    while len(changes) < _MOST_ITERATIONS:
        guess, earlier = update(guess), guess
        changes.append(float(np.abs(guess - earlier).max()))
        rate = min(changes[-1] / changes[-2], 0.99) if changes[1:] else 0.5
        if not changes[-1] * rate / (1 - rate) > allowed:
            return guess
    raise ConvergenceError("The jumps are too frequent for the steps in time.", changes)


def in_batches(operators: Operators, times: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """M, K and the load at each row of times. They are assembled for many rows at once."""
    stages = times.shape[1]
    count = _CELLS_AT_ONCE // (stages * len(operators.grid.dofs)) + 1
    for first in range(0, len(times), count):
        some = times[first : first + count].ravel()
        found = [*operators.matrices(some), operators.loads(some)]
        spread = [np.broadcast_to(each, (len(some), *each.shape[1:])) for each in found]
        for k in range(0, len(some), stages):
            yield tuple(each[k : k + stages] for each in spread)


class RadauSteps:
    """It keeps its factorisations from one call to the next. The nonlocal integrals are iterated
    on until they err by a share `tolerance` of the solution.
    """

    def __init__(self, operators: Operators, stages: int, tolerance: float) -> None:
        self.operators, self.table, self.tolerance = operators, tableau(stages), tolerance
        self._factors: dict[float, list[Solve]] = {}

    def __call__(self, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        """From the state at the first of the times to that at the last."""
        operators, lengths = self.operators, times[1:] - times[:-1]
        stages = times[:-1, None] + lengths[:, None] * self.table.nodes
        stages[:, -1] = times[1:]
        if operators.steady:
            stiffness = self._matrices[1]
            for length, at in zip(np.abs(lengths).tolist(), stages):
                right, solves = -operators.product(stiffness, state), self._solves(length)
                if operators.manifest.conditions:
                    rights = operators.loads(at) + right
                    state = self._step(state, partial(self._decoupled, solves), rights)
                    continue
                for weight, solve in zip(self._weights, solves):
                    state = state + (weight * solve(right)).real
            return state
        for length, (mass, stiffness, loads) in zip(np.abs(lengths), in_batches(operators, stages)):
            rights = loads - [operators.product(each, state) for each in stiffness]
            state = self._step(state, self._coupled(length, mass, stiffness), rights)
        return state

    def _step(self, state: np.ndarray, solve: Solve, rights: np.ndarray) -> np.ndarray:
        """`solve` takes the right-hand sides of the stages to their increments."""
        if not self.operators.distant:
            return state + solve(rights)[-1]

        def update(changes: np.ndarray) -> np.ndarray:
            return solve(rights + [self.operators.jumps(state + each) for each in changes])

        first = solve(rights + self.operators.jumps(state))
        size = max(np.abs(state).max(), np.abs(first).max())
        return state + lagged(update, first, self.tolerance * size)[-1]

    @cached_property
    def _matrices(self) -> list[np.ndarray]:
        return [each[0] for each in self.operators.matrices(np.zeros(1))]

    @cached_property
    def _pattern(self) -> Callable[[np.ndarray], Solve]:
        return pattern_of(self.operators.grid).factorised

    @cached_property
    def _weights(self) -> list[complex]:
        """Of the solves in a step whose stages have the same right-hand side."""
        return (self.table.right[-1] * self.table.left.sum(axis=1)).tolist()

    def _solves(self, length: float) -> list[Solve]:
        """One to each eigenvalue of the tableau."""
        table, (mass, stiffness) = self.table, self._matrices
        key = next((h for h in self._factors if abs(h - length) <= 1e-11 * length), length)
        if key not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:
                del self._factors[next(iter(self._factors))]
            shifts = (complex(value) / length for value in table.values)
            self._factors[key] = [self._pattern(shift * mass + stiffness) for shift in shifts]
        return self._factors[key]

    def _decoupled(self, solves: list[Solve], rights: np.ndarray) -> np.ndarray:
        found = [solve(right) for solve, right in zip(solves, self.table.left @ rights)]
        return (self.table.right @ found).real

    @cached_property
    def _stage_band(self) -> Band:
        dofs, stages = self.operators.grid.dofs, len(self.table.nodes)
        return Band((stages * dofs[..., None] + np.arange(stages)).reshape(len(dofs), -1))

    def _coupled(self, length: float, mass: np.ndarray, stiffness: np.ndarray) -> Solve:
        local = mass.transpose(1, 2, 0, 3)[..., None] * (self.table.slopes / length)[:, None]
        for stage, matrix in enumerate(stiffness):
            local[:, :, stage, :, stage] += matrix
        solve = self._stage_band.factorised(local)
        return lambda rights: solve(rights.T.ravel()).reshape(-1, len(mass)).T
