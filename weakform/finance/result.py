"""A price with its Greeks."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import weakform as wf
from weakform.errors import WeakformError, require_choice
from weakform.finance import charts
from weakform.finance.contracts import American, Contract, European, Payoff
from weakform.finance.legs import Leg
from weakform.finance.models import BlackScholes, Heston, TwoAssets
from weakform.finance.valuation import Axes, Solved


class Price:
    """`value`, its absolute `error`, and the Greeks, each a float or an array like the spots.

    For two assets, `delta` and `vega` have a last axis of two, and `gamma` two such axes.
    """

    def __init__(
        self,
        contract: Contract,
        legs: list[Leg],
        solved: list[Solved],
        spots: np.ndarray,
        shape: tuple[int, ...],
        value: np.ndarray,
        error: np.ndarray,
    ) -> None:
        self._contract, self._legs, self._solved = contract, legs, solved
        self._spots, self._shape, self._model = spots, shape, legs[0].model
        self._logs = np.log(spots / legs[0].values["K"])
        self.value = self._shaped(value if isinstance(contract, Payoff) else np.maximum(value, 0))
        self.error = self._shaped(error)

    def _shaped(self, values: np.ndarray) -> Any:
        extra = values.shape[1:] if isinstance(self._model, TwoAssets) else ()
        values = values.reshape((*self._shape, *extra))
        return values if values.ndim else float(values)

    @cached_property
    def _exercised(self) -> np.ndarray:
        """Where the value is the payoff, or a rebate."""
        if not self._solved:
            return np.ones(len(self._logs), dtype=bool)
        return self._solved[0].exercised(self._logs)

    @cached_property
    def _derivatives(self) -> dict[Axes, np.ndarray]:
        assets = range(self._spots.shape[1])
        found = {
            axes: np.zeros(len(self._logs)) for axes in [(), (0,), (1,), (0, 0), (0, 1), (1, 1)]
        }
        for own in self._solved:
            for axes, values in own.derivatives(self._logs, 2).items():
                found[axes] += own.leg.sign * values
        if self._exercised.any() and (self._solved or self._contract.maturity == 0):
            for axes in (axes for axes in found if set(axes) <= set(assets)):
                parts = (
                    leg.sign * leg.alive(self._logs) * leg.payoff(self._logs, axes)
                    for leg in self._legs
                )
                found[axes] = np.where(self._exercised, sum(parts), found[axes])
        return found

    @property
    def delta(self) -> Any:
        """The derivative with respect to the spot."""
        return self._shaped(
            np.column_stack([self._derivatives[k,] for k in range(self._spots.shape[1])])
            / self._spots
        )

    @property
    def gamma(self) -> Any:
        """The second derivative with respect to the spot."""
        d, assets = self._derivatives, range(self._spots.shape[1])
        rows = np.array(
            [[d[min(i, j), max(i, j)] - (i == j) * d[i,] for j in assets] for i in assets]
        )
        gamma = np.moveaxis(rows, -1, 0) / (self._spots[:, None] * self._spots[..., None])
        # The value of a plain option is convex, so what lies below zero is rounding.
        return self._shaped(
            np.maximum(gamma, 0) if isinstance(self._contract, European | American) else gamma
        )

    @property
    def theta(self) -> Any:
        """The change in value per year that passes, which the equation gives from the other
        Greeks.
        """
        if not self._solved:
            return self._shaped(np.zeros(len(self._logs)))
        leg, model, theta = self._legs[0], self._model, np.zeros(len(self._logs))
        if isinstance(model, BlackScholes):
            values = {
                name: leg.market.sampled(name, self._logs[:, 0], 0.0)
                for name in ("sigma", "r", "q")
            }
        else:
            values = {
                name: value
                for name, value in leg.values.items()
                if name not in ("K", "cash", "rebate")
            }
            values |= {"v": model.v0} if isinstance(model, Heston) else {}
        for own in self._solved:
            d = own.derivatives(self._logs, 2)
            theta -= (
                own.leg.sign
                * own.leg.alive(self._logs)
                * model._generator(lambda *axes, d=d: d[axes], **values)
            )
        return self._shaped(np.where(self._exercised, 0.0, theta))

    def _sensitivity(self, name: str, size: float) -> np.ndarray:
        """A central difference on the same mesh.

        An exercise boundary needs a step that moves it.
        """
        total = np.zeros(len(self._logs))
        for own in self._solved:
            step = size * (1e-2 if own.leg.equation.american else 1e-4)
            up, down = (
                own.shifted(name, sign * step).derivatives(self._logs)[()] for sign in (1, -1)
            )
            total += own.leg.sign * (up - down) / (2 * step)
        return np.where(self._exercised, 0.0, total)

    @cached_property
    def vega(self) -> Any:
        """The derivative with respect to a parallel shift of the volatility; for Heston, to
        sqrt(v0).
        """
        model = self._model
        if isinstance(model, Heston):
            return self._shaped(2 * math.sqrt(model.v0) * self._derivatives[1,] * ~self._exercised)
        if isinstance(model, TwoAssets):
            pairs = zip(("sigma_1", "sigma_2"), model.volatilities)
            return self._shaped(np.column_stack([self._sensitivity(*pair) for pair in pairs]))
        return self._shaped(
            self._sensitivity("sigma", math.sqrt(self._legs[0].market.variance(0.0)))
        )

    @cached_property
    def rho(self) -> Any:
        """The derivative with respect to a parallel shift of the rate."""
        return self._shaped(self._sensitivity("r", 0.05 / max(self._contract.maturity, 1)))

    @property
    def _first(self) -> Solved:
        if not self._solved:
            raise WeakformError(
                "Nothing was solved: the contract has expired, or is knocked out at every spot."
            )
        return self._solved[0]

    @cached_property
    def problem(self) -> wf.Problem:
        """The problem behind the price, with this price's values as its defaults.

        For a knock-in, it is that of the knock-out which is taken off the plain option.
        """
        shared = self._first.leg.equation.problem
        return shared._with_model(replace(shared._model, defaults=self._first.parameters))

    @property
    def solution(self) -> wf.Solution:
        """The solution of `problem` on the last mesh."""
        return self._first.solution

    def exercise_boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """For an American call or put: times, and the spot at which exercise begins, or NaN."""
        if not isinstance(self._contract, American):
            raise WeakformError("Only an American call or put has an exercise boundary.")
        return charts.exercise_boundary(self._first)

    def plot(self, what: str = "value", ax: Any = None) -> Any:
        """Draw the "value" surface, its "error" against a closed form, or the "exercise"
        boundary.
        """
        require_choice("what", what, ("value", "error", "exercise"))
        if what == "exercise":
            return charts.plot_boundary(*self.exercise_boundary(), ax)
        return charts.plot_surface(
            self._contract, self._first, self._solved, self._logs, what == "error", ax
        )

    def __repr__(self) -> str:
        def shown(numbers: Any, layout: str) -> str:
            formatter: Any = {"float": layout.format}
            return np.array2string(np.asarray(numbers), threshold=8, formatter=formatter)

        return f"Price(value={shown(self.value, '{:.9g}')}, error={shown(self.error, '{:.1e}')})"
