"""A solution as a function of time."""

from __future__ import annotations

import numpy as np

_EPSILON = float(np.finfo(float).eps)
_SUMMED_ROUNDING = 1e-12
"""What a time gathers, relative to the largest, when it is a sum of thousands of steps."""
_SHARE_OF_A_STEP = 1e-6
"""Times that differ by more than this share of a step are different, however large they are."""


def rounding_of(times: np.ndarray) -> np.ndarray:
    """For each kept time, how far off a time may be and still mean it."""
    steps = np.abs(np.diff(times, prepend=np.inf, append=np.inf))
    shorter = np.minimum(steps[:-1], steps[1:])
    summed = np.minimum(_SUMMED_ROUNDING * np.abs(times).max(), _SHARE_OF_A_STEP * shorter)
    return np.maximum(summed, 4 * _EPSILON * np.abs(times))
