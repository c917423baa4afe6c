"""Option prices and Greeks to a stated tolerance, by generated finite element solvers."""

from weakform.finance.contracts import (
    American,
    Asian,
    Barrier,
    Bermudan,
    Digital,
    DoubleBarrier,
    European,
    Payoff,
    Rainbow,
)
from weakform.finance.implied import implied_volatility
from weakform.finance.models import BlackScholes, Heston, Kou, Merton, TwoAssets
from weakform.finance.pricing import price

__all__ = [
    "American",
    "Asian",
    "Barrier",
    "Bermudan",
    "BlackScholes",
    "Digital",
    "DoubleBarrier",
    "European",
    "Heston",
    "Kou",
    "Merton",
    "Payoff",
    "Rainbow",
    "TwoAssets",
    "implied_volatility",
    "price",
]
