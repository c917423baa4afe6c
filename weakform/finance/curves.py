"""A rate, yield or volatility that varies, and where it changes fast."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from weakform.errors import NotFiniteError
from weakform.finance.models import MarketDatum
from weakform.finance.pieces import Pieces, resolved
from weakform.intervals import Interval, enclose
from weakform.pointwise import Function, as_function, formula_of, is_symbolic
from weakform.scanning import scan

_HOURS = 24 * 366
"""In a year, at most."""
_FEWEST_READINGS, _MOST_READINGS = 4096, 2**20
_READINGS_BESIDE, _READINGS_IN_SPOT = 256, 1024
"""Of a callable: over time at spots beside the first, and over the spots at each of some times."""
_MOST_TIMES, _MOST_SPOTS = 4000, 400
"""How many switches can be followed."""
_INSIDE = 1e-15
"""Data are read this share of the life inside it, so a switch today or at maturity does no harm."""
_IN_SPOT = 1e-5
"""The tolerance of pieces in the spot. They only place nodes; the levels then refine the cells."""
_BOXES, _ROUNDS, _HOT_SPOTS = 256, 12, 12
"""The search of the plane keeps so many boxes, halves them so often, and yields so many points."""


@dataclass(frozen=True)
class Curve:
    """A function of x = log(S / K) and t."""

    name: str
    value: sp.Expr | Callable[..., ArrayLike]
    arguments: tuple[str, ...]
    strike: float
    maturity: float

    @property
    def opaque(self) -> bool:
        return not is_symbolic(self.value)

    @property
    def readings(self) -> int:
        """How often a callable is read over the life: every half hour, within limits."""
        return min(max(math.ceil(2 * _HOURS * self.maturity), _FEWEST_READINGS), _MOST_READINGS)

    @cached_property
    def _function(self) -> Function:
        return as_function(self.value, self.arguments, f"The {self.name}")

    def of(self, *arguments: ArrayLike) -> np.ndarray:
        """As a function of its own arguments, which are S, t or both."""
        if self.arguments[-1] == "t":
            inside = np.clip(arguments[-1], _INSIDE * self.maturity, (1 - _INSIDE) * self.maturity)
            arguments = (*arguments[:-1], inside)
        try:
            return self._function(*arguments)
        except NotFiniteError as error:
            raise NotFiniteError(
                f"{error} It must be finite at every ({', '.join(self.arguments)}) that the "
                "contract can reach, however rarely. Cap it, as with sp.Min."
            ) from None

    def __call__(self, x: ArrayLike, t: ArrayLike) -> np.ndarray:
        given = dict(zip("St", np.broadcast_arrays(self.strike * np.exp(x), t)))
        return self.of(*(given[name] for name in self.arguments))

    def _formula(self, x: np.ndarray | Interval, t: np.ndarray | Interval) -> np.ndarray | Interval:
        """For intervals as well as numbers."""
        given = {"S": self.strike * np.exp(x), "t": t}
        return formula_of(self.value, self.arguments, {})(*(given[n] for n in self.arguments))

    def in_time(self, lines: np.ndarray, tolerance: float, known: Pieces | None = None) -> Pieces:
        """Pieces of the life for some log-spots; `known` are those for another one."""
        cuts = np.array([0, self.maturity]) if known is None else known.cuts
        if "t" not in self.arguments:
            return Pieces(cuts)
        count = self.readings if self.opaque and known is None else _READINGS_BESIDE
        witnesses = (np.arange(count) + 0.5) / count * self.maturity
        if not self.opaque:
            if known is not None and len(hot := self._hot_spots(lines[0], lines[-1])):
                lines, witnesses = np.union1d(lines, hot[:, 0]), np.union1d(witnesses, hot[:, 1])
            found = scan(lambda t: self._formula(lines[:, None], t), 0, self.maturity)
            cuts = np.union1d(cuts, found.cuts)
        power = 2 if self.name == "volatility" else 1
        return resolved(
            lambda t: self(lines[:, None], t) ** power, cuts, witnesses, tolerance, _MOST_TIMES
        )

    def in_spot(
        self, ends: tuple[float, float], near: tuple[float, float], times: np.ndarray, least: float
    ) -> Pieces:
        """Pieces of the log-spots for a volatility at some times, to a share of it or of `least`.

        A callable is read most densely within near = (middle, width).
        """
        middle, width = near
        first, last = np.arcsinh((np.array(ends) - middle) / width)
        stretched = np.linspace(first, last, _READINGS_IN_SPOT)
        cuts, witnesses = np.array(ends), middle + width * np.sinh(stretched[1:-1])
        times = times if "t" in self.arguments else times[:1]
        if not self.opaque:
            if len(hot := self._hot_spots(*ends)):
                times, witnesses = np.union1d(times, hot[:, 1]), np.union1d(witnesses, hot[:, 0])
            # A volatility may span a hundred decades; its logarithm weighs them alike.
            found = scan(lambda x: np.log(self._formula(x, times[:, None]) ** 2 + least**2), *ends)
            witnesses = np.concatenate([witnesses, (found.cuts[1:] + found.cuts[:-1]) / 2])
            cuts = np.union1d(cuts, found.switches)

        def logarithm(x: np.ndarray) -> np.ndarray:
            return np.log(np.hypot(self(x, times[:, None]), least))

        return resolved(logarithm, cuts, witnesses, _IN_SPOT, _MOST_SPOTS, 1.0)

    def _hot_spots(self, low: float, high: float) -> np.ndarray:
        """Points (x, t) in features that are narrow both ways, which lines could pass by."""
        if len(self.arguments) < 2:
            return np.zeros((0, 2))
        half = np.array([high - low, self.maturity]) / 32
        centres = [low, 0] + half * (2 * np.indices((16, 16)).reshape(2, -1).T + 1)
        found = np.zeros((0, 2))
        for _ in range(_ROUNDS):
            bounds = enclose(self._formula, *map(Interval, (centres - half).T, (centres + half).T))
            with np.errstate(all="ignore"):
                rough = np.nan_to_num(bounds.rough / bounds.largest)
            order = np.argsort(-rough)[: min(np.count_nonzero(rough > _IN_SPOT), _BOXES)]
            if not len(order):
                break
            half = half / 2
            centres = centres[order, None] + half * [[-1, -1], [-1, 1], [1, -1], [1, 1]]
            found = centres = centres.reshape(-1, 2)
        return found[:: 2 * (len(found) // (2 * _HOT_SPOTS)) + 1]


def arguments_of(field: str, value: MarketDatum) -> tuple[str, ...]:
    if field != "volatility":
        return ("t",)
    if isinstance(value, sp.Basic) and not isinstance(value, sp.Lambda):
        return tuple(sorted({symbol.name for symbol in value.free_symbols}))
    return ("S", "t")
