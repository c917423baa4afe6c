"""A price with its Greeks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from weakform.errors import WeakformError, require_choice, warn
from weakform.finance import charts
from weakform.finance.accuracy import Valued
from weakform.finance.caveats import assumptions
from weakform.finance.contracts import American, Contract
from weakform.finance.exercise import exercise_region
from weakform.finance.levels.valuation import Solved
from weakform.finance.models import TwoAssets
from weakform.runtime.fields.solution import Solution
from weakform.symbolic.problem import Problem, model_of, with_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Price:
    """`value`, its absolute `error`, and the Greeks, each a float or an array like the spots
    and strikes.

    For two assets, `delta` and `vega` have a last axis of two, and `gamma` two such axes. `notes`
    say what was assumed of the market data.
    """

    def __init__(
        self, contract: Contract, parts: Sequence[tuple[Any, Valued]], shape: tuple[int, ...]
    ) -> None:
        """Each part has the rows that it holds, among the flattened results."""
        self._contract, self._parts, self._shape = contract, parts, shape
        self._greeks = greeks = parts[0][1].greeks
        self._model, self._logs = greeks.legs[0].model, greeks.logs
        self._solved = greeks.refinement.level(greeks.level) if greeks.refinement else []
        self._known: dict[str, float | np.ndarray] = {}
        self.value = self._gathered(lambda part: part.value)
        self.error = self._gathered(lambda part: part.error)
        self.notes = assumptions(greeks.legs[0].market) if self._solved else ()

    def _gathered(self, of: Callable[[Valued], np.ndarray]) -> float | np.ndarray:
        found = [of(part) for _, part in self._parts]
        values = np.empty((math.prod(self._shape), *found[0].shape[1:]))
        for (rows, _), each in zip(self._parts, found):
            values[rows] = each
        extra = values.shape[1:] if isinstance(self._model, TwoAssets) else ()
        values = values.reshape((*self._shape, *extra))
        return values if values.ndim else float(values)

    def _greek(self, name: str) -> float | np.ndarray:
        if name not in self._known:
            self._known[name] = self._gathered(lambda part: part.greeks.settled(name))
        return self._known[name]

    @property
    def delta(self) -> float | np.ndarray:
        """The derivative with respect to the spot."""
        return self._greek("delta")

    @property
    def gamma(self) -> float | np.ndarray:
        """The second derivative with respect to the spot."""
        return self._greek("gamma")

    @property
    def theta(self) -> float | np.ndarray:
        """The change in value per year that passes."""
        return self._greek("theta")

    @property
    def vega(self) -> float | np.ndarray:
        """The derivative with respect to a parallel shift of the volatility; for Heston, to
        sqrt(v0).
        """
        return self._greek("vega")

    @property
    def rho(self) -> float | np.ndarray:
        """The derivative with respect to a parallel shift of the rate."""
        return self._greek("rho")

    @property
    def _first(self) -> Solved:
        if isinstance(self._contract.strike, np.ndarray):
            raise WeakformError(
                "A chain has no one problem, solution, boundary or picture. Price a single strike."
            )
        if not self._solved:
            raise WeakformError(
                "Nothing was solved: the contract has expired, or is knocked out at every spot."
            )
        return self._solved[0]

    @cached_property
    def problem(self) -> Problem:
        """The problem behind the price, with this price's values as its defaults.

        For a knock-in, it is that of the knock-out which is taken off the plain option. With
        dates, it runs from just before the first of them to today.
        """
        shared = self._first.leg.equation.problem
        return with_model(shared, replace(model_of(shared), defaults=self._first.parameters))

    @property
    def solution(self) -> Solution:
        """The solution of `problem` on the last mesh."""
        return self._first.solution

    @cached_property
    def _region(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not isinstance(self._contract, American):
            raise WeakformError("Only an American call or put has an exercise boundary.")
        _, refinement = self._first, self._greeks.refinement
        assert refinement is not None
        return exercise_region(refinement)

    def exercise_region(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For an American call or put: times, and the lowest and highest spot that is exercised.

        They are 0 or infinity where the region has no end, and NaN at times when it is empty.
        """
        return self._region

    def exercise_boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """For an American call or put: times, and the spot at which exercise begins, or NaN.

        If exercise ends again further in the money, there is a warning; see `exercise_region`.
        """
        times, lowest, highest = self._region
        near, far = (lowest, highest) if self._first.leg.kind == "call" else (highest, lowest)
        if (closed := np.flatnonzero((far > 0) & (far < np.inf))).size:
            k = closed[0]
            warn(
                f"There are two exercise boundaries, and this is the one nearer the strike: at t = "
                f"{times[k]:.3g} the holder exercises only between S = {lowest[k]:.5g} and "
                f"{highest[k]:.5g}. exercise_region() gives both."
            )
        return times, near

    def plot(self, what: str = "value", ax: Axes | None = None) -> Axes:
        """Draw the "value" surface, its "error" against a closed form, or the "exercise"
        boundary.
        """
        require_choice("what", what, ("value", "error", "exercise"))
        if what == "exercise":
            return charts.plot_region(*self._region, ax)
        return charts.plot_surface(
            self._contract, self._first, self._solved, self._logs, what == "error", ax
        )

    def __repr__(self) -> str:
        def shown(numbers: float | np.ndarray, layout: str) -> str:
            formatter: Any = {"float": layout.format}
            return np.array2string(np.asarray(numbers), threshold=8, formatter=formatter)

        head = f"Price(value={shown(self.value, '{:.9g}')}, error={shown(self.error, '{:.1e}')})"
        return "\n".join([head, *(f"  note: {note}" for note in self.notes)])
