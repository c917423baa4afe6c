"""Errors made while an unknown was tiny, which grow back with it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_DOUBTFUL = 1e-3
"""The relative error from which an unknown's growth is looked into."""
_REGROWN, _MOST_IN_A_STEP = 1e3, 30
"""The growth that counts, and the most that one step adds: more may be a source's rounding."""


class Regrowth:
    """Follows each component's relative error, which a source dilutes and growth does not."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.error, self.grown = np.zeros(len(names)), np.ones(len(names))
        self.notes: dict[str, str] = {}

    def record(
        self, time: float, norms: np.ndarray, faded: np.ndarray, growth: Callable[[int], float]
    ) -> None:
        """`norms` are the sizes before and after a step, and its error; `growth` is the factor by
        which the step multiplies a small change of one component.
        """
        for k in np.flatnonzero(faded | (self.error > 0)):
            before, size, gap = norms[:, k]
            if not before or not size:
                continue
            if size > before and self.error[k] > _DOUBTFUL:
                factor = min(growth(int(k)), size / before)
                self.error[k] *= factor * before / size
                self.grown[k] *= min(factor, _MOST_IN_A_STEP)
            self.error[k] = min(self.error[k] + gap / size * faded[k], 1)
            if self.error[k] <= _DOUBTFUL:
                self.grown[k] = 1
            elif self.grown[k] > _REGROWN:
                self.error[k] = 0
                self.notes.setdefault(
                    self.names[k],
                    f"{self.names[k]} fell so far below its largest size that chosen steps did not "
                    f"follow it closely, and by the time {time:.6g} it grows back, with the errors "
                    "made then. Give steps=, short enough for its rates of decay and growth.",
                )
