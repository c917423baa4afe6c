"""The solutions of a contract's legs, level after level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from weakform.errors import ConvergenceError
from weakform.finance.levels.resolution import resolution
from weakform.finance.levels.valuation import Solved
from weakform.finance.problems.legs import Leg

_LEVELS = 12
MOST_WORK = 12.0
"""Beyond the two levels that an estimate needs, none is solved whose `work` exceeds this."""


@dataclass
class Refinement:
    legs: list[Leg]
    logs: np.ndarray
    """The log-spots (n, assets) that the meshes are made for."""
    tol: float
    _made: list[list[Solved]] = field(default_factory=list)

    @property
    def first(self) -> int:
        """In one dimension, level 0 of an American contract only finds the exercise boundary."""
        equation = self.legs[0].equation
        return int(equation.american and len(equation.axes) == 1)

    def level(self, number: int) -> list[Solved]:
        while len(self._made) <= number:
            earlier: Sequence[Solved | None] = (
                self._made[-1] if self._made else [None] * len(self.legs)
            )
            self._made.append([self._solved(*pair) for pair in zip(self.legs, earlier)])
        return self._made[number]

    def _solved(self, leg: Leg, before: Solved | None) -> Solved:
        logs, seen = self.logs[leg.alive(self.logs)], before.solution if before else None
        return Solved(leg, resolution(leg, logs, len(self._made), self.tol, seen))

    def levels(self, start: int, most_work: float = MOST_WORK) -> Iterator[list[Solved]]:
        """Two levels, and then as many as can be afforded."""
        for number in range(start, _LEVELS):
            try:
                level = self.level(number)
                if number > start + 1 and work(level) > most_work:
                    return
                for solved in level:
                    _ = solved.solution
            except ConvergenceError as error:
                if not self.legs[0].equation.american:
                    raise
                raise ConvergenceError(
                    "The region of early exercise could not be found. That happens where the drift "
                    "swamps the volatility, as with a very large dividend that is paid within "
                    "hours. Spread it over a longer time.",
                    error.history,
                ) from error
            yield level


def work(level: list[Solved]) -> float:
    """About the seconds that the hardest leg takes."""
    equation = level[0].leg.equation
    factor = 12 if equation.american else 4 if equation.functions else 1
    return factor * max(solved.resolution.work for solved in level)
