"""The bounds of no arbitrage on a call or a put: its value with no volatility, and with endless."""

from __future__ import annotations

import numpy as np

from weakform.finance.contracts import American, Asian, Bermudan, European
from weakform.finance.market import Market, gauss_between
from weakform.finance.problems.dates import dates_of

Convex = European | American | Bermudan | Asian
"""The contracts whose value rises with the volatility."""

_TIMES = 4096
"""At so many times an American's holder is offered to exercise."""


def bounds_of(
    contract: Convex, market: Market, strikes: np.ndarray, spots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper one for each strike and spot."""
    sign, maturity = 1 if contract.kind == "call" else -1, contract.maturity
    if isinstance(contract, Asian):
        nodes, weights = gauss_between(market.grid[:-1], market.grid[1:])
        mean = (_growth(market, nodes) * weights).sum() / maturity * spots
        discount = _discount(market, maturity)
        lowest = discount * np.maximum(sign * (mean - strikes), 0)
        return lowest, discount * (mean if sign > 0 else strikes)
    dates = [date for date in dates_of(contract, market.model, 1.0, False)[::-1] if date.drops]
    times = np.array(contract.dates if isinstance(contract, Bermudan) else [maturity])
    if isinstance(contract, American):
        beside = [date.time * side for date in dates for side in (1 - 1e-11, 1)]
        times = np.union1d(np.linspace(0, maturity, _TIMES), [*market.edges, *beside])
    # The forward is the growth times a share of the spot, less the dividends' value today.
    kept, paid = np.ones(len(times)), np.zeros(len(times))
    for date in dates:
        later = times >= date.time * (1 - 1e-12)
        kept[later] *= 1 - date.fraction
        paid[later] = paid[later] * (1 - date.fraction) + date.cash / _growth(market, date.time)
    growth, discount = _growth(market, times), _discount(market, times)
    forwards = growth * np.maximum(kept * spots[:, None] - paid, 0)
    lowest = (discount * np.maximum(sign * (forwards - strikes[:, None]), 0)).max(axis=1)
    if sign < 0:
        return lowest, strikes * discount.max()
    return lowest, spots * (discount * growth * kept).max()


def _discount(market: Market, times: float | np.ndarray) -> np.ndarray:
    return np.exp(market.accrued("r", times) - market.accrued("r", 0.0))


def _growth(market: Market, times: float | np.ndarray) -> np.ndarray:
    """Of the forward, between dividends."""
    return np.exp(market.accrued("q", times) - market.accrued("q", 0.0)) / _discount(market, times)
