"""The Greeks, each refined until two levels agree on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from weakform.errors import warn
from weakform.finance.levels.refinement import Refinement, work
from weakform.finance.levels.valuation import Axes, Solved
from weakform.finance.market import parameters
from weakform.finance.models import Heston, TwoAssets
from weakform.finance.problems.generators import generator_of
from weakform.finance.problems.legs import Leg

Result = TypeVar("Result")

_SLACK, _SLACK_COSTLY, _SLACK_WARNED = 10, 100, 1000
"""Two levels should agree on a Greek to so many times `tol`, since derivatives converge later than
values do. Levels cost more in two dimensions and with early exercise."""
_ALWAYS_WARNED = 0.1
"""A Greek with less than one digit gets a warning, whatever the `tol`."""
_TOLS = 1e-7, 1e-3
"""The range of `tol` that the Greeks follow: second derivatives lose many digits to rounding."""
_SMALL, _SMALL_AMERICAN = 1e-3, 0.1
"""Below this share of its usual size at the money, a Greek is judged by its absolute error. The
error of an exercise boundary is felt alike by small and large ones."""
_LEAST_WORK, _MORE_WORK = 1.0, 3.0
"""A Greek may take levels of this much work, or of so many times the work of the value."""
_USUAL_RATE = 0.05
"""Per year, the unit of time of all contracts."""
_STEP, _STEP_AMERICAN = 5e-4, 1e-2
"""Of a central difference, over the parameter's scale. An exercise boundary must move."""
_STEPS_SHRINK_FROM = 32


