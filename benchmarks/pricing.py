"""Time to equal accuracy beside QuantLib's finite-difference engines, and the cost of a chain."""

import itertools
import math
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import QuantLib as ql
import sympy as sp
from measuring import best, ms, require_equal, row, table

from weakform import finance
from weakform.finance import American, BlackScholes, European, Heston, Payoff, Rainbow, TwoAssets

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import quantlib_prices as quantlib  # noqa: E402

PAIR, S1, S2 = TwoAssets((0.3, 0.3), 0.3, 0.05), *sp.symbols("S1 S2")
WORSE_OF_TWO = Payoff(sp.Max(40 - sp.Min(S1, S2), 0), 0.5, american=True, strike=40)
CASES = [
    ("European call", European("call", 120, 0.5), BlackScholes(0.35, 0.02), 120, 1e-6),
    ("American put", American("put", 175, 0.25), BlackScholes(0.3, 0.04), 175, 1e-5),
    (
        "Heston call",
        European("call", 100, 1),
        Heston(0.0225, 2, 0.0225, 0.25, -0.5, 0.03),
        100,
        3e-5,
    ),
    ("Put on two assets", Rainbow("put", 40, 0.5, "max"), PAIR, (30, 30), 1e-4),
    (
        "American put, Heston",
        American("put", 10, 0.25),
        Heston(0.0625, 5, 0.16, 0.9, 0.1, 0.1),
        10,
        1e-3,
    ),
    ("American put on two assets", WORSE_OF_TWO, PAIR, (40, 40), 1e-3),
]
NEARBY = np.array([1, 0.95, 1.05])
SIZES = [round(5 * 2 ** (k / 2)) for k in range(26)]
SCHEMES = {1: ["Douglas"], 2: ["Hundsdorfer", "ModifiedCraigSneyd"]}


def on_grid(contract, model, spot, scheme, damping, steps, nodes, variances=None):
    how = damping, getattr(ql.FdmSchemeDesc, scheme)()
    if contract is WORSE_OF_TWO:
        plain = quantlib.option(American("put", 40, 0.5))
        payoff = ql.MinBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 40))
        option = ql.BasketOption(payoff, plain.exercise())
    else:
        option = quantlib.option(contract)
    if isinstance(model, TwoAssets):
        both = quantlib.processes(model, spot)
        engine = ql.Fd2dBlackScholesVanillaEngine(
            *both, model.correlation, nodes, nodes, steps, *how
        )
    elif isinstance(model, Heston):
        engine = ql.FdHestonVanillaEngine(
            quantlib.heston(model, spot), steps, nodes, variances, *how
        )
    else:
        process = quantlib.process(spot, model.volatility, model.rate, model.dividend)
        engine = ql.FdBlackScholesVanillaEngine(process, steps, nodes, *how)
    option.setPricingEngine(engine)
    return option.NPV()


searched = cache(on_grid)


def exact_value(contract, model, spot):
    """Early exercise in two dimensions has no formula, so QuantLib's grids are extrapolated."""
    early = isinstance(contract, American | Payoff)
    if isinstance(model, BlackScholes) or not early:
        return quantlib.reference(contract, model, spot)
    run = partial(searched, contract, model, spot, "ModifiedCraigSneyd", 2)
    coarse, shorter, finer = run(200, 120, 40), run(400, 120, 40), run(200, 240, 80)
    return coarse + 2 * (shorter - coarse) + 4 * (finer - coarse) / 3


def cheapest(price, axes, power, exact, tol, most):
    """Of the grids that reach `tol` at each spot in `exact`, that of least work, if that is less
    than `most`. Luck does not count: each of its finer neighbours must reach it too.
    """

    def reaches(grid):
        sizes = [SIZES[k] for k in grid]
        return all(abs(price(spot, sizes) / value - 1) <= tol for spot, value in exact.items())

    def work(grid):
        return math.prod(SIZES[k] for k in grid) * SIZES[grid[1]] ** (power - 1)

    ranges = [range(23), range(4, 23), range(10)][:axes]
    for grid in sorted((g for g in itertools.product(*ranges) if work(g) < most), key=work):
        if -12 <= grid[0] - grid[1] <= (8 if axes + power < 4 else 2) and reaches(grid):
            finer = (tuple(k + (a == axis) for a, k in enumerate(grid)) for axis in range(axes))
            if all(map(reaches, finer)):
                return [SIZES[k] for k in grid], work(grid)
    return None, most


