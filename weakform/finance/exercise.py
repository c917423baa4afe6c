"""Where an American call or put is exercised.

Just before maturity a put is exercised below the strike wherever r K > q S, and a call above it
wherever r K < q S. So a boundary starts at the strike or at S = K r / q. With q < r < 0 for a put,
or r < q < 0 for a call, one starts at each, and the two may meet and vanish before today.
"""

from __future__ import annotations

import numpy as np

from weakform.finance.levels.refinement import Refinement
from weakform.finance.problems.legs import Leg

_FARTHEST = 12.0
"""A boundary that lies further from the strike, in the logarithm, counts as zero or infinity."""
_WITH_DIVIDENDS = -8.0, 3.0
"""The log-spots that the mesh reaches then, for a put and for a call."""
_LEVEL = 5
"""In one dimension the boundary is read at this level, whatever the price needed."""


def exercise_region(refinement: Refinement) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times from today, and the lowest and highest spots that are exercised at each."""
    starts = _log_rate_ratios(leg := refinement.legs[0])
    if leg.dates:
        # Before a dividend, a put is exercised only near zero, and a call perhaps only far up.
        starts = np.append(starts, _WITH_DIVIDENDS[leg.kind == "call"])
    if len(starts):
        # The mesh of the price need not reach there, or be fine there.
        logs = np.vstack([refinement.logs, starts[:, None]])
        refinement = Refinement([leg], logs, refinement.tol)
    solved = refinement.level(_LEVEL if leg.halves else 2)[0]
    (x, exercised), times = solved.exercised_nodes, solved.resolution.times[:0:-1]
    # Midway between the last node that is exercised and the first that is not.
    between = np.concatenate([[-np.inf], (x[1:] + x[:-1]) / 2, [np.inf]])
    ends, dates = np.full((len(times), 2), np.nan), [date.time for date in leg.dates]
    for interval, time, nodes in zip(ends, times, exercised[::-1]):
        allowed = time in dates or leg.may_exercise(x[:, None], time)
        if len(touching := np.flatnonzero(nodes & allowed)):
            interval[:] = between[touching[0]], between[touching[-1] + 1]
            if _exercised_however_deep(leg, time):
                interval[int(leg.kind == "call")] = np.inf if leg.kind == "call" else -np.inf
    lowest, highest = leg.values["K"] * np.exp(ends.T)
    return times, lowest, highest


def _log_rate_ratios(leg: Leg) -> np.ndarray:
    """The range of log(r / q) over the life, as far as it is in the money."""
    times = leg.market.grid
    r, q = (leg.market.sampled(name, 0.0, times) + 0 * times for name in ("r", "q"))
    logs = np.log(r[r * q > 0] / q[r * q > 0])
    depths = logs * (1 if leg.kind == "call" else -1)
    logs = logs[(depths > 0) & (depths < _FARTHEST)]
    return np.unique([logs.min(), logs.max()]) if len(logs) else logs


def _exercised_however_deep(leg: Leg, time: float) -> bool:
    """Whether the deepest put is exercised, which is a sum of cash; or the deepest call, a share.

    It is if waiting until any later date would lose interest, or dividends.
    """
    market, name = leg.market, "r" if leg.kind == "put" else "q"
    later = market.grid[market.grid > time]
    return bool((market.accrued(name, time) >= market.accrued(name, later)).all())
