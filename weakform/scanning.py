"""Where a function of one variable switches, and where it changes fast, found without sampling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakform.elements.cells import INTERVAL
from weakform.elements.gauss import gauss_rule
from weakform.intervals import Interval, Operand, enclose, probed

_FIRST_PIECES = 64
_MOST_PIECES = 200_000
_MOST_PIECES_PROBED = 2_000
_PIECES_AT_ONCE = 1024
"""So many pieces cost hardly more than one, so few are split into many."""
_DEEPEST = 44
_RULE = gauss_rule(INTERVAL, 11)


@dataclass(frozen=True)
class Scan:
    """`switches` has a row for each jump or kink: the last number before it, and the first after.

    `cuts` rise from one end of the span to the other, and hold both sides of each switch. Between
    two of them the function is smooth on the scale of their distance.
    """

    switches: np.ndarray
    cuts: np.ndarray
    lost_at: float | None = None
    """A place where the function does more than could be followed, if there is one."""


def scan(
    function: Callable[..., Operand],
    start: float,
    end: float,
    tolerance: float = 1e-9,
    *,
    opaque: bool = False,
    pieces: int = 1,
) -> Scan:
    """`function` takes a row of places, and gives a row of values or several such rows.

    With several rows, only a switch that all of those have that vary at all counts: the others are
    fronts that move past. A feature is left unresolved if it holds less than `tolerance` of the
    integral of the function's variation. An `opaque` function takes only numbers, so it is probed
    at some 500 places, and then wherever those show something. The cuts start from equal `pieces`.
    """
    start, end = sorted((float(start), float(end)))

    def bounds(low: np.ndarray, high: np.ndarray) -> Interval:
        found = (probed if opaque else enclose)(function, Interval(low[None], high[None]))
        parts = found.low, found.high, found.rough, found.switches
        return Interval(*(np.reshape(part, (-1, len(low))) for part in parts))

    nothing = Scan(np.zeros((0, 2)), np.linspace(start, end, pieces + 1))
    if not opaque:
        whole = bounds(np.array([start]), np.array([end]))
        if not whole.switches.any() and not whole.rough.any():
            return nothing
    edges = np.linspace(start, end, _FIRST_PIECES + 1)
    first = bounds(edges[:-1], edges[1:])
    most = _MOST_PIECES_PROBED if opaque else _MOST_PIECES // len(first.low)
    varies = np.fmax.reduce(first.high, axis=1) > np.fmin.reduce(first.low, axis=1)
    if not varies.any():
        return nothing

    def switching(found: Interval) -> np.ndarray:
        return found.switches[varies].all(axis=0)

    marked = switching(first)
    switches, lost = _switches(
        lambda *ends: switching(bounds(*ends)),
        edges[:-1][marked],
        edges[1:][marked],
        end - start,
        most,
    )
    switches = np.clip(switches, start, end)
    count = _FIRST_PIECES if opaque else pieces
    seeds = np.union1d(np.linspace(start, end, count + 1), switches)
    cuts, unfinished = _cuts(function, bounds, seeds, switches, tolerance, most)
    return Scan(switches, cuts, unfinished if lost is None else lost)


def _switches(
    switching: Callable[[np.ndarray, np.ndarray], np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    span: float,
    most: int,
) -> tuple[np.ndarray, float | None]:
    """Narrow the pieces that may hold a switch until double precision ends."""

    def grain(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.spacing(np.maximum(np.maximum(-a, b), span / 1024))

    while len(low) and len(low) <= most and (high - low > 2 * grain(low, high)).any():
        shares = np.linspace(0, 1, min(max(_PIECES_AT_ONCE // len(low), 2), 256) + 1)
        edges = low[:, None] + (high - low)[:, None] * shares
        edges[:, -1] = high
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        low, high = low[low < high], high[low < high]
        marked = switching(low, high)
        low, high = low[marked], high[marked]
    if not len(low):
        return np.zeros((0, 2)), None
    # Compiled code may round a little differently, so each side keeps a margin.
    low, high = low - grain(low, high), high + grain(low, high)
    firsts = np.flatnonzero(np.concatenate([[True], low[1:] > high[:-1]]))
    low, high = low[firsts], np.maximum.reduceat(high, firsts)
    # Around a point where two formulas touch, rounding cannot tell which of them holds.
    sharp = high - low <= np.maximum(1e-13 * span, 64 * grain(low, high))
    middles = (low + high)[~sharp, None] / 2
    found = np.concatenate([np.column_stack([low, high])[sharp], middles + np.zeros(2)])
    lost = float(middles[0, 0]) if (high - low)[~sharp].sum() > 1e-4 * span else None
    return found[np.argsort(found[:, 0])] if lost is None else found[: sharp.sum()], lost


def _cuts(
    function: Callable[..., Operand],
    bounds: Callable[[np.ndarray, np.ndarray], Interval],
    seeds: np.ndarray,
    switches: np.ndarray,
    tolerance: float,
    most: int,
) -> tuple[np.ndarray, float | None]:
    """Halve the pieces in which something rough could matter."""
    low, high = seeds[:-1], seeds[1:]
    outside = np.searchsorted(switches.ravel(), (low + high) / 2) % 2 == 0
    low, high, cuts, scale = low[outside], high[outside], seeds, None
    for depth in range(_DEEPEST):
        found = bounds(low, high)
        fronts = found.switches & (len(found.low) > 1)
        hidden = np.where(fronts | ~(found.rough > 0), 0, found.rough) * (high - low)
        if not hidden.any():
            break
        if scale is None or depth % 4 == 0:
            scale = variation(*on_pieces(function, cuts))[:, None]
        middle = (low + high) / 2
        rough = (hidden > tolerance * scale).any(axis=0) & (low < middle) & (middle < high)
        if len(cuts) + rough.sum() > most + len(seeds):
            return cuts, float(middle[rough][0])
        if not rough.any():
            break
        cuts = np.union1d(cuts, middle[rough])
        low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
    return cuts, None


def on_pieces(function: Callable[..., Operand], cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values (rows, pieces, points) at Gauss points between the cuts, and the weights of those."""
    lengths = np.diff(cuts)[:, None]
    places = (cuts[:-1, None] + lengths * _RULE.points[:, 0]).reshape(1, -1)
    with np.errstate(all="ignore"):
        values = np.real(function(places)) + np.zeros_like(places)
    values = np.where(np.isfinite(values), values, 0.0)
    return values.reshape(-1, len(lengths), len(_RULE.weights)), lengths * _RULE.weights


def variation(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The integral of each row's distance from its mean, which no offset alters."""
    means = (values * weights).sum(axis=(1, 2), keepdims=True) / weights.sum()
    return (np.abs(values - means) * weights).sum(axis=(1, 2))
