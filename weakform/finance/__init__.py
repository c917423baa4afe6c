"""Option prices and Greeks to a stated tolerance, by generated finite element solvers."""

from weakform.finance.contracts import American, Barrier, Digital, European, Payoff, Rainbow
from weakform.finance.models import BlackScholes, Heston, TwoAssets
from weakform.finance.pricing import price

__all__ = [
    "American",
    "Barrier",
    "BlackScholes",
    "Digital",
    "European",
    "Heston",
    "Payoff",
    "Rainbow",
    "TwoAssets",
    "price",
]
