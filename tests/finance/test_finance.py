"""Prices and Greeks."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from exact_prices import lognormal
from quantlib_prices import reference
from random_contracts import draw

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
from weakform.finance.closed_forms import closed_form

S, t = sp.symbols("S t")
KELLY, BENCHOP, USUAL, HAUG = (
    BlackScholes(0.35, 0.02),
    BlackScholes(0.15, 0.03),
    BlackScholes(0.2, 0.05),
    BlackScholes(0.25, 0.08, 0.04),
)
CALL, SPOTS = European("call", 100, 1), [90, 100, 110]
PAIR = TwoAssets((0.3, 0.3), 0.3, 0.05)


def local(S, t):
    return 0.15 + 0.15 * (0.5 + 2 * t) * (S / 100 - 1.2) ** 2 / ((S / 100) ** 2 + 1.44)


@pytest.mark.parametrize(
    ("contract", "model", "spot", "expected", "digits"),
    [
        (European("call", 120, 0.5), KELLY, 120, 12.365577818, 9),
        (Digital("call", 120, 0.5), KELLY, 120, 0.462146904, 9),
        (Barrier("call", 120, 0.5, 160, "up-out"), KELLY, 120, 3.326511204, 9),
        (Barrier("call", 120, 0.5, 160, "up-in"), KELLY, 120, 9.039066614, 9),
        (European("put", 175, 0.25), BlackScholes(0.3, 0.04), 175, 9.562816467, 9),
        (American("put", 175, 0.25), BlackScholes(0.3, 0.04), 175, 9.6979805, 7),
        (
            Rainbow("put", 40, 0.5, "max"),
            PAIR,
            [(20, 20), (30, 30), (40, 40), (35, 25)],
            [17.0175876, 6.7170589, 1.2037003, 5.2454729],
            7,
        ),
        (CALL, BENCHOP, SPOTS, [2.758443856, 7.485087594, 14.702019670], 9),
        # QuantLib's high-precision engine. BENCHOP prints values that are up to 5.5e-5 lower.
        (American("put", 100, 1), BENCHOP, SPOTS, [10.7265416, 4.8206438, 1.8282251], 7),
        (
            Barrier("call", 100, 1, 125, "up-out"),
            BENCHOP,
            SPOTS,
            [1.822512256, 3.294086516, 3.221591131],
            9,
        ),
        (CALL, BlackScholes(local(S, t), 0.03), SPOTS, [2.95517, 7.64217, 14.78425], 5),
        (CALL, BlackScholes(local, 0.03), SPOTS, [2.95517, 7.64217, 14.78425], 5),
        (
            CALL,
            Heston(0.0225, 2, 0.0225, 0.25, -0.5, 0.03),
            SPOTS,
            [2.302535843, 7.379832496, 14.974005277],
            9,
        ),
        (CALL, Heston(0.0175, 1.5768, 0.0398, 0.5751, -0.5711, 0), 100, 5.785155, 6),
        (Barrier("call", 100, 0.5, 95, "down-out", 3), HAUG, 100, 6.7924, 4),
        (Barrier("call", 100, 0.5, 95, "down-in", 3), HAUG, 100, 4.0109, 4),
        (Barrier("call", 100, 1, 90, "down-out"), USUAL, [100, 90, 85], [8.66547, 0, 0], 5),
        (Barrier("call", 100, 1, 90, "down-out", 2), USUAL, [90, 85], [2, 2], 12),
        (Barrier("call", 100, 1, 100, "down-in", 2), USUAL, 100, 10.45058, 5),
        (American("call", 100, 1), USUAL, 100, 10.45058, 5),
        (American("put", 40, 1), BlackScholes(0.2, -0.012), 36, 5.79508, 5),
        (American("put", 100, 0.5), BlackScholes(0.001, 0.05, 0.02), 80, 20, 10),
    ],
)
def test_published_prices(contract, model, spot, expected, digits):
    result, rounding = price(contract, model, spot), 0.5 * 10.0**-digits
    assert np.all(np.abs(result.value - np.array(expected)) <= result.error + rounding)
    assert np.all(result.error <= 1e-5 * np.maximum(expected, contract.strike / 100))


def test_american_put_under_heston():
    result = price(
        American("put", 10, 0.25),
        Heston(0.0625, 5, 0.16, 0.9, 0.1, 0.1),
        [8, 9, 10, 11, 12],
        tol=1e-3,
    )
    assert result.value == pytest.approx([2.0000, 1.1076, 0.5200, 0.2137, 0.0820], abs=2e-4)


@pytest.mark.parametrize(
    ("style", "count"),
    [
        ("european", 100),
        ("digital", 60),
        ("barrier", 100),
        ("american", 60),
        ("rainbow", 20),
        ("heston", 20),
    ],
)
def test_random_contracts(style, count):
    chance, covered = random.Random(style), 0
    for _ in range(count):
        contract, model, spot = draw(style, chance)
        # At low volatility QuantLib's barrier formula multiplies an overflow by an underflow.
        exact = lognormal if style == "barrier" else reference
        result, expected = price(contract, model, spot), exact(contract, model, spot)
        formula = closed_form(contract, model, np.atleast_2d(spot))
        scale = max(expected, getattr(contract, "cash", contract.strike) / 100)
        assert abs(result.value - expected) <= 1e-5 * scale, (contract, model, spot)
        assert formula is None or abs(formula[0] - expected) <= 1e-6 * scale
        covered += abs(result.value - expected) <= result.error
    assert covered >= 0.95 * count


def test_barrier_formula_in_high_precision_agrees_with_quantlib():
    chance = random.Random("formula")
    for _ in range(60):
        contract, model, spot = draw("barrier", chance)
        model = replace(model, volatility=max(model.volatility, 0.1))
        assert lognormal(contract, model, spot) == pytest.approx(
            reference(contract, model, spot), rel=1e-9, abs=1e-11 * contract.strike
        )


def test_parities():
    spots = np.array([1, 60, 100, 140, 9000])
    for model in (HAUG, Heston(0.04, 1, 0.06, 0.5, -0.7, 0.08, 0.04)):
        call, put = (price(European(kind, 100, 2), model, spots) for kind in ("call", "put"))
        assert (
            np.abs(call.value - put.value - spots * math.exp(-0.08) + 100 * math.exp(-0.16))
            <= call.error + put.error
        ).all()
    both = sum(
        price(Barrier("put", 100, 2, 120, knock), HAUG, spots).value
        for knock in ("up-in", "up-out")
    )
    assert both == pytest.approx(
        closed_form(European("put", 100, 2), HAUG, spots[:, None]), abs=1e-4
    )


def test_published_greeks():
    result = price(CALL, BENCHOP, 100)
    assert [result.delta, result.gamma, result.vega] == pytest.approx(
        [0.608341881, 0.025609261, 38.41389153], rel=1e-5
    )
    result = price(CALL, USUAL, 100)
    assert [result.vega, result.rho, result.theta] == pytest.approx(
        [37.5240, 53.2325, -6.414028], abs=1e-4
    )


@pytest.mark.parametrize(
    "contract",
    [American("put", 100, 1), Barrier("put", 100, 1, 120, "up-in", 2), Digital("put", 100, 1)],
)
def test_greeks_against_differences_of_quantlib(contract):
    def value(spot=95, days=0, **changes):
        return reference(replace(contract, maturity=1 + days / 360), replace(HAUG, **changes), spot)

    result = price(contract, HAUG, 95)
    expected = {
        "delta": (value(95.1) - value(94.9)) / 0.2,
        "gamma": (value(95.1) - 2 * value() + value(94.9)) / 0.01,
        "theta": (value(days=-1) - value(days=1)) * 180,
        "vega": (value(volatility=0.251) - value(volatility=0.249)) / 0.002,
        "rho": (value(rate=0.0801) - value(rate=0.0799)) / 0.0002,
    }
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected, rel=2e-3)


def test_american_greeks_around_the_exercise_boundary():
    result = price(American("put", 100, 1), USUAL, np.linspace(60, 160, 201))
    times, boundary = result.exercise_boundary()
    free = np.linspace(60, 160, 201) > 80.87
    assert (result.gamma[free] > 0).all() and (result.gamma[~free] == 0).all()
    assert (result.delta >= -1 - 1e-12).all()
    assert [result.delta[0], result.gamma[0], result.theta[0], result.vega[0]] == pytest.approx(
        [-1, 0, 0, 0], abs=1e-12
    )
    assert times[0] == 0 and boundary[0] == pytest.approx(80.87, abs=0.1) and boundary[-1] > 98


def test_greeks_of_two_assets_and_of_heston():
    contract, model = Rainbow("call", 40, 0.5, "min"), TwoAssets((0.2, 0.3), 0.3, 0.05)
    result, step = price(contract, model, (41, 38)), 0.05 * np.eye(2)

    def value(change):
        return reference(contract, model, np.array([41, 38]) + change)

    assert result.delta == pytest.approx([(value(e) - value(-e)) / 0.1 for e in step], rel=1e-3)
    cross = (
        value(step.sum(0))
        + value(-step.sum(0))
        - value(step[0] - step[1])
        - value(step[1] - step[0])
    ) / 0.01
    assert result.gamma[0, 1] == pytest.approx(cross, rel=2e-3) and result.vega.shape == (2,)
    up, down = (
        reference(CALL, Heston(s**2, 2, 0.04, 0.3, -0.5, 0.03), 100) for s in (0.201, 0.199)
    )
    assert price(CALL, Heston(0.04, 2, 0.04, 0.3, -0.5, 0.03), 100).vega == pytest.approx(
        (up - down) / 0.002, rel=1e-3
    )


@pytest.mark.parametrize(
    "rate",
    [
        0.03 + 0.04 * t,
        lambda t: 0.02 if t < 0.4 else 0.07,
        sp.Piecewise((0.01, t < 0.2), (0.06, True)),
    ],
)
def test_term_structures_act_through_their_means(rate):
    result = price(CALL, BlackScholes(sp.sqrt(0.02 + 0.04 * t), rate), 100)
    assert [result.value, result.rho] == pytest.approx([10.450583572, 53.2324815], rel=1e-5)


@pytest.mark.parametrize(
    ("payoff", "expected"),
    [
        (sp.Abs(S - 100), 2 * 10.450583572 - 100 + 100 * math.exp(-0.05)),
        (S**2, 1e4 * math.exp(0.09)),
        (sp.log(S) - 5, math.exp(-0.05) * (math.log(100) + 0.03 - 5)),
        (
            sp.Max(10 - sp.Abs(S - 100), 0),
            sum(
                w * closed_form(European("call", k, 1), USUAL, np.array([[100]]))[0]
                for w, k in ((1, 90), (-2, 100), (1, 110))
            ),
        ),
    ],
)
def test_any_payoff(payoff, expected):
    assert price(Payoff(payoff, 1), USUAL, 100).value == pytest.approx(expected, rel=1e-5)


def test_payoff_on_two_assets_and_with_early_exercise():
    a, b = sp.symbols("S1 S2")
    exchange = 40 * math.erf(math.sqrt(0.126 * 0.5) / 2 / math.sqrt(2))
    assert price(Payoff(sp.Max(a - b, 0), 0.5), PAIR, (40, 40), tol=1e-4).value == pytest.approx(
        exchange, rel=1e-4
    )
    assert price(Payoff(sp.Max(100 - S, 0), 1, american=True), BENCHOP, 100).value == pytest.approx(
        reference(American("put", 100, 1), BENCHOP, 100), rel=1e-5
    )


def test_expiry_and_unreachable_tolerance():
    result = price(European("put", 100, 0), USUAL, [90, 110])
    assert result.value == pytest.approx([10, 0]) and result.delta == pytest.approx([-1, 0])
    with pytest.warns(wf.WeakformWarning, match="not reached"):
        assert price(CALL, USUAL, 100, tol=1e-16).error > 1e-15


def test_problem_behind_a_price_and_no_generation_for_greeks(monkeypatch):
    result = price(American("put", 100, 1), USUAL, 100, tol=1e-4)
    assert "sigma" in str(result.problem.weak_form())
    assert wf.verify(price(CALL, USUAL, 100).problem, degree=2).passed
    monkeypatch.setattr("weakform.driver.generating.source_of", None)
    assert result.vega > 0 > result.rho


def test_pictures():
    barrier = price(Barrier("call", 100, 1, 125, "up-in"), BENCHOP, 100)
    assert barrier.plot().get_zlabel() == "$V$"
    assert np.abs(price(CALL, BENCHOP, 100).plot("error").get_zlim()).max() < 0.02
    assert price(Rainbow("put", 40, 0.5, "max"), PAIR, (40, 40)).plot().get_xlabel() == "$S_{1}$"
    assert (
        price(American("call", 100, 1), BlackScholes(0.2, 0.03, 0.07), 100)
        .plot("exercise")
        .lines[0]
        .get_ydata()
        .min()
        >= 100
    )


@pytest.mark.parametrize(
    ("attempt", "name"),
    [
        (lambda: BlackScholes(-0.2, 0.05), "volatility"),
        (lambda: BlackScholes(0.2, float("nan")), "rate"),
        (lambda: BlackScholes(0.2, S / 100), "rate"),
        (lambda: TwoAssets((0.2, 0.2), 1.1, 0), "correlation"),
        (lambda: TwoAssets((0.2, -0.2), 0, 0), "volatilities"),
        (lambda: Heston(0.04, 1, 0.04, 0.3, -2, 0), "rho"),
        (lambda: European("cal", 100, 1), "kind"),
        (lambda: European("call", 0, 1), "strike"),
        (lambda: European("call", 100, -1), "maturity"),
        (lambda: Barrier("call", 100, 1, 90, "out"), "knock"),
        (lambda: price(CALL, USUAL, -1), "spot"),
        (lambda: price(CALL, USUAL, 100, tol=0), "tol"),
        (lambda: price(CALL, PAIR, (1, 1)), "TwoAssets"),
        (lambda: price(CALL, BlackScholes(0.2 - t, 0), 100), "volatility"),
    ],
)
def test_bad_arguments_are_named(attempt, name):
    with pytest.raises(wf.WeakformError, match=name):
        attempt()


def test_narrow_smooth_payoff():
    density = math.exp(-((math.log(1.13) - 0.03) ** 2) / 0.08) / (
        113 * 0.2 * math.sqrt(2 * math.pi)
    )
    result = price(Payoff(1000 * sp.exp(-(((S - 113) / 0.05) ** 2)), 1), USUAL, 100)
    assert result.value == pytest.approx(
        50 * math.sqrt(math.pi) * density * math.exp(-0.05), rel=1e-5
    )
    with pytest.raises(wf.WeakformError, match="first spot"):
        Payoff(sp.Symbol("stock") + sp.Symbol("bond"), 1)


@pytest.mark.parametrize("width", [0.02, 1e-5])
def test_payoff_with_a_spike_a_box_or_a_ramp_of_any_width(width):
    def above(strike):
        return lognormal(Digital("call", strike, 1), USUAL, 100)

    density, z = (above(112.99) - above(113.01)) / 0.02, (S - 113) / width
    for payoff, expected in [
        (sp.exp(-(z**2)) / width, math.sqrt(math.pi) * density),
        (sp.Piecewise((1 / width, z**2 < 1), (0, True)), 2 * density),
        ((1 + sp.tanh(z)) / 2, above(113)),
    ]:
        assert price(Payoff(payoff, 1), USUAL, 100).value == pytest.approx(expected, rel=1e-6)


def test_printed_error_keeps_its_digits():
    result = price(American("put", 100, 1), USUAL, 100, tol=1e-2)
    assert repr(result) == f"Price(value={result.value:.9g}, error={result.error:.1e})"
