"""Arrays of strikes."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from exact_prices import elastic, lognormal
from fourier_prices import by_fourier
from quantlib_prices import reference

import weakform as wf
from weakform.finance import (
    American,
    Asian,
    Barrier,
    Bermudan,
    BlackScholes,
    Digital,
    European,
    Heston,
    Merton,
    Rainbow,
    TwoAssets,
    price,
)
from weakform.finance.levels.marching import Marching

MODEL, STRIKES = BlackScholes(0.25, 0.05, 0.02), np.array([120, 70, 100, 95, 120])


def one_by_one(exact, contract, model, spot, *more):
    return [exact(replace(contract, strike=k), model, spot, *more) for k in contract.strike]


@pytest.mark.parametrize(
    "contract",
    [
        European("call", STRIKES, 1),
        Digital("put", STRIKES, 1, 3),
        Barrier("call", list(STRIKES), 1, 85, "down-in", 2),
    ],
)
def test_values_and_greeks(contract):
    result = price(contract, MODEL, 100)
    for name in ("value", "delta", "gamma", "theta", "vega", "rho"):
        expected = one_by_one(lognormal, contract, MODEL, 100, name)
        assert getattr(result, name) == pytest.approx(expected, rel=1e-4), name
    assert (
        np.abs(result.value - one_by_one(lognormal, contract, MODEL, 100)) <= result.error
    ).all()


@pytest.mark.parametrize(
    ("contract", "model", "exact"),
    [
        (American("put", STRIKES, 1), MODEL, reference),
        (European("put", STRIKES, 1), Heston(0.04, 1.5, 0.06, 0.4, -0.6, 0.03), reference),
        (Bermudan("put", STRIKES, [0.5, 1]), Merton(0.2, 0.05, 1, -0.1, 0.15), by_fourier),
        (Asian("call", STRIKES[:2], 1), MODEL, lambda *given: by_fourier(*given, 2**14)),
        (European("call", STRIKES, 1), replace(MODEL, cash_dividends={0.5: 7}), by_fourier),
        (
            European("put", STRIKES, 1),
            BlackScholes(0.3 * sp.sqrt(100 / sp.Symbol("S")), 0.03),
            lambda contract, _, spot: elastic(contract, spot, 0.5, 0.3, 0.03),
        ),
    ],
)
def test_other_contracts_and_models(contract, model, exact):
    expected = one_by_one(exact, contract, model, 100)
    assert price(contract, model, 100).value == pytest.approx(expected, rel=1e-5, abs=7e-6)


@pytest.mark.parametrize("model", [MODEL, replace(MODEL, cash_dividends={1: 5})])
def test_strikes_broadcast_with_spots(model):
    spots, paid = np.array([90.0, 110, 100]), 5 * (model is not MODEL)
    result = price(European("call", STRIKES, 1), model, spots[:, None])
    expected = [one_by_one(lognormal, European("call", STRIKES + paid, 1), MODEL, s) for s in spots]
    assert result.value == pytest.approx(np.array(expected), rel=1e-5)
    assert result.gamma.shape == (3, 5)
    with pytest.raises(wf.WeakformError, match=r"spot \(3,\), strike \(5,\)"):
        price(European("call", STRIKES, 1), model, spots)


def test_chain_on_two_assets():
    contract, model = Rainbow("call", [35, 45, 40], 0.5, "min"), TwoAssets((0.2, 0.3), 0.3, 0.05)
    result = price(contract, model, (41, 38))
    assert result.value == pytest.approx(one_by_one(reference, contract, model, (41, 38)), rel=2e-5)
    up, down = (np.array(one_by_one(reference, contract, model, (41, s))) for s in (38.02, 37.98))
    assert result.delta[:, 1] == pytest.approx((up - down) / 0.04, rel=1e-3)


def test_a_hundred_strikes_share_each_solve(monkeypatch):
    runs, run = [], Marching.run
    monkeypatch.setattr(Marching, "run", lambda self: runs.append(self) or run(self))
    result = price(American("put", np.linspace(60, 140, 100), 1), MODEL, 100)
    assert result.value.shape == (100,) and len(runs) <= 5
    with pytest.raises(wf.WeakformError, match="Price a single strike"):
        result.exercise_boundary()


@pytest.mark.parametrize("strike", [[], [100, -1], [100, np.nan], ["100"], [[90], [100, 110]]])
def test_bad_strikes(strike):
    with pytest.raises(wf.WeakformError, match="strike must be a positive number or an array"):
        European("call", strike, 1)
