"""The solutions of a contract's legs, level after level."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from weakform.finance.levels import choice
from weakform.finance.levels.resolution import resolution
from weakform.finance.levels.valuation import Solved
from weakform.finance.problems.legs import Leg

_LEVELS = 12
MOST_WORK = 12.0
"""Beyond the levels that an estimate needs, none is solved whose `work` exceeds this."""


@dataclass
class Refinement:
    legs: list[Leg]
    logs: np.ndarray
    """The log-spots (n, assets) that the meshes are made for."""
    tol: float
    _made: list[list[Solved]] = field(default_factory=list)

    @property
    def first(self) -> int:
        """Level 0 may only find the exercise boundary, or where the dates make the value bend."""
        return int(self.legs[0].halves or bool(self.legs[0].dates))

    @property
    def fewest(self) -> int:
        """The levels that an estimate needs: with early exercise three, which show the order."""
        return 2 + self.legs[0].equation.american

    def level(self, number: int) -> list[Solved]:
        while len(self._made) <= number:
            earlier: Sequence[Solved | None] = (
                self._made[-1] if self._made else [None] * len(self.legs)
            )
            self._made.append([self._solved(*pair) for pair in zip(self.legs, earlier)])
        return self._made[number]

    def _solved(self, leg: Leg, before: Solved | None) -> Solved:
        logs, seen = self.logs[leg.alive(self.logs)], before.zones if before else ()
        return Solved(leg, resolution(leg, logs, len(self._made), self.tol, seen))

    def levels(
        self, start: int, fewest: int, most_work: float = MOST_WORK
    ) -> Iterator[list[Solved]]:
        """The `fewest` levels, and then as many as can be afforded."""
        for number in range(start, _LEVELS):
            level = self.level(number)
            if number >= start + fewest and work(level) > most_work:
                return
            yield level


def work(level: list[Solved]) -> float:
    """About the seconds that the hardest leg takes."""
    return max(choice.work(solved.leg, solved.resolution) for solved in level)
