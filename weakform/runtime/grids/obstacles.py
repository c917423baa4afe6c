"""Steps above an obstacle, by the diagonally implicit, L-stable scheme of two stages and order two.

Higher orders gain nothing, since the rate of change has a kink where the contact ends.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from weakform.native import support
from weakform.runtime.grids.bands import Band, Condensed
from weakform.runtime.grids.contact import settled
from weakform.runtime.grids.operators import Operators
from weakform.runtime.grids.radau import in_batches, lagged

_FIRST_STAGE = 1 - math.sqrt(0.5)
"""The share of a step at which its first stage lies."""
_AHEAD = (1 - _FIRST_STAGE) / _FIRST_STAGE
_SWEEPS, _RELAXATION = 2, 1.15
"""The solves to a stage of the splitting, and by how much each overcorrects the force."""
_LEAST_YIELD = 0.01


def _stage_times(times: np.ndarray) -> np.ndarray:
    return np.column_stack([times[:-1] + _FIRST_STAGE * np.diff(times), times[1:]])


class ExactContact:
    """On a line, where each stage is solved as the inequality that it is.

    The elimination runs towards the end at which the obstacle is higher. So as the contact moves
    there, only the last rows of the factorisation change.
    """

    def __init__(self, operators: Operators, obstacle: np.ndarray, tolerance: float) -> None:
        self.operators, self.tolerance, self._band = operators, tolerance, Band(operators.grid.dofs)
        self._turn = slice(None, None, -1 if obstacle[1] > obstacle[-2] else 1)
        self._obstacle = self._turned(np.where(operators.fixed, -np.inf, obstacle))

    def _turned(self, array: np.ndarray) -> np.ndarray:
        return array[(self._turn,) * array.ndim].copy()

    def __call__(self, state: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state at the last of the times, and the nodes in contact after each step."""
        operators, band = self.operators, self._band
        shifts = 1 / (_FIRST_STAGE * np.abs(times[1:] - times[:-1]))
        contacts = np.zeros((len(shifts), band.size), dtype=bool)
        if operators.steady and not operators.manifest.conditions and support.available():
            matrices = [self._turned(band.rows(each[0])) for each in operators.matrices(times)]
            found, sizes = self._turned(state), (band.size, band.width, len(shifts))
            arrays = shifts, *matrices, self._obstacle, found, contacts
            if support.call("obstacle_steps", *sizes, *arrays):
                return self._turned(found), contacts[:, self._turn]
        held, stages = np.zeros(band.size, dtype=bool), in_batches(operators, _stage_times(times))
        rate = np.zeros(band.size)
        for contact, shift, (mass, stiffness, loads) in zip(contacts, shifts, stages):
            start, found = state, state + rate / shift
            for k in range(2):
                matrix = self._turned(band.rows(shift * mass[k] + stiffness[k]))
                right = loads[k] + shift * operators.product(mass[k], start)
                found = self._stage(matrix, right, held, found)
                rate = shift * (found - start)
                if not k:
                    start, found = (
                        state + _AHEAD * (found - state),
                        state + (found - state) / _FIRST_STAGE,
                    )
            state, contact[:] = found, held[self._turn]
        return state, contacts

    def _stage(
        self, matrix: np.ndarray, right: np.ndarray, held: np.ndarray, guess: np.ndarray
    ) -> np.ndarray:
        def solved(right: np.ndarray) -> np.ndarray:
            return self._turned(settled(matrix, self._turned(right), self._obstacle, held))

        if not self.operators.distant:
            return solved(right)
        allowed = self.tolerance * np.abs(guess).max()
        return lagged(lambda state: solved(right + self.operators.jumps(state)), guess, allowed)


class SplitContact:
    """In two dimensions, by Ikonen and Toivanen's splitting: the force of the obstacle lags by one
    solve, so steps of one length share a factorisation. The mass is lumped.

    The force is corrected by as much as the contact set yields to it. So that works as well where
    the set is a mere line, which yields far less than its mass would.
    """

    def __init__(self, operators: Operators, obstacle: np.ndarray) -> None:
        self.operators, self.obstacle = operators, obstacle
        mass, self._stiffness = (each[0] for each in operators.matrices(np.zeros(1)))
        self._cell_masses = mass.sum(axis=2)[..., None] * np.eye(mass.shape[1])

    @cached_property
    def _pattern(self) -> Condensed:
        return Condensed(self.operators.grid)

    def __call__(self, state: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state at the last of the times, and the nodes in contact after each step."""
        shifts, factorised = 1 / (_FIRST_STAGE * np.abs(np.diff(times))), math.inf
        masses = self.operators.product(self._cell_masses, np.ones(len(state)))
        contacts, force = np.zeros((len(shifts), len(state)), dtype=bool), np.zeros(len(state))
        for contact, shift in zip(contacts, shifts):
            if not math.isclose(shift, factorised):
                solve = self._pattern.factorised(shift * self._cell_masses + self._stiffness)
                factorised = shift
            start, spring = state, None
            for _stage in range(2):
                for _sweep in range(_SWEEPS):
                    found = solve(masses * (shift * start + force))
                    if spring is None:
                        active = (force > 0) | (found < self.obstacle)
                        yielding = np.where(active, shift * solve(masses * active), 1)
                        spring = _RELAXATION * shift / yielding.clip(_LEAST_YIELD, 1)
                    free = found - force / spring
                    found = np.maximum(free, self.obstacle)
                    force = spring * (found - free)
                start = state + _AHEAD * (found - state)
            state, contact[:] = found, force > 0
        return state, contacts
