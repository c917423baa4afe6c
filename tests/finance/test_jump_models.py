"""Merton's and Kou's models."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from exact_prices import lognormal
from fourier_prices import by_fourier

import weakform as wf
from weakform.finance import (
    American,
    Barrier,
    BlackScholes,
    Digital,
    European,
    Kou,
    Merton,
    Payoff,
    price,
)

S = sp.Symbol("S")
MERTON, KOU = Merton(0.2, 0.05, 1, -0.1, 0.15), Kou(0.15, 0.05, 0.1, 0.3445, 3.0465, 3.0775)
CALL, SPOTS = European("call", 100, 1), [90, 100, 110]


def series(contract, model, spot):
    """Merton's: given the number of jumps, the spot is lognormal."""
    time, size = contract.maturity, model.jump_mean + model.jump_deviation**2 / 2
    count, total = model.intensity * time, 0
    for n in range(round(30 + 2 * count)):
        sigma = math.sqrt(model.volatility**2 + n * model.jump_deviation**2 / time)
        moved = spot * math.exp(n * size - count * math.expm1(size))
        chance = math.exp(n * math.log(count) - count - math.lgamma(n + 1))
        total += chance * lognormal(
            contract, BlackScholes(sigma, model.rate, model.dividend), moved
        )
    return total


@pytest.mark.parametrize(
    ("contract", "model", "expected", "rounding"),
    [
        (CALL, MERTON, [7.059645483, 12.761288594, 19.910850882], 5e-10),
        (European("call", 100, 0.25), KOU, [0.672677332, 3.973478850, 11.794582990], 5e-10),
        (American("put", 100, 0.25), KOU, [10.005071, 2.807879, 0.561876], 5e-7),
    ],
)
def test_published_prices(contract, model, expected, rounding):
    result = price(contract, model, SPOTS)
    assert (np.abs(result.value - expected) <= result.error + rounding).all()
    assert (result.error <= 1e-5 * np.maximum(expected, 1)).all()


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (CALL, Merton(0.05, 0.05, 2, -0.3, 0)),
        (Digital("put", 100, 1), Merton(0.02, 0.01, 1, 0.2, 1e-4)),
        (CALL, Merton(0.1, 0.05, 150, -0.01, 0.02)),
        (CALL, Merton(0.2, 0.05, 0.05, -5, 0.1)),
        (European("put", 100, 1e-5), MERTON),
        (European("call", 100, 60), replace(MERTON, volatility=1.5)),
        (CALL, Merton(0.2, -0.02, 0.5, 0.5, 1.2)),
    ],
    ids=["one size", "narrow", "frequent", "ruin", "minutes", "decades", "huge"],
)
def test_extreme_jumps_against_the_series(contract, model):
    size = getattr(contract, "cash", 100)
    expected = series(contract, model, 103)
    assert price(contract, model, 103).value == pytest.approx(expected, rel=1e-5, abs=1e-7 * size)


@pytest.mark.parametrize("model", [replace(MERTON, intensity=0), replace(KOU, intensity=0)])
def test_without_jumps(model):
    expected = lognormal(CALL, BlackScholes(model.volatility, 0.05), 100)
    assert price(CALL, model, 100).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "model",
    [Kou(0.2, 0.05, 1, 0.3, 1.2, 0.5), Kou(0.2, 0.05, 3, 1, 9, 4), Kou(0.2, 0.05, 3, 0, 2, 400)],
)
def test_heavy_and_one_sided_tails(model):
    call, put = (price(European(kind, 100, 1), model, 100).value for kind in ("call", "put"))
    assert call - put == pytest.approx(100 - 100 * math.exp(-0.05), abs=1e-5 * call)
    assert put == pytest.approx(by_fourier(European("put", 100, 1), model, 100, 2**19), rel=1e-5)


def test_barrier_that_jumps_can_cross():
    contract = Barrier("call", 100, 1, 80, "down-out", 3)
    expected = by_fourier(contract, MERTON, 100, 2**15)
    assert price(contract, MERTON, 100).value == pytest.approx(expected, rel=1e-5)


def test_any_payoff():
    square = 2 * (0.05 - math.expm1(-0.1 + 0.15**2 / 2)) + 0.04 + math.expm1(-0.2 + 2 * 0.15**2)
    assert price(Payoff(S**2, 1), MERTON, 100).value == pytest.approx(
        1e4 * math.exp(square - 0.05), rel=1e-5
    )
    put = Payoff(sp.Max(100 - S, 0), 0.25, american=True)
    assert price(put, KOU, 100).value == pytest.approx(2.807879, rel=1e-5)
    with pytest.raises(wf.WeakformError, match="no finite value unless up_rate exceeds 4"):
        price(Payoff(S**4, 1), KOU, 100)
    with pytest.raises(wf.WeakformError, match="no finite value unless down_rate exceeds 4"):
        price(Payoff(S**-4, 1), KOU, 100)
    with pytest.raises(wf.WeakformError, match="up_rate below 1.1"):
        price(CALL, replace(KOU, up_rate=1.001), 100)


def test_the_problem_holds_the_integral():
    assert "Integral" in str(price(CALL, MERTON, 100).problem.weak_form())


@pytest.mark.parametrize(
    ("attempt", "name"),
    [
        (lambda: Merton(0.2, 0.05, -1, 0, 0.1), "intensity"),
        (lambda: Merton(0.2, 0.05, 1, 0, -0.1), "jump_deviation"),
        (lambda: Merton(0, 0.05, 1, 0, 0.1), "volatility"),
        (lambda: Merton(S / 500, 0.05, 1, 0, 0.1), "Merton takes a number as its volatility"),
        (lambda: Kou(0.2, 0.05, 1, 1.1, 3, 3), "up_probability"),
        (lambda: Kou(0.2, 0.05, 1, 0.5, 1, 3), "up_rate must exceed 1"),
        (lambda: Kou(0.2, 0.05, 1, 0.5, 3, 0), "down_rate"),
    ],
)
def test_bad_arguments_are_named(attempt, name):
    with pytest.raises(wf.WeakformError, match=name):
        attempt()
