"""Every contract under every model: priced, or refused by name."""

import itertools
import math
import re
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from exact_prices import kou_barrier, lognormal
from fourier_prices import by_fourier

import weakform as wf
from weakform import finance
from weakform.finance import Asian, BlackScholes, DoubleBarrier, European, Heston, Kou, price

S, S1, S2, t = sp.symbols("S S1 S2 t")
MODELS = {
    "`BlackScholes`": BlackScholes(0.2, 0.05),
    "with dividends on dates": BlackScholes(0.2, 0.05, 0, {0.3: 2}, {0.6: 0.01}),
    "with a volatility of `S`": BlackScholes(0.2 * (100 / S) ** 0.25, 0.05),
    "`Merton`": finance.Merton(0.2, 0.05, 1, -0.1, 0.15),
    "`Kou`": Kou(0.2, 0.05, 1, 0.4, 10, 5),
    "`Heston`": Heston(0.04, 2, 0.04, 0.3, -0.5, 0.05),
    "`TwoAssets`": finance.TwoAssets((0.2, 0.3), 0.3, 0.05),
}
CONTRACTS = {
    "`European`": European("put", 100, 1),
    "`American`": finance.American("put", 100, 1),
    "`Bermudan`": finance.Bermudan("put", 100, [0.5, 1]),
    "`Digital`": finance.Digital("put", 100, 1),
    "`Barrier`": finance.Barrier("put", 100, 1, 120, "up-out", 1),
    "`Barrier` on dates": finance.Barrier("call", 100, 1, 90, "down-out", 1, [0.5, 1]),
    "`DoubleBarrier`": DoubleBarrier("put", 100, 1, 70, 130),
    "`Asian`": Asian("put", 100, 1),
    "`Payoff`": finance.Payoff(sp.Abs(S - 100), 1),
    "`Rainbow`": finance.Rainbow("put", 100, 1, "max"),
}


def table():
    lines = (Path(__file__).parents[2] / "docs/pricing.md").read_text().splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line[:1] == "|"]
    head = next(row for row in rows if row[1:] == list(MODELS))
    return {
        (row[0], model): cell
        for row in rows
        if len(row) == len(head)
        for model, cell in zip(head, row)
    }


@pytest.mark.parametrize(("name", "model_name"), [*itertools.product(CONTRACTS, MODELS)])
def test_pair_is_as_the_manual_says(name, model_name):
    """The whole runtime solves the price's problem to the same value."""
    contract, model, two = CONTRACTS[name], MODELS[model_name], model_name == "`TwoAssets`"
    if two and name == "`Payoff`":
        contract = finance.Payoff(sp.Max(100 - sp.Min(S1, S2), 0), 1, american=True)
    if table()[name, model_name] == "no":
        named = f"{type(contract).__name__} cannot be priced with the model {type(model).__name__}"
        with pytest.raises(wf.WeakformError, match=re.escape(named)):
            price(contract, model, (100, 100) if two else 100)
        return
    assert table()[name, model_name] == "yes"
    result = price(contract, model, (100, 100) if two else 100, tol=1e-2)
    solved = result._first
    point = [*solved.speeds, *([model.v0] if isinstance(model, Heston) else [])]
    value = result.solution(*point) * solved.leg.equation.weights(point)
    assert value == pytest.approx(result.value, rel=1e-3)


@pytest.mark.parametrize(
    ("contract", "model", "spot", "expected"),
    [
        (DoubleBarrier("call", 100, 0.25, 80, 120), BlackScholes(0.25, 0.1), 100, 2.638712883),
        (Asian("call", 2, 1), BlackScholes(0.1, 0.02), 2, 0.0559860415),
        (Asian("call", 2, 1), BlackScholes(0.5, 0.05), 2, 0.2464156905),
    ],
)
def test_published_prices(contract, model, spot, expected):
    result = price(contract, model, spot)
    assert abs(result.value - expected) <= result.error <= 1e-5 * expected


def test_double_barrier_at_and_beyond_its_ends():
    model, spots = BlackScholes(0.25, 0.1), [70, 80, 120, 130]
    assert (price(DoubleBarrier("put", 100, 1, 80, 120), model, spots).value == 0).all()
    expected = [lognormal(European("put", 100, 1), model, spot) for spot in spots]
    knock_in = price(DoubleBarrier("put", 100, 1, 80, 120, "in"), model, spots)
    assert knock_in.value == pytest.approx(expected, rel=1e-6)
    with pytest.raises(wf.WeakformError, match="lower, 120, must be below upper, 80"):
        DoubleBarrier("put", 100, 1, 120, 80)


