"""The record of an adaptive loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple


class Level(NamedTuple):
    cells: int
    unknowns: int
    estimate: float
    error: float | None = None
    """The true error in the H1 seminorm or in the goal, if `exact` was given."""


class History(list[Level]):
    """One `Level` to each mesh, with `cells`, `unknowns`, `estimate` and `error`."""

    _measured = "H1 error"

    def _rows(self) -> list[list[str]]:
        count = 3 + all(level.error is not None for level in self)
        rows = [[*map(str, level[:2]), *(f"{e or 0:.3e}" for e in level[2:])] for level in self]
        return [row[:count] for row in (list(Level._fields), *rows)]

    def __repr__(self) -> str:
        widths = (9, 9, 10, 10)
        return "\n".join(" ".join(map(str.rjust, row, widths)) for row in self._rows())

    def _repr_html_(self) -> str:
        from weakform.pictures.notebooks import table

        return table(self._rows())

    def plot(self, ax: Any = None) -> Any:
        """Draw the estimate against the number of unknowns on matplotlib axes, and return them."""
        from weakform.pictures.convergence import plot_convergence

        curves: dict[str, Sequence[float]] = {"estimate": [level.estimate for level in self]}
        if all(level.error is not None for level in self):
            curves[self._measured] = [level.error or 0.0 for level in self]
        return plot_convergence([level.unknowns for level in self], curves, {}, "unknowns", ax)


class GoalHistory(History):
    _measured = "error of the goal"
