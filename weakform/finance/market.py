"""A model as numbers: its parameters, and how far and how fast it moves the spot."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from weakform.errors import WeakformError
from weakform.finance.curves import Curve, arguments_of
from weakform.finance.jumps import Jumps
from weakform.finance.models import Heston, Kou, MarketDatum, Merton, Model, TwoAssets, varies
from weakform.finance.pieces import Pieces

_NAMES = {"sigma": "volatility", "r": "rate", "q": "dividend"}
_GAUSS = np.polynomial.legendre.leggauss(6)
_STRIDE = 0.25
"""The standard deviations by which a walk through a local volatility advances."""
_LIKELY, _RARE = 3.0, 4.0
"""Standard deviations that the spot often moves by, and those within which data are surveyed."""
_SURVEYED = 8.0
"""The farthest log-spot, from the nearest of today's, at which data are surveyed in time."""
_NEGLIGIBLE = 1e-6
"""A volatility below this share of the usual one adds a variance that rounding hides."""
_NARROWEST = 0.01
"""The share of the spread below which a kink is left to later levels to resolve."""
_FEW_TIMES = 7
"""At how many times a local volatility is surveyed along the spots."""


@dataclass(frozen=True)
class Market:
    """For one asset, over the life of a contract whose strike is the unit of the spot."""

    model: Model
    strike: float
    maturity: float
    home: float = 0.0
    """A log-spot amid today's."""
    pieces: dict[str, Pieces] = field(default_factory=dict)
    """Of the life, for each parameter that varies, once the market is `surveyed`."""
    _variances: dict[float, float] = field(default_factory=dict, init=False)
    _checked: set[float] = field(default_factory=set, init=False)

    @cached_property
    def curves(self) -> dict[str, Curve]:
        given = {
            name: (attribute, getattr(self.model, attribute, 0))
            for name, attribute in _NAMES.items()
        }
        return {
            name: Curve(
                attribute, value, arguments_of(attribute, value), self.strike, self.maturity
            )
            for name, (attribute, value) in given.items()
            if varies(value)
        }

    @cached_property
    def jumps(self) -> Jumps | None:
        return Jumps(self.model) if isinstance(self.model, Merton | Kou) else None

    @property
    def functions(self) -> tuple[tuple[str, tuple[str, ...]], ...]:
        return tuple((name, curve.arguments) for name, curve in self.curves.items())

    @property
    def local(self) -> bool:
        return "sigma" in self.curves and "S" in self.curves["sigma"].arguments

    def surveyed(self, logs: np.ndarray, tolerance: float) -> Market:
        """The market with its life cut wherever data switch or change fast."""
        if not self.curves or not self.maturity:
            return self
        home = float(np.median(logs))
        pieces = {n: curve.in_time(np.array([home]), tolerance) for n, curve in self.curves.items()}
        market = replace(self, home=home, pieces=pieces)
        market.require_positive(home)
        if market.local and "t" in self.curves["sigma"].arguments:
            low, high = (
                market.walk(float(start), side, _RARE, _SURVEYED)
                for start, side in ((logs.min(), -1), (logs.max(), 1))
            )
            lines = np.unique([*low[::3], low[-1], 0, *high[::3], high[-1]])
            volatility = self.curves["sigma"].in_time(lines, tolerance, pieces["sigma"])
            market = replace(market, pieces=pieces | {"sigma": volatility})
        return market

    def require_positive(self, x: float) -> None:
        """A volatility may pause at zero, as over a weekend."""
        if "sigma" not in self.curves or x in self._checked:
            return
        self._checked.add(x)
        times = self._rule[0].ravel()
        values = self.sampled("sigma", x, times)
        if values.min() < 0 or (x == self.home and not values.any()):
            raise WeakformError(
                f"The volatility must be positive, but it reaches {values.min():.3g} at "
                + f"S = {self.strike * math.exp(x):.6g}, " * self.local
                + f"t = {times[values.argmin()]:.3g}."
            )

    def sampled(self, name: str, x: float | np.ndarray, t: float | np.ndarray) -> Any:
        """sigma, r or q at log-spots and times."""
        return self.curves[name](x, t) if name in self.curves else getattr(self.model, _NAMES[name])

    @cached_property
    def edges(self) -> np.ndarray:
        """Times between which all data are smooth. Each lies just after its switch."""
        cuts = [np.array([0, self.maturity]), *(pieces.cuts for pieces in self.pieces.values())]
        return Pieces(np.unique(np.concatenate(cuts))).edges

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        return gauss_between(self.edges[:-1], self.edges[1:])

    def accrued(self, name: str, t: float | np.ndarray) -> np.ndarray:
        """The integral of r or q from the times `t` to maturity."""
        if name not in self.curves:
            return self.sampled(name, 0.0, t) * (self.maturity - np.asarray(t))
        following = np.searchsorted(self.edges, t, "right").clip(1, len(self.edges) - 1)
        times, weights = gauss_between(np.asarray(t), self.edges[following])
        rest = (self.sampled(name, 0.0, times) * weights).sum(axis=-1)
        return self._accrued[name][following] + rest

    @cached_property
    def _accrued(self) -> dict[str, np.ndarray]:
        times, weights = self._rule
        parts = {n: (self.sampled(n, 0.0, times) * weights).sum(axis=1) for n in ("r", "q")}
        return {
            name: np.append(np.cumsum(integrals[::-1])[::-1], 0)
            for name, integrals in parts.items()
        }

    def mean(self, name: str) -> float:
        """Of r or q."""
        if name not in self.curves:
            return getattr(self.model, _NAMES[name])
        return float(self._accrued[name][0]) / self.maturity

    @cached_property
    def grid(self) -> np.ndarray:
        """Times that lie close enough to tabulate anything that the data determine."""
        count = max(512 // (len(self.edges) - 1), 4)
        shares = np.arange((len(self.edges) - 1) * count + 1) / count
        return np.interp(shares, np.arange(len(self.edges)), self.edges)

    @cached_property
    def profile(self) -> tuple[np.ndarray, np.ndarray]:
        """The variance near today's spots, and r - q, between each two times of the grid."""
        times = (self.grid[1:] + self.grid[:-1]) / 2
        sigma, r, q = (self.sampled(name, self.home, times) + 0 * times for name in _NAMES)
        return sigma**2, r - q

    @cached_property
    def wander(self) -> float:
        """How far the logarithm of the forward strays from a straight line in time."""
        if not self.curves.keys() & {"r", "q"}:
            return 0.0
        excess = self.profile[1] - self.mean("r") + self.mean("q")
        return float(np.ptp(np.append(0, np.cumsum(excess * np.diff(self.grid)))))

    def variance(self, x: float) -> float:
        """The expected mean square of the volatility, for a spot that stays at x."""
        model = self.model
        if isinstance(model, Heston):
            return (
                model.theta
                + (model.v0 - model.theta)
                * _decay_integral(model.kappa, self.maturity)
                / self.maturity
            )
        if "sigma" not in self.curves:
            return self.sampled("sigma", x, 0.0) ** 2
        x = x if self.local else self.home
        if x not in self._variances:
            times, weights = self._rule
            found = float((self.sampled("sigma", x, times) ** 2 * weights).sum()) / self.maturity
            self._variances[x] = found if x == self.home else max(found, self.least_volatility**2)
        return self._variances[x]

    @property
    def least_volatility(self) -> float:
        return _NEGLIGIBLE * min(self.spread, 1) / math.sqrt(self.maturity)

    @property
    def spread(self) -> float:
        """The standard deviation of the log-spot at maturity, roughly."""
        return math.sqrt(self.variance(self.home) * self.maturity)

    def width(self, x: float) -> float:
        """The narrowest width into which a kink at x spreads."""
        width, model = math.sqrt(self.variance(x) * self.maturity), self.model
        if self.local:
            # The volatility may jump at x, or all but vanish there.
            least = _NARROWEST * min(self.spread, 1)
            beside = min(self.variance(x + side * least) for side in (-1, 1))
            return max(min(width, math.sqrt(beside * self.maturity)), least)
        if isinstance(model, Heston) and model.xi > 0:
            # Paths on which the variance dies out keep the kink sharp.
            fed = model.v0 + model.kappa * model.theta * self.maturity
            return min(
                width, max(1.5 * fed / model.xi * math.sqrt(1.05 - model.rho**2), width / 50)
            )
        return width

    def share(self, start: float, end: float) -> float:
        """That of the variance over the life which falls between two times, or a little."""
        share = (end - start) / self.maturity
        if "sigma" in self.curves:
            total = np.append(0, np.cumsum(self.profile[0] * np.diff(self.grid)))
            share = max(np.ptp(np.interp([start, end], self.grid, total)) / total[-1], share / 1e4)
        if isinstance(self.model, Heston):
            share *= min(max(self.model.v0 / self.variance(0.0), 0.2), 1)
        return share

    @property
    def steadiness(self) -> float:
        """Near one if Heston's variance hardly diffuses, so nothing smooths the value along it."""
        model = self.model
        assert isinstance(model, Heston)
        memory = min(self.maturity, 1 / max(model.kappa, 1e-300))
        return 1 / (1 + 16 * model.xi**2 * memory / max(model.v0, model.theta))

    def top_variance(self, deviations: float) -> float:
        """What Heston's variance exceeds about as rarely as a normal variable the `deviations`."""
        model = self.model
        assert isinstance(model, Heston)
        kappa = model.kappa - max(model.rho, 0) * model.xi
        scale = model.xi**2 / 4 * _decay_integral(max(kappa, -1 / self.maturity), self.maturity)
        return (
            math.sqrt(1.2 * max(model.v0, model.theta)) + 0.9 * deviations * math.sqrt(scale)
        ) ** 2

    def reach(self, deviations: float) -> float:
        """How far the log-spot gets by its randomness alone, but for rare paths."""
        variance = self.variance(self.home)
        if isinstance(self.model, Heston):
            variance = 0.6 * variance + 0.4 * self.top_variance(deviations)
            return deviations * math.sqrt(variance * self.maturity) + variance * self.maturity / 2
        return deviations * math.sqrt(variance * self.maturity)

    def walk(
        self, start: float, side: int, deviations: float, farthest: float, growth: float = 0.0
    ) -> list[float]:
        """Log-spots along a rare path through a local volatility, which ends at `farthest` from
        `start` if the spot can run away to zero or to infinity.

        Paths are weighted by the power `growth` of the spot, as the payoff weights them.
        """
        carry = max(side * (self.mean("r") - self.mean("q")) * self.maturity, 0) + self.wander
        pull, path = max(growth - 0.5, 0) if side > 0 else 0.5, [start]
        for k in range(math.ceil(deviations / _STRIDE)):
            if k * _STRIDE < _LIKELY:
                self.require_positive(path[-1])
            variance = self.variance(path[-1]) * self.maturity
            stride = min(_STRIDE, deviations - k * _STRIDE)
            stride *= math.sqrt(variance) + (carry + pull * variance) / _RARE
            if abs(path[-1] - start) + stride >= farthest:
                return [*path, start + side * farthest]
            path.append(path[-1] + side * stride)
        return path

    def explodes(self, x: float) -> bool:
        """Whether the variance still grows faster than the log-spot does, far up at x.

        By Feller's test, the discounted spot is then not a martingale but a strict local one.
        """
        return self.variance(x) > 2 * self.variance((x + self.home) / 2)

    def spot_pieces(self, ends: tuple[float, float]) -> Pieces:
        """Log-spots between which a local volatility is smooth."""
        shares = np.linspace(0, len(self.grid) - 1, 2 * _FEW_TIMES + 1)[1::2] + 0.5
        times = np.interp(shares, np.arange(len(self.grid)), self.grid)
        near = self.home, min(self.width(self.home), 1)
        return self.curves["sigma"].in_spot(ends, near, times, self.least_volatility)


def gauss_between(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights, along a new last axis."""
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + _GAUSS[0]), half * _GAUSS[1]


def _decay_integral(kappa: float, time: float) -> float:
    return -math.expm1(-kappa * time) / kappa if abs(kappa * time) > 1e-9 else time


def _with_arguments(value: MarketDatum) -> MarketDatum:
    if isinstance(value, sp.Basic) and not isinstance(value, sp.Lambda):
        return sp.Lambda(tuple(sorted(value.free_symbols, key=str)), value)
    return value


def parameters(model: Model) -> dict[str, MarketDatum]:
    """By the names that the equations use."""
    if isinstance(model, Heston):
        of_variance = {name: getattr(model, name) for name in ("kappa", "theta", "xi", "rho")}
        return of_variance | {"r": model.rate, "q": model.dividend}
    if not isinstance(model, TwoAssets):
        values = {name: _with_arguments(getattr(model, field)) for name, field in _NAMES.items()}
        if isinstance(model, Merton | Kou):
            jumps = Jumps(model)
            return values | jumps.parameters | {"compensation": jumps.compensation}
        return values | {f"{name}_shift": 0.0 for name, value in values.items() if varies(value)}
    pairs = zip(("sigma_1", "sigma_2", "q_1", "q_2"), (*model.volatilities, *model.dividends))
    return dict(pairs) | {"rho": model.correlation, "r": model.rate}
