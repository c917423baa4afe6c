"""Rates, yields and volatilities that switch or change fast in time."""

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
    Barrier,
    BlackScholes,
    Digital,
    European,
    Rainbow,
    TwoAssets,
    price,
)

t = sp.Symbol("t")
CALL, HOUR, ROOT_PI = European("call", 100, 1), 1 / 8760, math.sqrt(math.pi)
DATES, RATES = np.linspace(0, 1, 25), np.random.default_rng(0).uniform(0, 0.1, 25)


def spike(width):
    """It has the integral 1."""
    return sp.exp(-(((t - 0.3) / width) ** 2)) / (width * ROOT_PI)


def box(width):
    return (sp.Heaviside(t - 0.4) - sp.Heaviside(t - 0.4 - width)) / width


@pytest.mark.parametrize(
    ("volatility", "rate", "dividend", "means"),
    [
        (
            sp.sqrt(0.04 + 0.008 * ROOT_PI * spike(0.004)),
            0.03,
            0,
            (0.04 + 0.008 * ROOT_PI, 0.03, 0),
        ),
        (sp.sqrt(0.04 + 0.01 * spike(1e-7)), 0.03, 0, (0.05, 0.03, 0)),
        (0.3 * sp.sqrt(t), 0.03, 0, (0.045, 0.03, 0)),
        (sp.Piecewise((0.2, sp.Mod(28 * t, 7) < 5), (0, True)), 0.03, 0, (0.04 * 5 / 7, 0.03, 0)),
        (sp.Piecewise((0.001, t < 0.999), (6, True)), 0.03, 0, (0.036 + 0.999e-6, 0.03, 0)),
        (0.2, 0.03, 0.02 * box(HOUR), (0.04, 0.03, 0.02)),
        (0.2, 0.03, 0.02 * box(1e-7), (0.04, 0.03, 0.02)),
        (0.2, 0.03, lambda t: 0.02 / HOUR * (0.4 < t < 0.4 + HOUR), (0.04, 0.03, 0.02)),
        (0.2, 0.01 * sp.floor(12 * t), 0, (0.04, 0.055, 0)),
        (0.2, 0.01 * sp.ceiling(12 * t), 0, (0.04, 0.065, 0)),
        (0.2, 0.1 * sp.Abs(t - 0.37), sp.Max(t - 0.9, 0), (0.04, 0.02669, 0.005)),
        (0.2, 0.1 * sp.sin(16 * sp.pi * t) ** 2, 0, (0.04, 0.05, 0)),
        (0.2, lambda t: RATES[int(24 * t)], 0, (0.04, RATES[:-1].mean(), 0)),
        (
            0.2,
            lambda t: np.interp(t, DATES, RATES),
            0,
            (0.04, np.mean(RATES[1:] + RATES[:-1]) / 2, 0),
        ),
        (0.2, lambda t: np.float32(0.03 + 0.02 * t), 0, (0.04, 0.04, 0)),
    ],
)
def test_data_act_through_their_integrals(volatility, rate, dividend, means):
    expected = lognormal(CALL, BlackScholes(math.sqrt(means[0]), *means[1:]), 100)
    result = price(CALL, BlackScholes(volatility, rate, dividend), 100)
    assert abs(result.value - expected) <= result.error <= 1e-5 * expected


def test_greeks_with_a_yield_paid_within_an_hour():
    digital, flat = Digital("put", 100, 1), BlackScholes(0.2, 0.03, 0.02)
    result = price(digital, BlackScholes(0.2, 0.03, 0.02 * box(HOUR)), 100)
    for name in ("delta", "gamma", "vega", "rho"):
        assert getattr(result, name) == pytest.approx(lognormal(digital, flat, 100, name), rel=1e-4)
    # No yield is paid today.
    theta = lognormal(digital, flat, 100, "theta") - 2 * lognormal(digital, flat, 100, "delta")
    assert result.theta == pytest.approx(theta, rel=1e-4)


