"""Volatilities under which the spot reaches zero or runs away, and that jump in the spot."""

import math
import random

import numpy as np
import pytest
import sympy as sp
from exact_prices import banded, elastic
from scipy.special import ndtr

import weakform as wf
from weakform.finance import American, Barrier, BlackScholes, Digital, European, Payoff, price

S, t = sp.symbols("S t")
CALL = European("call", 100, 1)


def cev(beta, sigma, *rates):
    return BlackScholes(sigma * (S / 100) ** (beta - 1), *rates)


def assert_covers(result, expected, tol=1e-5):
    assert abs(result.value - expected) <= result.error <= tol * max(expected, 1)


@pytest.mark.parametrize(
    ("beta", "sigma", "time", "expected"),
    [(0, 0.3, 1, 10.372146), (-2, 0.2, 0.25, 3.625797), (0.5, 0.3, 5, 18.162547)],
)
def test_spot_stays_at_zero(beta, sigma, time, expected):
    put = European("put", 100, time)
    assert elastic(put, 100, beta, sigma, 0.03) == pytest.approx(expected, abs=5e-7)
    assert_covers(price(put, cev(beta, sigma, 0.03), 100), elastic(put, 100, beta, sigma, 0.03))


def test_random_elasticities():
    chance = random.Random("elasticity")
    for _ in range(16):
        kind = chance.choice(["call", "put"])
        beta = chance.choice([-3, -1, 0.25, 0.75] + [1.5, 3] * (kind == "put"))
        terms = kind, chance.uniform(70, 140), math.exp(chance.uniform(-2, 3))
        contract = chance.choice([European, Digital])(*terms)
        numbers = beta, chance.uniform(0.1, 0.8), chance.uniform(-0.02, 0.1), 0.02
        assert_covers(price(contract, cev(*numbers), 100), elastic(contract, 100, *numbers))


def test_greeks_and_spots_near_zero():
    put, spots = European("put", 100, 2), np.array([1.0, 30, 100])
    result = price(put, cev(0, 0.6, 0.03), spots)

    def value(step=0, rate=0.03):
        return np.array([elastic(put, spot + step, 0, 0.6, rate) for spot in spots])

    assert (np.abs(result.value - value()) <= result.error).all()
    assert result.delta == pytest.approx((value(0.01) - value(-0.01)) / 0.02, rel=1e-5)
    assert result.rho == pytest.approx((value(0, 0.03001) - value(0, 0.02999)) / 2e-5, rel=1e-5)


def test_barrier_and_payoff_on_a_brownian_motion_that_is_absorbed():
    """The spot has the spread 60, and is killed at 0 and at 140: a sum over images."""
    model, shifts = cev(0, 0.6, 0), 280 * np.arange(-4, 5)

    def plain(spot):
        """The mean over (0, 140) of (100 - S)+ - 100 + 100 S / 140, which is 0 at both ends."""

        def ramp(level):
            z = (level - spot) / 60
            return 60 * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

        return ramp(100) - ramp(0) * 40 / 140 - ramp(140) * 100 / 140

    expected = 100 - 100 * 100 / 140 + np.sum(plain(100 + shifts) - plain(-100 + shifts))
    assert_covers(price(Barrier("put", 100, 1, 140, "up-out"), model, 100), expected)
    put = elastic(European("put", 100, 1), 100, 0, 0.6, 0)
    assert_covers(price(Payoff(sp.Abs(S - 100), 1), model, 100), 2 * put)
    with pytest.warns(wf.WeakformWarning, match="not reached"):
        price(Payoff(sp.log(S), 1), model, 100)


@pytest.mark.parametrize(("kind", "rate"), [("put", -0.02), ("call", 0.03)])
def test_american_that_is_never_exercised(kind, rate):
    expected = elastic(European(kind, 100, 2), 100, 0, 0.6, rate)
    assert_covers(price(American(kind, 100, 2), cev(0, 0.6, rate), 100), expected)