def each_of_many(work):
    """The time of a call. Short ones are timed ten in a row, as a desk would make them."""
    count = 10 if best(work, 1)[0] < 0.03 else 1
    return best(lambda: [work() for _ in range(count)], 10, 1.5)[0] / count


def quantlib_at_its_best(contract, model, exact, tol):
    """The least time for one spot over its schemes and numbers of damping steps, and its grid."""
    found, most, plane = [], math.inf, not isinstance(model, BlackScholes)
    shape = 2 + isinstance(model, Heston), 1 + isinstance(model, TwoAssets)
    for how in itertools.product(SCHEMES[1 + plane], (0, 1) if plane else (1, 0, 2)):

        def price(spot, sizes, how=how):
            return searched(contract, model, spot, *how, *sizes)

        grid, work = cheapest(price, *shape, exact, tol, 1.2 * most)
        if grid:
            work_once = partial(on_grid, contract, model, next(iter(exact)), *how, *grid)
            found.append((each_of_many(work_once), " × ".join(map(str, grid))))
            most = min(most, work)
    return min(found)


def afresh(contract, model, spot, tol):
    """No two calls share their maturity or their rate."""
    shares = (1 + k / 1e4 for k in itertools.count(1))

    def price():
        share = next(shares)
        terms = replace(contract, maturity=contract.maturity * share)
        return finance.price(terms, replace(model, rate=model.rate * share), spot, tol=tol)

    price()
    return each_of_many(price)


def prices():
    columns = "Contract", "tol", "True error", "Time", "QuantLib (steps × nodes)", "Ratio"
    table("Option prices", *columns, "Ratio for the middle spot alone")
    for name, contract, model, spot, tol in CASES:
        spots = np.multiply.outer(NEARBY, spot)
        keys = [tuple(each) if each.ndim else each for each in spots]
        exact = {key: exact_value(contract, model, key) for key in keys}
        values = finance.price(contract, model, spots, tol=tol).value
        require_equal(name, list(exact.values()), values, tol)
        error = np.abs(values / list(exact.values()) - 1).max()
        theirs, grid = quantlib_at_its_best(contract, model, exact, tol)
        lucky, _ = quantlib_at_its_best(contract, model, {keys[0]: exact[keys[0]]}, tol)
        ours, alone = (afresh(contract, model, each, tol) for each in (spots, spot))
        times = ms(ours), f"{ms(theirs)} ({grid})", f"{theirs / ours:.1f}", f"{lucky / alone:.1f}"
        row(name, f"{tol:g}", f"{error:.0e}", *times)
    chains()


def chains():
    table("Chains", "Contract", "tol", "One strike", "100 strikes", "Ratio")
    plain, jumps = BlackScholes(0.2, 0.05), finance.Merton(0.2, 0.05, 1, -0.1, 0.15)
    heston, call, put = CASES[2][2], European("call", 100, 1), American("put", 100, 1)
    for name, contract, model, tol in [
        ("European call", call, plain, 1e-5),
        ("American put", put, plain, 1e-5),
        ("Asian call", finance.Asian("call", 100, 1), plain, 1e-5),
        ("European call, Merton", call, jumps, 1e-5),
        ("American put, Merton", put, jumps, 1e-5),
        ("European call, Heston", call, heston, 1e-5),
        ("American put, Heston", put, heston, 1e-3),
    ]:
        chain = replace(contract, strike=np.linspace(70, 130, 100))
        one, all_of_them = (afresh(each, model, 100, tol) for each in (contract, chain))
        row(name, f"{tol:g}", ms(one), ms(all_of_them), f"{all_of_them / one:.1f}")
