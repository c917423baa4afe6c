"""The jumps of a model as numbers: how far they carry the log-spot, and where they land."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from weakform.finance.models import Kou, Merton

_NARROWEST = 1e-6
"""Jumps of one size get this deviation, whose variance is lost in rounding."""
_SHARES = np.append(np.geomspace(1e-4, 0.5, 24), 1 - np.geomspace(0.4, 1e-3, 12))
_RARE = 1e-9
_MOST_ECHOES = 200


@dataclass(frozen=True)
class Jumps:
    """Of the log-spot."""

    model: Merton | Kou

    @cached_property
    def parameters(self) -> dict[str, float]:
        """By the names that the equations use."""
        model = self.model
        if isinstance(model, Merton):
            own = {"mu": model.jump_mean, "delta": max(model.jump_deviation, _NARROWEST)}
        else:
            own = {"p": model.up_probability, "eta_up": model.up_rate, "eta_down": model.down_rate}
        return own | {"lambda": model.intensity}

    def moment(self, power: float | np.ndarray) -> np.ndarray:
        """The mean of the factor by which the spot jumps, to a power."""
        model, power = self.model, np.asarray(power, dtype=float)
        with np.errstate(all="ignore"):
            if isinstance(model, Merton):
                return np.exp(power * model.jump_mean + (power * model.jump_deviation) ** 2 / 2)
            up, down, chance = model.up_rate, model.down_rate, model.up_probability
            found = chance * up / (up - power) + (1 - chance) * down / (down + power)
        return np.where((power < up) & (power > -down), found, np.inf)

    @cached_property
    def compensation(self) -> float:
        """The drift that offsets them."""
        return -self.model.intensity * float(self.moment(1) - 1)

    def rate(self, growth: float) -> float:
        """How often they come, to a payoff that grows by this power of the spot."""
        return self.model.intensity * max(float(self.moment(growth)), 1)

    def bulk(self, time: float) -> tuple[float, float]:
        """The mean and the deviation of their sum."""
        model, count = self.model, self.model.intensity * time
        if isinstance(model, Merton):
            mean, square = model.jump_mean, model.jump_mean**2 + model.jump_deviation**2
        else:
            up, down = (
                model.up_probability / model.up_rate,
                (1 - model.up_probability) / model.down_rate,
            )
            mean, square = up - down, 2 * (up / model.up_rate + down / model.down_rate)
        return count * mean, math.sqrt(count * square)

    def reach(
        self, side: int, time: float, drift: float, growth: float, deviations: float
    ) -> float:
        """How far the log-spot gets on one side, but for paths as rare as normal `deviations`.

        That is Chernoff's bound, with paths weighted by the power `growth` of the spot.
        """
        model, variance = self.model, self.model.volatility**2
        largest = 2 * deviations / math.sqrt(variance * time)
        if isinstance(model, Kou):
            largest = min(largest, model.up_rate - growth if side > 0 else model.down_rate + growth)
        powers = largest * _SHARES
        jumped = self.moment(growth + side * powers) - self.moment(growth)
        rates = side * powers * (drift + growth * variance) + powers**2 * variance / 2
        rates += model.intensity * np.minimum(jumped, 1e200)
        return float(((time * np.maximum(rates, 0) + deviations**2 / 2) / powers).min())

    def echoes(self, time: float) -> list[tuple[float, float]]:
        """Where jumps of nearly one size repeat a kink, and by how much they spread it there."""
        model = self.model
        if not isinstance(model, Merton) or not model.intensity:
            return []
        counts = np.arange(1, _MOST_ECHOES + 1)
        counts = counts[special.gammainc(counts, self.rate(1) * time) > _RARE]
        spreads = np.sqrt(counts) * model.jump_deviation
        apart = np.hypot(spreads, model.volatility * math.sqrt(time)) < 1.5 * abs(model.jump_mean)
        return list(zip(-model.jump_mean * counts[apart], spreads[apart]))

    @cached_property
    def cuts(self) -> np.ndarray:
        """Sizes between which the density is close to a polynomial. It is nothing beyond them."""
        model, values = self.model, self.parameters
        if isinstance(model, Merton):
            return values["mu"] + values["delta"] * np.arange(-9, 10 + values["delta"])
        decays = np.append(0, np.geomspace(0.25, 40, 20))
        up = np.union1d(decays / model.up_rate, np.minimum(decays / (model.up_rate - 1), 500))
        return np.union1d(-decays / model.down_rate, up)

    def density(self, z: np.ndarray) -> np.ndarray:
        model, values = self.model, self.parameters
        if isinstance(model, Merton):
            scaled = (z - values["mu"]) / values["delta"]
            return np.exp(-(scaled**2) / 2) / (values["delta"] * math.sqrt(2 * math.pi))
        chances = np.where(z > 0, model.up_probability, 1 - model.up_probability)
        rates = np.where(z > 0, model.up_rate, model.down_rate)
        return chances * rates * np.exp(-rates * np.abs(z))