@pytest.mark.parametrize("pulse", [spike(1e-3), box(HOUR)])
@pytest.mark.parametrize(
    "contract", [Barrier("call", 100, 1, 90, "down-out", 2), American("put", 100, 1)]
)
def test_a_pulse_in_all_data_only_speeds_up_the_clock(contract, pulse):
    pace = 1 + pulse / 2
    result = price(contract, BlackScholes(0.2 * sp.sqrt(pace), 0.05 * pace), 100)
    expected = reference(replace(contract, maturity=1.5), BlackScholes(0.2, 0.05), 100)
    assert abs(result.value - expected) <= result.error <= 1e-5 * expected


def test_american_call_with_a_dividend_paid_within_an_hour():
    """Just before the dividend, the holder takes the payoff or keeps a European call."""
    model, later = BlackScholes(0.2, 0.05), European("call", 100, 0.6)
    z = np.linspace(-7, 7, 1401)
    spots = 100 * np.exp(0.03 * 0.4 + 0.2 * math.sqrt(0.4) * z)
    kept = [reference(later, model, spot * math.exp(-0.05)) for spot in spots]
    expected = math.exp(-0.02) * np.average(
        np.maximum(spots - 100, kept), weights=np.exp(-z * z / 2)
    )
    result = price(
        American("call", 100, 1), replace(model, dividend=0.05 * box(HOUR)), 100, tol=1e-4
    )
    assert abs(result.value - expected) <= result.error <= 1e-4 * expected


def test_result_says_how_often_a_callable_was_read():
    result = price(CALL, BlackScholes(0.2, lambda t: 0.03, 0.01 * t), 100)
    assert len(result.notes) == 1
    assert "The rate is a callable, and was read every 29.9 minutes" in repr(result)
    assert price(CALL, BlackScholes(0.2, 0.03 * t), 100).notes == ()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (BlackScholes(0.1 * t**-0.4, 0.03), "volatility is unbounded .* near t = 0"),
        (BlackScholes(0.2, 0.03 * sp.sign(sp.sin(1e6 * t))), "rate .* changes too often"),
        (BlackScholes(0.2, 0, lambda t: 1.0 * (abs(t - 0.5) < 1e-5)), "pulse at t = 0.49999"),
    ],
)
def test_data_that_cannot_be_followed_say_where(model, words):
    with pytest.warns(wf.WeakformWarning, match=words):
        price(CALL, model, 100)


def test_volatility_that_is_negative_for_a_moment_is_refused():
    with pytest.raises(wf.WeakformError, match="volatility must be positive.* t = 0.3"):
        price(CALL, BlackScholes(0.2 - 1e-5 * spike(1e-5), 0.03), 100)


def test_warning_of_the_solver_reaches_the_user(monkeypatch):
    solve = wf.Solver.solve

    def complaining(*arguments, **options):
        wf.errors.warn("Something is amiss.")
        return solve(*arguments, **options)

    monkeypatch.setattr(wf.Solver, "solve", complaining)
    with pytest.warns(wf.WeakformWarning, match="Something is amiss") as caught:
        price(Rainbow("put", 40, 0.5, "max"), TwoAssets((0.3, 0.3), 0.3, 0.05), (30, 30))
    assert len(caught) == 1


@pytest.mark.parametrize("kind", ["call", "put"])
def test_american_with_a_large_yield_within_an_hour(kind):
    hour, contract = 1 / 8760, American(kind, 100, 1)
    paid = sp.Piecewise((0.3 / hour, (t > 0.4) & (t < 0.4 + hour)), (0, True))
    at_once = BlackScholes(0.2, 0.03, proportional_dividends={0.4: 1 - math.exp(-0.3)})
    assert price(contract, BlackScholes(0.2, 0.03, paid), 100, tol=1e-4).value == pytest.approx(
        by_fourier(contract, at_once, 100, 2**14), rel=1e-4
    )
