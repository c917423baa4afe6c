"""Closed forms, as references for pictures and tables. `price` never answers with them."""

from __future__ import annotations

import math

import numpy as np
from scipy import integrate
from scipy.special import log_ndtr, ndtr

from weakform.finance.contracts import Barrier, Contract, Digital, European, Rainbow
from weakform.finance.models import BlackScholes, Heston, Model, TwoAssets, drops_of, varies


def closed_form(contract: Contract, model: Model, spots: np.ndarray) -> np.ndarray | None:
    """For spots (n, assets); None where there is no formula."""
    if contract.maturity == 0:
        return None
    if isinstance(model, Heston):
        known = isinstance(contract, European) and model.xi > 0
        return np.array([_heston(contract, model, s) for s in spots[:, 0]]) if known else None  # type: ignore[arg-type]
    if isinstance(model, TwoAssets):
        known = isinstance(contract, Rainbow) and abs(model.correlation) < 1
        return np.array([_rainbow(contract, model, pair) for pair in spots]) if known else None  # type: ignore[arg-type]
    if not isinstance(model, BlackScholes) or not isinstance(
        contract, European | Digital | Barrier
    ):
        return None
    dated = drops_of(model, contract.maturity) or getattr(contract, "monitoring", None)
    if dated or any(map(varies, vars(model).values())):
        return None
    if isinstance(contract, Barrier):
        return _barrier(contract, model, spots[:, 0])
    low, high = (contract.strike, np.inf) if contract.kind == "call" else (0.0, contract.strike)
    asset, cash = _between(model, contract.maturity, spots[:, 0], low, high)
    if isinstance(contract, Digital):
        return contract.cash * cash
    return (asset - contract.strike * cash) * (1 if contract.kind == "call" else -1)


def _between(
    model: BlackScholes,
    time: float,
    spot: np.ndarray,
    low: float,
    high: float,
    log_factor: np.ndarray | float = 0.0,
) -> list[np.ndarray]:
    """Today's values of the asset and of one unit of cash, paid if the spot ends in a range."""
    width, values = model.volatility * math.sqrt(time), []
    for sign, worth in (
        (1, spot * math.exp(-model.dividend * time)),
        (-1, math.exp(-model.rate * time)),
    ):
        with np.errstate(all="ignore"):
            a, b = (
                (np.log(spot / end) + (model.rate - model.dividend) * time) / width
                + sign * width / 2
                for end in (np.float64(high), np.float64(low))
            )
            # Of the two ways to write N(b) - N(a), the one in the thin tail keeps its digits.
            a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
            chance = np.exp(log_factor + log_ndtr(b)) - np.exp(log_factor + log_ndtr(a))
        values.append(worth * chance if low < high else 0 * spot)
    return values


def _barrier(contract: Barrier, model: BlackScholes, spot: np.ndarray) -> np.ndarray:
    """By reflection in the barrier."""
    level, strike, time = contract.barrier, contract.strike, contract.maturity
    up, sign = contract.knock.startswith("up"), 1 if contract.kind == "call" else -1
    inside = np.minimum(spot, level) if up else np.maximum(spot, level)
    power = (model.rate - model.dividend) / model.volatility**2 - 0.5
    distance = np.log(level / inside)

    def surviving(low: float, high: float) -> np.ndarray:
        ends = (low, min(high, level)) if up else (max(low, level), high)
        mirrored = _between(model, time, level**2 / inside, *ends, 2 * power * distance)
        return np.array(_between(model, time, inside, *ends)) - mirrored

    asset, cash = surviving(*((strike, np.inf) if sign > 0 else (0.0, strike)))
    knock_out = sign * (asset - strike * cash)
    if contract.knock.endswith("in"):
        plain = closed_form(European(contract.kind, strike, time), model, spot[:, None])
        return plain - knock_out + contract.rebate * surviving(0.0, np.inf)[1]
    root, width = (
        np.sqrt(complex(power**2 + 2 * model.rate / model.volatility**2)),
        model.volatility * math.sqrt(time),
    )
    hits = (
        np.exp(
            (power + k * root) * distance
            + log_ndtr((-1 if up else 1) * (distance / width + k * root * width))
        )
        for k in (1, -1)
    )
    return knock_out + contract.rebate * np.real(sum(hits))


def _rainbow(contract: Rainbow, model: TwoAssets, spots: np.ndarray) -> float:
    """Given the first asset, the second is lognormal; one integral remains."""
    time, strike, rho = contract.maturity, contract.strike, model.correlation
    widths = math.sqrt(time) * np.array(model.volatilities)
    medians = spots * np.exp((model.rate - np.array(model.dividends)) * time - widths**2 / 2)
    rest = widths[1] * math.sqrt(1 - rho**2)

    def given(z: float) -> float:
        first, mean = (
            medians[0] * math.exp(widths[0] * z),
            medians[1] * math.exp(rho * widths[1] * z + rest**2 / 2),
        )

        def call(level: float) -> float:
            d = math.log(mean / level) / rest
            return mean * ndtr(d + rest / 2) - level * ndtr(d - rest / 2)

        on_max, extreme = max(first - strike, 0) + call(max(first, strike)), first + call(first)
        if contract.on == "min":
            on_max, extreme = max(first - strike, 0) + call(strike) - on_max, first + mean - extreme
        return (on_max if contract.kind == "call" else on_max - extreme + strike) * math.exp(
            -z * z / 2
        )

    reach = 9 + widths.max()
    kink = float(np.clip(math.log(strike / medians[0]) / widths[0], -reach, reach))
    total = integrate.quad(
        given, -reach, reach, points=[kink, 0], limit=400, epsabs=1e-11 * strike, full_output=True
    )[0]
    return math.exp(-model.rate * time) * total / math.sqrt(2 * math.pi)


def _heston(contract: European, model: Heston, spot: float) -> float:
    """Lewis's integral of the characteristic function."""
    time, strike, xi = contract.maturity, contract.strike, model.xi
    forward = spot * math.exp((model.rate - model.dividend) * time)

    def integrand(u: float) -> float:
        b = model.kappa - model.rho * xi * (1j * u + 0.5)
        d = np.sqrt(b * b + xi**2 * (u * u + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d * time)
        level = model.kappa * model.theta * ((b - d) * time - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = (level + model.v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2
        return np.exp(exponent + 1j * u * math.log(forward / strike)).real / (u * u + 0.25)

    total = integrate.quad(
        integrand, 0, np.inf, limit=2000, epsabs=1e-12, epsrel=1e-12, full_output=True
    )[0]
    covered = math.sqrt(forward * strike) / math.pi * total
    return math.exp(-model.rate * time) * (
        (forward if contract.kind == "call" else strike) - covered
    )
