"""Time to equal accuracy beside QuantLib's finite-difference engines."""

import itertools
import sys
from pathlib import Path

import QuantLib as ql
from measuring import best, ms, require_equal, row, table

from weakform import finance

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import quantlib_prices as quantlib  # noqa: E402

CASES = [
    (
        "European call",
        finance.European("call", 120, 0.5),
        finance.BlackScholes(0.35, 0.02),
        120,
        1e-6,
    ),
    (
        "American put",
        finance.American("put", 175, 0.25),
        finance.BlackScholes(0.3, 0.04),
        175,
        1e-5,
    ),
    (
        "Put on two assets",
        finance.Rainbow("put", 40, 0.5, "max"),
        finance.TwoAssets((0.3, 0.3), 0.3, 0.05),
        (30, 30),
        3e-5,
    ),
    (
        "Heston call",
        finance.European("call", 100, 1),
        finance.Heston(0.0225, 2, 0.0225, 0.25, -0.5, 0.03),
        100,
        3e-5,
    ),
]


def on_grid(contract, model, spot, steps, nodes):
    option = quantlib.option(contract)
    if isinstance(model, finance.TwoAssets):
        engine = ql.Fd2dBlackScholesVanillaEngine(
            *quantlib.processes(model, spot), model.correlation, nodes, nodes, steps
        )
    elif isinstance(model, finance.Heston):
        engine = ql.FdHestonVanillaEngine(
            quantlib.heston(model, spot), steps, nodes, max(nodes // 4, 10)
        )
    else:
        process = quantlib.process(spot, model.volatility, model.rate, model.dividend)
        engine = ql.FdBlackScholesVanillaEngine(process, steps, nodes)
    option.setPricingEngine(engine)
    return option.NPV()


def cheapest(contract, model, spot, exact, tol):
    """The grid of least work that reaches `tol`, as does the next finer one: luck does not
    count.
    """
    sizes, power = (
        [round(12.5 * 2 ** (k / 2)) for k in range(24)],
        1 if isinstance(model, finance.BlackScholes) else 2,
    )
    errors = {}

    def reaches(i, j):
        if (i, j) not in errors:
            errors[i, j] = abs(on_grid(contract, model, spot, sizes[i], sizes[j]) / exact - 1)
        return errors[i, j] <= tol

    pairs = [
        (i, j)
        for i, j in itertools.product(range(23), range(4, 23))
        if j - (10 if power == 1 else 6) <= i <= j + 8 * (power == 1)
    ]
    for i, j in sorted(pairs, key=lambda pair: sizes[pair[0]] * sizes[pair[1]] ** power):
        if reaches(i, j) and reaches(i + 1, j) and reaches(i, j + 1):
            return sizes[i], sizes[j]
    raise SystemExit("QuantLib does not reach the accuracy.")


def prices():
    table(
        "Option prices",
        "Contract",
        "tol",
        "True error",
        "Time",
        "QuantLib (steps × nodes)",
        "Ratio",
        "Ratio with a new maturity each time",
    )
    for name, contract, model, spot, tol in CASES:
        exact = quantlib.reference(contract, model, spot)
        finance.price(contract, model, spot, tol=tol)
        seconds, result = best(
            lambda c=contract, m=model, s=spot, t=tol: finance.price(c, m, s, tol=t), 30, 2.0
        )
        require_equal(name, exact, result.value, tol)
        varied = (
            type(contract)(**{**vars(contract), "maturity": contract.maturity * (1 + k / 1e4)})
            for k in itertools.count(1)
        )
        fresh = best(
            lambda c=varied, m=model, s=spot, t=tol: finance.price(next(c), m, s, tol=t), 30, 2.0
        )[0]
        steps, nodes = cheapest(contract, model, spot, exact, tol)
        theirs = best(lambda given=(contract, model, spot, steps, nodes): on_grid(*given), 5, 2.0)[
            0
        ]
        row(
            name,
            f"{tol:g}",
            f"{abs(result.value / exact - 1):.0e}",
            ms(seconds),
            f"{ms(theirs)} ({steps} × {nodes})",
            f"{theirs / seconds:.1f}",
            f"{theirs / fresh:.1f}",
        )
