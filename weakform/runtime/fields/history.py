"""The record of an adaptive loop."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple


class Level(NamedTuple):
    cells: int
    unknowns: int
    estimate: float
    error: float | None = None
    """The H1 seminorm of the true error, if an exact solution was given."""


class History(list[Level]):
    """One `Level` to each mesh, with `cells`, `unknowns`, `estimate` and `error`."""

    def __repr__(self) -> str:
        known = all(level.error is not None for level in self)
        lines = [f"{'cells':>9} {'unknowns':>9} {'estimate':>10}" + f" {'error':>10}" * known]
        for level in self:
            error = f" {level.error:10.3e}" if known else ""
            lines.append(f"{level.cells:9} {level.unknowns:9} {level.estimate:10.3e}{error}")
        return "\n".join(lines)

    def plot(self, ax: Any = None) -> Any:
        """Draw the estimate against the number of unknowns on matplotlib axes, and return them."""
        from weakform.pictures.convergence import plot_convergence

        curves: dict[str, Sequence[float]] = {"estimate": [level.estimate for level in self]}
        if all(level.error is not None for level in self):
            curves["H1 error"] = [level.error or 0.0 for level in self]
        return plot_convergence([level.unknowns for level in self], curves, {}, "unknowns", ax)
