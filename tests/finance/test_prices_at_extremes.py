"""Prices and Greeks near expiry, far from the money, at huge variance and in any units."""

import math
import random

import numpy as np
import pytest
import sympy as sp
from exact_prices import lognormal
from quantlib_prices import reference

import weakform as wf
from weakform.finance import (
    American,
    Barrier,
    BlackScholes,
    Digital,
    European,
    Heston,
    Payoff,
    Rainbow,
    TwoAssets,
    price,
)

S = sp.Symbol("S")
USUAL, WILD = BlackScholes(0.2, 0.05), BlackScholes(3, 0.05, 0.02)


@pytest.mark.parametrize(
    ("contract", "model", "spot"),
    [
        (European("call", 100, 2 / 365), BlackScholes(0.465, 0.033, 0.0135), 135.6),
        (European("call", 100, 3 / 365), BlackScholes(0.0075, -0.004), 148),
        (European("put", 100, 1e-4), BlackScholes(0.1, 0.08, 0.045), 82),
        (Digital("put", 100, 1e-3), BlackScholes(0.4, 0.1), 91),
    ],
)
def test_greeks_near_expiry_and_far_from_the_money(contract, model, spot):
    result = price(contract, model, spot)
    for name in ("delta", "theta", "rho"):
        expected = lognormal(contract, model, spot, name)
        assert getattr(result, name) == pytest.approx(expected, rel=1e-4, abs=1e-7), name
    for name in ("gamma", "vega"):
        at_the_money = abs(lognormal(contract, model, 100, name))
        expected = lognormal(contract, model, spot, name)
        assert getattr(result, name) == pytest.approx(expected, abs=1e-6 * at_the_money), name


def test_random_contracts_of_any_size_life_and_variance():
    chance, covered = random.Random("extremes"), 0

    def spread(low, high):
        return math.exp(chance.uniform(math.log(low), math.log(high)))

    for k in range(30):
        strike, time, sigma = spread(1e-6, 1e9), spread(2e-6, 100), spread(0.05, 4)
        width = min(sigma * math.sqrt(time), 1)
        spot = strike * math.exp(chance.uniform(-6, 6) * width)
        terms = chance.choice(["call", "put"]), strike, time
        contract = [
            European(*terms),
            Digital(*terms, spread(1e-3, 1e6)),
            Barrier(*terms, spot * math.exp(width), "up-in", 0.03 * strike),
        ][k % 3]
        model = BlackScholes(sigma, chance.uniform(-0.03, 0.12), chance.uniform(0, 0.08))
        result, expected = price(contract, model, spot), lognormal(contract, model, spot)
        size = getattr(contract, "cash", strike)
        assert result.value == pytest.approx(expected, rel=1e-5, abs=1e-7 * size)
        covered += abs(result.value - expected) <= result.error
        usual = {
            "delta": 1 / spot,
            "gamma": 1 / spot**2 / width,
            "theta": 1 / max(time, 1),
            "vega": width / sigma,
            "rho": time,
        }
        for name, unit in usual.items():
            assert getattr(result, name) == pytest.approx(
                lognormal(contract, model, spot, name),
                rel=1e-4,
                abs=1e-6 * unit * max(size, expected),
            ), (name, contract, model, spot)
    assert covered >= 29


@pytest.mark.parametrize(
    ("contract", "model", "spot"),
    [
        (European("call", 100, 50), WILD, 100),
        (European("call", 100, 100), BlackScholes(10, 0.05, 0.02), 100),
        (American("call", 100, 50), WILD, 100),
        (Rainbow("call", 100, 50, "max"), TwoAssets((3, 2), 0.3, 0.05, (0.02, 0.01)), (100, 90)),
    ],
)
def test_huge_variance(contract, model, spot):
    assert price(contract, model, spot).value == pytest.approx(
        reference(contract, model, spot), rel=1e-7
    )


def test_any_payoff_at_huge_variance():
    assert price(Payoff(sp.Max(S - 100, 0), 50), WILD, 100).value == pytest.approx(36.787944)


@pytest.mark.parametrize("strike", [1e-6, 1e9])
def test_digital_is_judged_by_its_cash(strike):
    digital = Digital("call", strike, 1)
    expected = lognormal(digital, USUAL, 0.7 * strike)
    for contract in (digital, Payoff(sp.Piecewise((1, strike < S), (0, True)), 1)):
        result = price(contract, USUAL, 0.7 * strike, tol=1e-8)
        assert abs(result.value - expected) <= result.error <= 1e-8 * expected


@pytest.mark.parametrize("spot", [80.74, 80.8, 80.86, 80.92, 80.98])
def test_greeks_in_the_cell_of_the_exercise_boundary(spot):
    put = American("put", 100, 1)
    below, value, above = (reference(put, USUAL, spot + step) for step in (-0.005, 0, 0.005))
    result = price(put, USUAL, spot)
    assert result.gamma == pytest.approx((below - 2 * value + above) / 0.005**2, abs=2e-4)
    assert result.delta == pytest.approx((above - below) / 0.01, abs=2e-5)
    assert -0.03 < result.theta <= 0


def test_gamma_is_positive_in_the_wings():
    call, spots = European("call", 100, 0.1), np.linspace(75, 130, 23)
    expected = [lognormal(call, USUAL, spot, "gamma") for spot in spots]
    assert price(call, USUAL, spots).gamma == pytest.approx(expected, rel=1e-3)


def test_heston_a_minute_from_expiry_is_lognormal():
    call = European("call", 100, 2e-6)
    result = price(call, Heston(0.04, 1, 0.04, 0.5, -0.5, 0.05), 100)
    assert result.value == pytest.approx(lognormal(call, USUAL, 100), abs=1e-5)
    assert result.vega == pytest.approx(lognormal(call, USUAL, 100, "vega"), rel=1e-3)


def test_greek_that_does_not_settle_says_so():
    """Microseconds from expiry, rounding swamps the curvature from which theta comes."""
    result = price(European("call", 100, 1e-12), USUAL, 150)
    with pytest.warns(wf.WeakformWarning, match="theta has not settled at the spot 150"):
        assert np.isfinite(result.theta)
