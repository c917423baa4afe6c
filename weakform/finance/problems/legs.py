"""A leg: the solution of one problem, of which a contract is a sum."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from weakform.finance.market import Market
from weakform.finance.models import Model, TwoAssets
from weakform.finance.problems.dates import Date
from weakform.finance.problems.equations import Equation
from weakform.pointwise import Function, as_function


@dataclass
class Leg:
    equation: Equation
    market: Market
    size: float
    """That of the payoff near the money, by which small values are judged."""
    values: dict[str, Any]
    """The parameters, K among them."""
    kinks: list[float] = field(default_factory=lambda: [0.0])
    barriers: tuple[float, float] = (-math.inf, math.inf)
    """The lower and the upper one. Like the kinks, they are values of log(S / K)."""
    dates: tuple[Date, ...] = ()
    """From maturity back to today."""
    seams: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """More log-spots, between which a Gauss rule integrates the payoff."""
    sign: float = 1.0
    growth: float = 0.0
    """The power of the spot that the weight grows by."""
    kind: str | None = None
    """ "call" or "put" for a standard option on one asset."""
    ridge: int = 0
    """1 for a payoff on the larger of two assets, and -1 for one on the smaller."""
    _payoffs: dict[tuple[int, ...], Function] = field(default_factory=dict, init=False)

    @property
    def model(self) -> Model:
        return self.market.model

    @property
    def maturity(self) -> float:
        return self.market.maturity

    @property
    def assets(self) -> int:
        return 1 + isinstance(self.model, TwoAssets)

    @property
    def halves(self) -> bool:
        """Whether each level halves the cells and the steps, so that they can be extrapolated."""
        return self.equation.american and len(self.equation.axes) == 1

    @property
    def levels(self) -> list[float]:
        """The barriers that there are."""
        return [level for level in self.barriers if math.isfinite(level)]

    @property
    def today(self) -> Date:
        return self.dates[-1] if self.dates and not self.dates[-1].time else Date(0.0)

    def payoff(self, points: np.ndarray, axes: tuple[int, ...] = ()) -> np.ndarray:
        """The payoff, or a derivative of it, at points in the equation's coordinates."""
        if axes not in self._payoffs:
            names = [axis.name for axis in self.equation.axes][: self.assets]
            numbers: dict[str, float] = {
                name: self.values[name] for name in ("K", "cash") if name in self.values
            }
            payoff = self.equation.payoff
            self._payoffs[axes] = as_function(payoff, names, "The payoff", numbers, axes)
        return self._payoffs[axes](*points.T)

    def may_exercise(self, logs: np.ndarray, time: float) -> np.ndarray:
        """A call or put is exercised only while its payoff yields more than waiting does:
        elsewhere, a value that touches the payoff does so by its error alone.
        """
        paying = self.payoff(logs) > 0
        if self.kind is None:
            return paying
        r, q = (self.market.sampled(name, 0.0, time) for name in ("r", "q"))
        return paying & ((r - q * np.exp(logs[:, 0])) * (1 if self.kind == "put" else -1) > 0)

    def alive(self, logs: np.ndarray) -> np.ndarray:
        """Which of the log-spots (n, assets) have not hit the barrier."""
        if not (self.equation.barriers or self.today.watched):
            return np.ones(len(logs), dtype=bool)
        return (self.barriers[0] < logs[:, 0]) & (logs[:, 0] < self.barriers[1])
