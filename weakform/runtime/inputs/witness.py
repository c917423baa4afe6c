"""Noticing that a user's function no longer gives what it gave in a solve.

A lambda in a loop sees the loop's last value, so it may mean something else once results are taken.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from weakform.pointwise import Function, unchecked

_POINTS = 32
_SAME = 1e-6
"""Of the largest value. It leaves room for a function that computes in single precision."""


class Witness:
    """Calls the function, and remembers its latest call."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self._latest: tuple[tuple[ArrayLike, ...], np.ndarray] | None = None

    def __call__(self, *arguments: ArrayLike) -> np.ndarray:
        values = self.function(*arguments)
        if values.size:
            self._latest = arguments, values
        return values

    def thin(self) -> None:
        """Keep only a few of the points."""
        if self._latest is not None and self._latest[1].size > _POINTS:
            arguments, values = self._latest
            chosen = np.linspace(0, values.size - 1, _POINTS).astype(int)
            few = (
                np.broadcast_to(a, values.shape).flat[chosen] if np.ndim(a) else a
                for a in arguments
            )
            self._latest = tuple(few), values.flat[chosen]

    @property
    def changed(self) -> bool:
        if self._latest is None:
            return False
        arguments, then = self._latest
        with unchecked():
            now = self.function(*arguments)
        noise = _SAME * np.abs(then[np.isfinite(then)]).max(initial=0)
        return not np.allclose(now, then, 0, noise, equal_nan=True)
