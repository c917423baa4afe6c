"""The volatility that a price implies."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from exact_prices import lognormal
from fourier_prices import by_fourier
from quantlib_prices import reference

import weakform as wf
from weakform.finance import (
    American,
    Asian,
    Barrier,
    Bermudan,
    BlackScholes,
    European,
    Heston,
    Merton,
    implied_volatility,
)

ANY, CALL, PUT = BlackScholes(0.9, 0.05), European("call", 100, 1), American("put", 100, 1)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_table_of_europeans(kind):
    strikes, sigmas = np.array([60, 100, 150]), np.array([[0.15], [0.4], [4]])
    values = [
        [lognormal(European(kind, k, 2), BlackScholes(s, 0.05, 0.02), 100) for k in strikes]
        for s in sigmas[:, 0]
    ]
    found = implied_volatility(values, European(kind, strikes, 2), replace(ANY, dividend=0.02), 100)
    assert found == pytest.approx(sigmas + 0 * strikes, rel=1e-10)


def test_price_far_out_of_the_money():
    value = lognormal(CALL, BlackScholes(0.1, 0.05), 30)
    assert value < 1e-25 and implied_volatility(value, CALL, ANY, 30) == pytest.approx(0.1)


def test_americans():
    sigmas, spots = [0.05, 0.3, 2.0], [100, 80, 120]
    values = [reference(PUT, replace(ANY, volatility=s), spot) for s, spot in zip(sigmas, spots)]
    assert implied_volatility(values, PUT, ANY, spots) == pytest.approx(sigmas, rel=1e-5)


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (CALL, BlackScholes(0.3, 0.06, cash_dividends={0.5: 7})),
        (CALL, BlackScholes(0.3, 0.06, proportional_dividends={0.5: 0.07})),
        (American("call", 90, 1), BlackScholes(0.3, 0.06, 0, {0.5: 7}, {0.2: 0.01})),
        (Bermudan("put", 110, [0.5, 1]), BlackScholes(0.3, 0.1)),
        (Asian("put", 100, 1), BlackScholes(0.3, -0.01)),
        (CALL, Merton(0.3, 0.05, 1, -0.1, 0.15)),
    ],
)
def test_dividends_and_jumps_stay(contract, model):
    value = by_fourier(contract, model, 100, 2**15)
    found = implied_volatility(value, contract, replace(model, volatility=0.01), 100)
    assert isinstance(found, float) and found == pytest.approx(0.3, rel=1e-5)


def test_volatility_of_any_model_gives_way_to_a_flat_one():
    S, t = sp.symbols("S t")
    for model in (BlackScholes(20 / S, 0.1 * t), Heston(0.1, 1, 0.1, 0.5, -0.5, 0.05)):
        assert implied_volatility(10.450583572, CALL, model, 100) == pytest.approx(0.2, rel=1e-8)


@pytest.mark.parametrize(
    ("value", "contract", "model", "side", "bound"),
    [
        (4, CALL, ANY, "below the lower", 100 - 100 * math.exp(-0.05)),
        (101, CALL, replace(ANY, dividend=0.02), "upper", 100 * math.exp(-0.02)),
        (96, European("put", 100, 1), ANY, "upper", 100 * math.exp(-0.05)),
        (-1, European("put", 100, 1), ANY, "lower", 0),
        (100, PUT, ANY, "upper", 100),
        (19, American("put", 120, 1), ANY, "lower", 20),
        (20, American("put", 120, 1), ANY, "at the lower", 20),
        (17, Bermudan("put", 120, [0.5, 1]), ANY, "lower", 120 * math.exp(-0.025) - 100),
        (1, Asian("call", 90, 1), ANY, "lower", math.exp(-0.05) * (2000 * math.expm1(0.05) - 90)),
        (
            21,
            American("call", 80, 1),
            replace(ANY, cash_dividends={0.5: 7}),
            "lower",
            100 - 80 * math.exp(-0.025),
        ),
    ],
)
def test_price_outside_the_bounds_gets_the_bound(value, contract, model, side, bound):
    with pytest.raises(wf.WeakformError, match=f"{side} bound of no arbitrage, {bound:.10g},"):
        implied_volatility(value, contract, model, 100)


def test_entry_of_an_array_is_named():
    with pytest.raises(wf.WeakformError, match=r"200 at \[1\], with the strike 110 .* 1 more"):
        implied_volatility([10, 200, 0], European("call", [100, 110, 120], 1), ANY, 100)


def test_price_that_hardly_tells_the_volatility():
    with pytest.warns(wf.WeakformWarning, match="hardly depends on the volatility"):
        implied_volatility(100 - math.exp(-0.05) + 1e-13, European("call", 1, 1), ANY, 100)
    with pytest.warns(wf.WeakformWarning, match="hardly depends on the volatility"):
        implied_volatility(1e-12, American("put", 50, 0.1), ANY, 100)


@pytest.mark.parametrize(
    ("value", "contract", "model", "message"),
    [
        (5, Barrier("call", 100, 1, 130, "up-out"), ANY, "A Barrier has no implied volatility"),
        (5, European("call", 90, 0), ANY, "has expired"),
        (math.nan, CALL, ANY, "value must be a finite number"),
        (6, CALL, Merton(0.2, 0.05, 1, -0.1, 0.15), "even the volatility .* gives 9"),
    ],
)
def test_refusals(value, contract, model, message):
    with pytest.raises(wf.WeakformError, match=message):
        implied_volatility(value, contract, model, 100)