@pytest.mark.parametrize(("lower", "upper"), [(99.9, 100.1), (1e-6, 1e9), (90, 1e30)])
def test_corridor_of_any_width(lower, upper):
    contract = DoubleBarrier("call", 95, 1, lower, upper)
    expected = kou_barrier(contract, Kou(0.2, 0.05, 0, 0.5, 3, 3), 100)
    result = price(contract, BlackScholes(0.2, 0.05), 100)
    assert result.value == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_double_barrier_under_a_steady_variance():
    result = price(
        DoubleBarrier("call", 100, 0.25, 80, 120), Heston(0.0625, 1, 0.0625, 1e-4, 0, 0.1), 100
    )
    assert result.value == pytest.approx(2.638712883, rel=1e-5)


@pytest.mark.parametrize("rate", [0.03, 0.02 + 0.05 * t, sp.Piecewise((0, t < 0.3), (0.1, True))])
def test_parity_of_asians_under_any_rate(rate):
    model, spots = BlackScholes(0.2 + 0.1 * t, rate, 0.03), np.array([20, 100, 500])
    times = np.linspace(0, 1, 100_001)
    middles = (times[1:] + times[:-1]) / 2
    accrued = np.append(0, np.cumsum(sp.lambdify(t, rate)(middles) + 0 * middles)) / 1e5
    growth = np.exp(accrued - 0.03 * times)
    forward = math.exp(-accrued[-1]) * (spots * (growth[1:] + growth[:-1]).mean() / 2 - 100)
    call, put = (price(Asian(kind, 100, 1), model, spots).value for kind in ("call", "put"))
    assert call - put == pytest.approx(forward, abs=1e-5)


def test_asian_under_a_volatility_that_pauses():
    """With no volatility after the first minutes, nor any carry, the mean is known by then."""
    paused = BlackScholes(sp.Piecewise((3, t < 1e-5), (0, True)), 0.0)
    expected = lognormal(European("call", 100, 1e-5), BlackScholes(3, 0), 100)
    assert price(Asian("call", 100, 1), paused, 100).value == pytest.approx(expected, rel=2e-5)


def test_theta_of_an_asian_lets_the_average_accrue():
    model = BlackScholes(0.3, 0.05)

    def after(lapse):
        rest = Asian("call", (105 - 100 * lapse) / (1 - lapse), 1 - lapse)
        return (1 - lapse) * by_fourier(rest, model, 100, 2**14)

    expected = (after(2e-3) - after(-2e-3)) / 4e-3
    assert price(Asian("call", 105, 1), model, 100).theta == pytest.approx(expected, rel=1e-4)


def test_pictures_of_contracts_with_dates_and_jumps():
    result = price(CONTRACTS["`Barrier` on dates"], MODELS["`Merton`"], 100, tol=1e-3)
    assert result.plot().get_zlabel() == "$V$"
    with pytest.raises(wf.WeakformError, match="no closed form"):
        price(CONTRACTS["`Bermudan`"], MODELS["`BlackScholes`"], 100).plot("error")
    with pytest.raises(wf.WeakformError, match="depends on the average"):
        price(CONTRACTS["`Asian`"], MODELS["`BlackScholes`"], 100).plot()


def test_asian_at_a_huge_variance():
    """By Geman and Yor's Laplace transform, for S = K = 100, σ = 2, r = 0.05 and T = 30."""
    nu, clock = 2 * 0.05 / 4 - 1, 30

    def transform(s):
        mu = mp.sqrt(2 * s + nu**2)
        a, b = (mu - nu) / 2 - 1, (mu + nu) / 2 + 2
        kummer = mp.gamma(b) / mp.gamma(mu + 1) * mp.hyp1f1(a, mu + 1, -1 / (2 * clock))
        return (2 * clock) ** -a * kummer / (s * (s - 2 - 2 * nu))

    with mp.workdps(40):
        expected = math.exp(-1.5) * 100 / clock * float(mp.invertlaplace(transform, clock))
    result = price(Asian("call", 100, 30), BlackScholes(2, 0.05), 100)
    assert result.value == pytest.approx(expected, rel=1e-6)
