"""Dividends, and exercise and barriers on dates."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from exact_prices import elastic, lognormal
from fourier_prices import by_fourier
from quantlib_prices import bermudan_on_grid, with_dividends
from scipy import integrate, optimize

import weakform as wf
from weakform.finance import (
    American,
    Barrier,
    Bermudan,
    BlackScholes,
    European,
    Heston,
    Payoff,
    price,
)

S, t = sp.symbols("S t")
PLAIN = BlackScholes(0.3, 0.06)
PAYING = replace(PLAIN, cash_dividends={0.5: 7})
CALL, PUT = European("call", 100, 1), European("put", 100, 1)
WATCHED = Barrier("call", 100, 0.5, 95, "down-out", monitoring=np.arange(1, 26) / 50)


def expectation(later, time, spot, kinks=()):
    """Under the plain model, of the value that the function `later` gives after the time."""
    width = 0.3 * math.sqrt(time)
    median = spot * math.exp(0.06 * time - width**2 / 2)
    points = [min(max(math.log(kink / median) / width, -9), 9) for kink in kinks]
    total = integrate.quad(
        lambda z: later(median * math.exp(width * z)) * math.exp(-z * z / 2), -9, 9, points=points
    )
    return math.exp(-0.06 * time) * total[0] / math.sqrt(2 * math.pi)


@pytest.mark.parametrize(
    ("contract", "model", "expected", "rounding"),
    [
        (CALL, PAYING, 11.106242463, 5e-10),
        (Bermudan("put", 110, np.arange(1, 11) / 10), BlackScholes(0.2, 0.1), 10.47952, 5e-6),
        (WATCHED, BlackScholes(0.2, 0.1), 6.63156, 5e-6),
    ],
)
def test_published_prices(contract, model, expected, rounding):
    result = price(contract, model, 100)
    assert abs(result.value - expected) <= result.error + rounding <= 1e-5 * expected


def test_american_call_is_exercised_just_before_the_date():
    def waiting(spot):
        return lognormal(replace(CALL, maturity=0.5), PLAIN, spot - 7)

    critical = optimize.brentq(lambda spot: spot - 100 - waiting(spot), 100, 200)
    expected = expectation(lambda spot: max(spot - 100, waiting(spot)), 0.5, 100, [critical])
    result = price(American("call", 100, 1), PAYING, 100)
    assert abs(result.value - expected) <= result.error <= 1e-5 * expected
    times, boundary = result.exercise_boundary()
    assert list(times[np.isfinite(boundary)]) == [0.5]
    assert np.nanmax(boundary) == pytest.approx(critical, rel=1e-3)


def test_put_is_exercised_before_a_dividend_only_near_zero():
    """There, waiting yields the strike on the date. The choice lowers the bound by σ²S² / 2rK."""
    times, boundary = price(American("put", 100, 1), PAYING, 100).exercise_boundary()
    early = times < 0.25
    even = -100 * np.expm1(-0.06 * (0.5 - times[early]))
    assert boundary[early] == pytest.approx(even - 0.09 * even**2 / 12, rel=5e-3)


def test_american_put_against_quantlib():
    put, model = American("put", 100, 1), replace(PLAIN, cash_dividends={0.25: 2, 0.75: 3})
    coarse, fine = (with_dividends(put, model, 100, steps, 2000) for steps in (1440, 2880))
    assert price(put, model, 100).value == pytest.approx(2 * fine - coarse, rel=1e-5)


@pytest.mark.parametrize("spot", [3, 7, 12])
def test_spot_below_the_dividend_falls_to_zero_and_stays(spot):
    def later(spot):
        put = European("put", 5, 0.5)
        return lognormal(put, PLAIN, spot - 7) if spot > 7 else 5 * math.exp(-0.03)

    result = price(European("put", 5, 1), PAYING, spot)
    assert result.value == pytest.approx(expectation(later, 0.5, spot, [7]), rel=1e-5)


def test_american_put_on_a_spot_that_is_wiped_out():
    model = replace(PLAIN, cash_dividends={0.1: 500})
    assert price(American("put", 100, 1), model, 100).value == pytest.approx(
        100 * math.exp(-0.006), rel=1e-6
    )


def test_dividend_at_maturity_is_paid_before_the_payoff():
    model = replace(PLAIN, cash_dividends={0.1 + 0.2: 4}, proportional_dividends={0.3: 0.1})
    expected = 0.9 * lognormal(European("call", 104 / 0.9, 0.3), PLAIN, 100)
    assert price(European("call", 100, 0.3), model, 100).value == pytest.approx(expected, rel=1e-6)
    expected = lognormal(European("call", 100, 0.3), PLAIN, 100)
    assert price(American("call", 100, 0.3), model, 100).value == pytest.approx(expected, rel=1e-5)


def test_bermudan_is_exercised_after_a_dividend_of_the_same_day():
    """So the call gains nothing by it, unless it has a date just before."""
    same, before = (Bermudan("call", 100, [date, 1]) for date in (0.5, 0.5 - 1e-9))
    assert price(same, PAYING, 100).value == pytest.approx(11.106242463, rel=1e-6)
    expected = by_fourier(before, PAYING, 100)
    assert expected > 11.6 and price(before, PAYING, 100).value == pytest.approx(expected, rel=1e-6)


def test_proportional_dividends_scale_the_spot_and_late_ones_do_nothing():
    model = BlackScholes(0.3, 0.06, 0, {1.5: 50}, {0.2: 0.05, 0.9: 0.6, 2: 0.5})
    expected = lognormal(PUT, PLAIN, 100 * 0.95 * 0.4)
    assert price(PUT, model, 100).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("time", [1e-9, 1e-4, 1 - 1e-4, 1 - 1e-9])
def test_date_that_is_very_near(time):
    bermudan, model = Bermudan("put", 100, [time, 1]), replace(PLAIN, cash_dividends={time: 7})
    left = replace(PUT, maturity=1 - time)
    critical = optimize.brentq(lambda s: 100 - s - lognormal(left, PLAIN, s), 30, 100)
    expected = expectation(
        lambda s: max(100 - s, lognormal(left, PLAIN, s)), time, critical, [critical, 100]
    )
    assert price(bermudan, PLAIN, critical).value == pytest.approx(expected, rel=1e-5)
    expected = expectation(lambda s: lognormal(left, PLAIN, s - 7), time, 107, [107])
    assert price(PUT, model, 107).value == pytest.approx(expected, rel=1e-5)


def test_dates_that_are_today():
    result = price(Bermudan("put", 100, [0, 1]), PLAIN, [60, 100])
    assert result.value == pytest.approx([40, lognormal(PUT, PLAIN, 100)], rel=1e-6)
    assert result.delta == pytest.approx([-1, lognormal(PUT, PLAIN, 100, "delta")], rel=1e-5)
    contract = Barrier("call", 100, 1, 95, "down-out", 2, [0])
    expected = [2, lognormal(CALL, PLAIN, 96)]
    assert price(contract, PLAIN, [95, 96]).value == pytest.approx(expected, rel=1e-6)
    assert price(Bermudan("put", 100, [0]), PLAIN, 90).value == pytest.approx(10)


def test_spot_beyond_a_barrier_that_is_not_watched_today():
    model = BlackScholes(0.2, 0.1)
    expected = by_fourier(WATCHED, model, 94)
    assert expected > 1 and price(WATCHED, model, 94).value == pytest.approx(expected, rel=1e-6)


def test_daily_dates():
    dates = np.arange(1, 253) / 252
    for contract in (Bermudan("put", 100, dates), Barrier("put", 100, 1, 110, "up-in", 1, dates)):
        expected = by_fourier(contract, PLAIN, 105, 2**16)
        assert price(contract, PLAIN, 105).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("style", [Bermudan, Barrier, American])
def test_data_that_only_change_the_clock(style):
    """They switch on a date, too."""

    def terms(early, late):
        if style is Bermudan:
            return Bermudan("put", 100, [early, late])
        if style is American:
            return American("put", 100, late)
        return Barrier("put", 100, late, 85, "down-out", 1, [early, late])

    pace = sp.Piecewise((3, t < 0.25), (0.25, True))
    model = BlackScholes(0.3 * sp.sqrt(pace), 0.06 * pace, 0, {0.5: 4})
    expected = by_fourier(
        terms(0.75, 0.9375), replace(PLAIN, cash_dividends={0.8125: 4}), 100, 2**15
    )
    assert price(terms(0.25, 1), model, 100).value == pytest.approx(expected, rel=1e-5)


def test_dividends_under_a_local_volatility():
    model = BlackScholes(0.3 * sp.sqrt(100 / S), 0.03, cash_dividends={1: 7})
    expected = elastic(European("call", 107, 1), 100, 0.5, 0.3, 0.03)
    assert price(CALL, model, 100).value == pytest.approx(expected, rel=1e-5)
    for put in (PUT, American("put", 100, 1)):
        flat, cash = (lambda S, t: 0.3 + 0 * S), {0.5: 60}
        expected = by_fourier(put, replace(PLAIN, cash_dividends=cash), 100, 2**16)
        result = price(put, BlackScholes(flat, 0.06, cash_dividends=cash), 100)
        assert result.value == pytest.approx(expected, rel=1e-5)


def test_any_payoff_with_a_dividend():
    expected = by_fourier(CALL, PAYING, 100) + by_fourier(PUT, PAYING, 100)
    assert price(Payoff(sp.Abs(S - 100), 1), PAYING, 100).value == pytest.approx(expected, rel=1e-6)


def test_dates_under_heston():
    model, put = Heston(0.04, 1.5, 0.06, 0.4, -0.6, 0.05), Bermudan("put", 100, [0.25, 0.5, 1])
    coarse, fine = (bermudan_on_grid(put, model, 100, refinement) for refinement in (2, 4))
    assert price(put, model, 100).value == pytest.approx((4 * fine - coarse) / 3, rel=2e-5)
    steady = Heston(0.04, 1.5, 0.04, 1e-4, 0, 0.1)
    assert price(WATCHED, steady, 100).value == pytest.approx(6.63156, rel=1e-5)


def test_model_with_dividends_is_a_value():
    schedule = {0.5: 7}
    model = replace(PLAIN, cash_dividends=schedule)
    schedule.clear()
    assert {model: 1}[pickle.loads(pickle.dumps(PAYING))] == 1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: replace(PLAIN, cash_dividends={0: 1}), "only times after today"),
        (lambda: replace(PLAIN, cash_dividends={0.5: -1}), "at 0.5 must not be negative"),
        (lambda: replace(PLAIN, cash_dividends=[0.5, 1]), "must be a dict by time"),
        (lambda: replace(PLAIN, cash_dividends={"2030-01-01": 1}), "in years from today"),
        (lambda: replace(PLAIN, proportional_dividends={0.5: 2}), "fraction from 0 to below 1"),
        (lambda: Bermudan("put", 100, []), "dates must be a list"),
        (lambda: Bermudan("put", 100, 12), "dates must be a list"),
        (lambda: Bermudan("put", 100, [-0.1, 1]), "none negative"),
        (lambda: replace(WATCHED, monitoring=[0.25, 0.75]), "0.75, after the maturity 0.5"),
        (lambda: replace(WATCHED, monitoring=25), "monitoring must be a list"),
    ],
)
def test_bad_dates_are_named(attempt, message):
    with pytest.raises(wf.WeakformError, match=message):
        attempt()
