"""Which single term, dropped or scaled, would give the error that another program makes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from weakform.errors import WeakformError
from weakform.verification.foreign.suspects import Suspect

Response = Callable[[str, float], np.ndarray]
"""The change in the solution if the factor of that name has that value."""

_EXPLAINS = 0.1
"""The share of the error that may be left over."""
_NUDGE, _STEPS, _FOLLOWED = 1.01, 9, 5


class Fit(NamedTuple):
    misfit: float
    factor: float
    suspect: Suspect

    @property
    def deed(self) -> str:
        if self.factor in (0, -1):
            return "seems to have the wrong sign" if self.factor else "seems to be dropped"
        return f"seems to be scaled by {1 + float(f'{self.factor - 1:.2g}'):.12g}"


def explain(error: np.ndarray, suspects: Sequence[Suspect], response: Response) -> list[str]:
    """The best explanation, and up to two more that the error cannot tell from it."""

    def tried(suspect: Suspect, factor: float) -> tuple[Fit, np.ndarray] | None:
        try:
            change = response(suspect.factor, factor)
        except WeakformError:
            return None
        return Fit(_norm(change - error) / _norm(error), factor, suspect), change

    def followed(start: tuple[Fit, np.ndarray]) -> Fit:
        """By the secant method."""
        (best, change), before = start, (1.0, 0 * error)
        for _ in range(_STEPS):
            slope = (change - before[1]) / (best.factor - before[0])
            step = _along(slope, error - change)
            if abs(step) < 1e-3 * abs(best.factor - 1):
                break
            trials = (tried(best.suspect, best.factor + step / 3**k) for k in range(3))
            if (
                found := next((t for t in trials if t and t[0].misfit < best.misfit), None)
            ) is None:
                break
            before, (best, change) = (best.factor, change), found
        return best

    starts = [start for s in suspects if (start := tried(s, _NUDGE)) and start[1].any()]
    starts.sort(key=lambda start: _norm(error - _along(start[1], error) * start[1]))
    fits = [followed(start) for start in starts[:_FOLLOWED]]
    # A large change has another shape than a small one.
    sure = min((fit.misfit for fit in fits), default=1) < _EXPLAINS / 10
    for start in starts[: _FOLLOWED if sure else None]:
        plain = (tried(start[0].suspect, factor) for factor in (0.0, -1.0))
        fits += [found[0] for found in plain if found]
    least = min((fit.misfit for fit in fits), default=1)
    fits = [fit for fit in fits if fit.misfit < min(_EXPLAINS, 1.5 * least + 0.003)]
    fits.sort(
        key=lambda fit: (
            fit.factor not in (0, -1),
            fit.misfit > 1.2 * least + 3e-4,
            suspects.index(fit.suspect),
        )
    )
    first = {fit.suspect: fit for fit in fits[::-1]}
    lines = [f"{f.suspect.where}, {f.suspect.what} {f.deed}" for f in fits if first[f.suspect] is f]
    return [*lines[:1], *(f"Or else: {line}" for line in lines[1:3])]


def _norm(values: np.ndarray) -> float:
    return float(np.linalg.norm(values))


def _along(direction: np.ndarray, values: np.ndarray) -> float:
    return float(np.vdot(direction, values).real / (np.vdot(direction, direction).real or np.inf))