def test_american_put_against_a_trinomial_tree():
    """dS = 0.05 S dt + 60 dW. A spot of zero is exercised at once."""

    def tree(nodes):
        gap = 100 / nodes
        spots, count = np.arange(5 * nodes + 1) * gap, round(3 * 3600 / gap**2)
        payoff, drift = np.maximum(100 - spots, 0), 0.05 * spots[1:-1] / count / gap / 2
        value = payoff.copy()
        for _ in range(count):
            held = (1 / 6 + drift) * value[2:] + 2 / 3 * value[1:-1] + (1 / 6 - drift) * value[:-2]
            value[1:-1] = np.maximum(math.exp(-0.05 / count) * held, payoff[1:-1])
        return value[nodes]

    expected = (4 * tree(100) - tree(50)) / 3
    result = price(American("put", 100, 1), cev(0, 0.6, 0.05), 100)
    assert result.value == pytest.approx(expected, rel=1e-5)


def test_volatility_that_explodes_breaks_parity_and_says_so():
    expectation = elastic(CALL, 100, 2, 0.5, 0.03)
    parity = elastic(European("put", 100, 1), 100, 2, 0.5, 0.03) + 100 - 100 * math.exp(-0.03)
    with pytest.warns(wf.WeakformWarning, match=rf"parity differs by \+{parity - expectation:.5f}"):
        assert_covers(price(CALL, cev(2, 0.5, 0.03), 100), expectation)
    assert_covers(price(American("call", 100, 1), cev(2, 0.5, 0.03), 100), parity)
    assert_covers(price(CALL, BlackScholes(sp.Min(S / 200, 1e3), 0.03), 100), parity)


def test_domain_that_is_too_narrow_is_found_out(monkeypatch):
    """With a walk that stops at a third of its length, the levels must widen the domain."""
    from weakform.finance.market import Market

    walk = Market.walk
    monkeypatch.setattr(Market, "walk", lambda *given: walk(*given[:3], given[3] / 3, *given[4:]))
    put = European("put", 100, 1)
    assert_covers(price(put, cev(0.5, 0.2, 0.03), 100), elastic(put, 100, 0.5, 0.2, 0.03))


@pytest.mark.parametrize(
    ("levels", "volatilities"),
    [([100], [0.4, 0.15]), ([107, 107.1], [0.2, 0.005, 0.2]), ([93, 93.3], [0.2, 3, 0.2])],
)
def test_volatility_in_bands(levels, volatilities):
    cases = [*zip(volatilities, (level > S for level in levels)), (volatilities[-1], True)]
    for given in (sp.Piecewise(*cases), lambda S, t: np.take(volatilities, np.digitize(S, levels))):
        assert_covers(price(CALL, BlackScholes(given, 0), 100), banded(1, levels, volatilities))


def test_jump_that_moves_with_the_forward():
    moving = sp.Piecewise((0.2, 95 * sp.exp(0.2 * t) > S), (0.3, True))
    result = price(
        European("call", 100 * math.exp(0.2), 1), BlackScholes(moving, 0.2), 100, tol=1e-3
    )
    assert_covers(result, banded(1, [95], [0.2, 0.3]), 1e-3)


def test_feature_that_is_narrow_in_both_spot_and_time():
    """A faint one adds its integral of variance times S^2 gamma / 2, weighted by the density."""
    blob = sp.exp(-(((S - 108) / 0.5) ** 2) - ((t - 0.31) / 1e-4) ** 2)
    plain, raised = (
        price(CALL, BlackScholes(sp.sqrt(0.04 + height * blob), 0), 100, tol=1e-7).value
        for height in (0, 4e-3)
    )

    def density(mean, variance):
        return math.exp(-((math.log(1.08) - mean) ** 2) / 2 / variance) / math.sqrt(
            2 * math.pi * variance
        )

    weight = density(-0.02 * 0.31, 0.04 * 0.31) * density(-0.02 * 0.69, 0.04 * 0.69)
    assert raised - plain == pytest.approx(4e-3 * math.pi * 0.5 * 1e-4 * weight / 2, rel=0.02)


def test_volatility_that_overflows_is_refused_with_advice():
    with pytest.raises(wf.WeakformError, match="volatility is inf .* Cap it"):
        price(CALL, BlackScholes(0.2 * sp.exp(S / 100), 0.03), 100)
