"""Where American options are exercised."""

import math

import numpy as np
import pytest

import weakform as wf
from weakform.finance import American, BlackScholes, price

NEGATIVE = BlackScholes(0.08, -0.01, -0.03)


def exercised_in_a_tree(contract, model, steps=4000):
    """The lowest and highest spot that a binomial tree exercises today."""
    step = contract.maturity / steps
    gap = model.volatility * math.sqrt(step)
    spots = 100 * np.exp(np.arange(-3, 3, gap))
    payoff = np.maximum(spots - 100 if contract.kind == "call" else 100 - spots, 0)
    up = (math.exp((model.rate - model.dividend) * step) - math.exp(-gap)) / (2 * math.sinh(gap))
    value = payoff.copy()
    for _ in range(steps):
        held = math.exp(-model.rate * step) * (up * value[2:] + (1 - up) * value[:-2])
        value[1:-1] = np.maximum(held, payoff[1:-1])
    return spots[1:-1][held < payoff[1:-1]][[0, -1]]


@pytest.mark.parametrize(
    ("contract", "model", "last"),
    [
        (American("put", 100, 5), NEGATIVE, [100 / 3, 100]),
        (American("put", 100, 0.5), NEGATIVE, [100 / 3, 100]),
        (American("call", 100, 5), BlackScholes(0.08, -0.03, -0.01), [100, 300]),
    ],
)
def test_negative_rates_give_two_boundaries(contract, model, last):
    result = price(contract, model, 100)
    times, lowest, highest = result.exercise_region()
    assert [lowest[0], highest[0]] == pytest.approx(exercised_in_a_tree(contract, model), rel=3e-3)
    assert [lowest[-1], highest[-1]] == pytest.approx(last, rel=5e-3)
    with pytest.warns(wf.WeakformWarning, match="two exercise boundaries"):
        same_times, nearer = result.exercise_boundary()
    assert (same_times == times).all()
    assert (nearer == (highest if contract.kind == "put" else lowest)).all()
    drawn = [line.get_ydata()[0] for line in result.plot("exercise").lines]
    assert drawn == [highest[0], lowest[0]]


def test_two_boundaries_meet_and_vanish():
    times, lowest, highest = price(
        American("put", 100, 10), BlackScholes(0.2, -0.02, -0.03), 100
    ).exercise_region()
    assert np.isnan(lowest[times < 9]).all() and np.isnan(highest[times < 9]).all()
    assert 200 / 3 < lowest[-1] < 70 and 95 < highest[-1] < 100


def test_boundary_far_from_the_spot():
    put, model = American("put", 100, 0.5), BlackScholes(0.2, 0.01, 0.08)
    result = price(put, model, 100)
    assert result.exercise_boundary()[1][0] == pytest.approx(
        exercised_in_a_tree(put, model)[1], rel=3e-3
    )
    assert (result.exercise_region()[1] == 0).all() and len(result.plot("exercise").lines) == 1


@pytest.mark.parametrize(("kind", "rate"), [("put", 0), ("put", -0.01), ("call", 0.05)])
def test_no_boundary_where_waiting_is_never_worse(kind, rate):
    result = price(American(kind, 100, 1), BlackScholes(0.2, rate), 100)
    assert np.isnan(result.exercise_boundary()[1]).all()