@dataclass(frozen=True)
class Greeks:
    """Each has a row to a spot, and for two assets, more axes."""

    legs: list[Leg]
    spots: np.ndarray
    refinement: Refinement | None
    """None if there is nothing to solve."""
    level: int
    """The one that gave the value."""
    units: np.ndarray | None = None
    """In a chain, each strike over that of the legs. The spots were divided by it."""
    power: int = 1
    """That of the units by which the value grows."""
    _known: dict[tuple[str, int], Any] = field(default_factory=dict)

    @cached_property
    def logs(self) -> np.ndarray:
        return np.log(self.spots / self.legs[0].values["K"])

    def settled(self, name: str) -> np.ndarray:
        found = self._settled(name)
        if self.units is None:
            return found
        return (found.T * self.units ** (self.power - {"delta": 1, "gamma": 2}.get(name, 0))).T

    def _settled(self, name: str) -> np.ndarray:
        greek, refinement = getattr(self, f"_{name}"), self.refinement
        if refinement is None:
            return greek([])
        tol, equation = float(np.clip(refinement.tol, *_TOLS)), self.legs[0].equation
        aim = tol * (_SLACK_COSTLY if equation.american or len(equation.axes) > 1 else _SLACK)
        budget = max(_LEAST_WORK, _MORE_WORK * work(refinement.level(self.level)))
        levels, floor = refinement.levels(self.level - 1, 2, budget), self._floor(name)
        coarse = next(levels)
        before, gaps = greek(coarse), np.full(len(self.spots), np.inf)
        best = before.copy()
        for fine in levels:
            found = greek(fine)
            change, size = (
                np.abs(array).reshape(len(found), -1).max(axis=1)
                for array in (found - before, found)
            )
            # Gamma jumps at an exercise boundary, and either side's value is right on it.
            change[self._exercised(coarse) != self._exercised(fine)] = 0
            change /= np.maximum(np.maximum(size, floor), np.finfo(float).tiny)
            # Rounding grows with the level, so the last is not always the best.
            closer = (change <= gaps) | (change <= aim)
            best[closer], gaps[closer] = found[closer], change[closer]
            if gaps.max() <= aim:
                break
            coarse, before = fine, found
        if gaps.max() > max(aim, min(tol * _SLACK_WARNED, _ALWAYS_WARNED)):
            unit = 1.0 if self.units is None else self.units[gaps.argmax()]
            spot = ", ".join(f"{price * unit:.6g}" for price in self.spots[gaps.argmax()])
            if self.units is not None:
                spot += f" for the strike {self.legs[0].values['K'] * unit:.6g}"
            warn(
                f"The {name} has not settled at the spot {spot}: from one mesh to the next it "
                f"changes by {gaps.max():.1e} of its size. Do not rely on more digits than that."
            )
        return best

    def _floor(self, name: str) -> np.ndarray:
        leg, spots = self.legs[0], self.spots.max(axis=1)
        sigma = min(self._volatilities)
        width = min(sigma * math.sqrt(leg.maturity), 1)
        usual = {
            "delta": 1 / spots,
            "gamma": 1 / spots**2 / width,
            # Away from the money theta is interest, which does not grow as expiry nears.
            "theta": width / leg.maturity if leg.equation.american else 1 / max(leg.maturity, 1),
            "vega": width / sigma,
            "rho": leg.maturity,
        }[name]
        # Far above the strike, the value of a call is of the size of the spot.
        size = leg.size * np.maximum(spots / leg.values["K"], 1) ** leg.growth
        return size * usual * (_SMALL_AMERICAN if leg.equation.american else _SMALL)

    @property
    def _volatilities(self) -> tuple[float, ...]:
        leg = self.legs[0]
        if isinstance(leg.model, TwoAssets):
            return tuple(leg.model.volatilities)
        return (math.sqrt(leg.market.variance(leg.market.home)),)

    def _exercised(self, level: list[Solved]) -> np.ndarray:
        """Where the value is the payoff, or a rebate."""
        if not level:
            return np.ones(len(self.spots), dtype=bool)
        return self._cached("exercised", level, lambda _: level[0].exercised(self.logs))

    def _cached(
        self, name: str, level: list[Solved], find: Callable[[list[Solved]], Result]
    ) -> Result:
        """Several Greeks need the same things of a level."""
        if not level:
            return find(level)
        if (name, id(level)) not in self._known:
            self._known[name, id(level)] = find(level)
        return self._known[name, id(level)]

    def _derivatives(self, level: list[Solved]) -> dict[Axes, np.ndarray]:
        """Along the log-spots, and Heston's variance."""
        return self._cached("derivatives", level, self._summed)

    def _summed(self, level: list[Solved]) -> dict[Axes, np.ndarray]:
        logs, exercised = self.logs, self._exercised(level)
        found = {axes: np.zeros(len(logs)) for axes in [(), (0,), (1,), (0, 0), (0, 1), (1, 1)]}
        for solved in level:
            for axes, values in solved.smooth_derivatives(logs).items():
                found[axes] += solved.leg.sign * values * solved.leg.alive(logs) * ~exercised
        if exercised.any() and (level or self.legs[0].maturity == 0):
            for axes in (axes for axes in found if max(axes, default=0) < logs.shape[1]):
                for leg in self.legs:
                    found[axes] += leg.sign * leg.alive(logs) * exercised * leg.payoff(logs, axes)
        return found

    def _delta(self, level: list[Solved]) -> np.ndarray:
        d = self._derivatives(level)
        return np.column_stack([d[k,] for k in range(self.spots.shape[1])]) / self.spots

    def _gamma(self, level: list[Solved]) -> np.ndarray:
        d, assets = self._derivatives(level), range(self.spots.shape[1])
        rows = np.array(
            [[d[min(i, j), max(i, j)] - (i == j) * d[i,] for j in assets] for i in assets]
        )
        return np.moveaxis(rows, -1, 0) / (self.spots[:, None] * self.spots[..., None])

    def _theta(self, level: list[Solved]) -> np.ndarray:
        """The equation gives it from the derivatives along the spots."""
        if not level:
            return np.zeros(len(self.spots))
        leg, d = self.legs[0], self._derivatives(level)
        model = leg.model
        values: dict[str, Any]
        if isinstance(model, Heston | TwoAssets):
            values = parameters(model) | ({"v": model.v0} if isinstance(model, Heston) else {})
        else:
            values = {n: leg.market.sampled(n, self.logs[:, 0], 0.0) for n in ("sigma", "r", "q")}
        theta = -generator_of(type(model))(lambda *axes: d[axes], **values)
        if jumps := leg.market.jumps:
            after = sum(
                solved.leg.sign * solved.leg.alive(self.logs) * solved.after_a_jump(self.logs)
                for solved in level
            )
            theta -= jumps.compensation * d[0,] + jumps.model.intensity * (after - d[()])
        return np.where(self._exercised(level), 0.0, theta)

    def _vega(self, level: list[Solved]) -> np.ndarray:
        model = self.legs[0].model
        if isinstance(model, Heston):
            return 2 * math.sqrt(model.v0) * self._derivatives(level)[1,]
        if isinstance(model, TwoAssets):
            pairs = zip(("sigma_1", "sigma_2"), model.volatilities)
            return np.column_stack([self._sensitivity(level, *pair) for pair in pairs])
        return self._sensitivity(level, "sigma", self._volatilities[0] if level else 0.0)

    def _rho(self, level: list[Solved]) -> np.ndarray:
        if not level:
            return np.zeros(len(self.spots))
        leg = self.legs[0]
        # A rate of this scale moves the forward by a quarter of the spread of the spot.
        scale = min(min(self._volatilities) * math.sqrt(leg.maturity), 1) / 4 / leg.maturity
        # Early exercise turns on the rate itself, however short the life.
        early = leg.equation.american or any(date.exercise for date in leg.dates)
        return self._sensitivity(level, "r", min(scale, _USUAL_RATE) if early else scale)

    def _sensitivity(self, level: list[Solved], name: str, scale: float) -> np.ndarray:
        """A central difference on the same mesh."""
        total = np.zeros(len(self.spots))
        for solved in level:
            step = scale * (_STEP_AMERICAN if solved.leg.equation.american else _STEP)
            if solved.leg.halves:
                # The step shrinks with the cells, so that two levels do not share its error.
                step *= min(_STEPS_SHRINK_FROM / len(solved.resolution.times), 1)
            up, down = (solved.shifted(name, sign * step).values(self.logs) for sign in (1, -1))
            total += solved.leg.sign * (up - down) / (2 * step)
        return np.where(self._exercised(level), 0.0, total)
