"""Random contracts of every kind, against independent values: `tol` and the Greeks' accuracy."""

import itertools
import math
import random
from dataclasses import replace

import pytest
from exact_prices import kou_barrier
from fourier_prices import by_fourier, greeks_by_differences, reach, usual_greeks
from quantlib_prices import heston_reference, reference
from random_contracts import MODELS, draw_pair

from weakform.finance import American, BlackScholes, European, Heston, Kou, price


def american(contract, model, spot):
    """QuantLib's integral method counts in days, so the life is made a year."""
    time = contract.maturity
    scaled = BlackScholes(model.volatility * time**0.5, model.rate * time, model.dividend * time)
    return reference(replace(contract, maturity=1), scaled, spot)


def barrier(contract, model, spot):
    if isinstance(model, BlackScholes):
        model = Kou(model.volatility, model.rate, 0, 0.5, 3, 3, model.dividend)
    return kou_barrier(contract, model, spot)


def exact_for(style, kind):
    if style in ("barrier", "double"):
        return barrier
    if style == "american" and kind == "plain":
        return american
    density = {"american": 250, "asian": 1500, "digital": 3000, "watched": 4000}.get(style, 1000)

    def exact(contract, model, spot):
        """With so many points to the width by which the spot diffuses."""
        width = min(model.volatility * math.sqrt(contract.maturity), 0.3)
        points = 2 * density * reach(model, contract.maturity) / width
        return by_fourier(
            contract, model, spot, 2 ** min(max(math.ceil(math.log2(points)), 14), 21)
        )

    return exact


def assert_within(contract, model, spot, exact, tol=1e-5):
    expected, size = exact(contract, model, spot), getattr(contract, "cash", contract.strike)
    found = price(contract, model, spot, tol=tol).value
    assert found == pytest.approx(expected, rel=tol, abs=tol * size / 100), (contract, model, spot)


PAIRS = [
    *itertools.product(("european", "digital", "bermudan", "watched", "american"), MODELS),
    *itertools.product(["asian"], ("plain", "merton", "kou")),
    *itertools.product(("barrier", "double"), ("plain", "kou")),
]


@pytest.mark.parametrize(("style", "kind"), PAIRS)
def test_prices(style, kind):
    for k in range(3 if style in ("american", "asian") else 6):
        chance = random.Random(f"price {style} {kind} {k}")
        assert_within(*draw_pair(style, kind, chance), exact_for(style, kind))


@pytest.mark.parametrize(
    ("style", "kind"), [*itertools.product(("barrier", "double"), ("dividends", "merton"))]
)
def test_barriers_as_the_limit_of_dates(style, kind):
    """That limit is good to about 1e-4, and only while the spot diffuses more than it jumps."""
    for k in range(3):
        contract, model, spot = draw_pair(style, kind, random.Random(f"limit {style} {kind} {k}"))
        if kind == "merton":
            width = model.volatility * contract.maturity**0.5
            sizes = {"jump_mean": -0.5 * width, "jump_deviation": 0.4 * width}
            model = replace(model, intensity=1 / contract.maturity, **sizes)
        assert_within(contract, model, spot, lambda *given: by_fourier(*given, 2**15), 1e-4)


@pytest.mark.parametrize(
    ("style", "kind"), [*itertools.product(("barrier", "double"), ("plain", "kou"))]
)
def test_spots_at_a_barrier(style, kind):
    chance = random.Random(f"near {style} {kind}")
    for _ in range(8):
        contract, model, spot = draw_pair(style, kind, chance)
        level = getattr(contract, "barrier", 0) or chance.choice([contract.lower, contract.upper])
        assert_within(
            contract, model, level * (spot / level) ** 10 ** chance.uniform(-6, 0), barrier
        )


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_americans_from_minutes_to_decades_and_at_the_exercise_boundary(tol):
    chance = random.Random(f"boundary {tol}")
    for k in range(40):
        time, sigma = 10 ** chance.uniform(-5, 1.7), 10 ** chance.uniform(-1.7, 0.4)
        contract = American(chance.choice(["call", "put"]), 100, time)
        model = BlackScholes(sigma, chance.uniform(-0.03, 0.15), chance.uniform(0, 0.12))
        width = min(sigma * math.sqrt(time), 0.7)
        spot = 100 * math.exp(chance.gauss(0, width))
        if k % 2 and (edge := price(contract, model, spot).exercise_boundary()[1][0]) > 0:
            spot = edge * math.exp(chance.gauss(0, width * 10 ** chance.uniform(-4, -1)))
        assert_within(contract, model, spot, american, tol)


@pytest.mark.parametrize(("style", "kind"), [pair for pair in PAIRS if pair[0] != "asian"])
def test_greeks(style, kind):
    """To 10 tol, or 100 tol for an American, of their own size or of a share of the usual one."""
    accuracy, share = (1e-3, 0.1) if style == "american" else (1e-4, 1e-3)
    for k in range(12 if (style, kind) == ("american", "plain") else 1):
        contract, model, spot = draw_pair(style, kind, random.Random(f"greek {style} {kind} {k}"))
        expected = greeks_by_differences(exact_for(style, kind), contract, model, spot)
        result, usual = price(contract, model, spot), usual_greeks(contract, model, spot)
        for name, value in expected.items():
            least = accuracy * share * usual[name]
            found = getattr(result, name)
            assert found == pytest.approx(value, rel=accuracy, abs=least), (name, contract, model)


@pytest.mark.parametrize("kind", ["plain", "merton", "kou"])
def test_greeks_of_asians(kind):
    contract, model, spot = draw_pair("asian", kind, random.Random(f"greek asian {kind}"))
    expected = greeks_by_differences(exact_for("asian", kind), contract, model, spot, 0.05)
    result, usual = price(contract, model, spot), usual_greeks(contract, model, spot)
    for name in ("delta", "gamma", "vega", "rho"):
        assert getattr(result, name) == pytest.approx(
            expected[name], rel=1e-4, abs=1e-7 * usual[name]
        )


def heston(contract, model, spot):
    """QuantLib counts in days, so the life is made a year."""
    time = contract.maturity
    scaled = {name: value * time for name, value in vars(model).items() if name != "rho"}
    return heston_reference(replace(contract, maturity=1), replace(model, **scaled), spot)


def draw_heston(chance):
    def spread(low, high):
        return math.exp(chance.uniform(math.log(low), math.log(high)))

    variances, time = [spread(0.08, 1) ** 2 for _ in range(2)], spread(1e-3, 20)
    terms = spread(0.2, 10), variances[1], spread(0.03, 1), chance.uniform(-0.9, 0.7)
    model = Heston(variances[0], *terms, chance.uniform(-0.03, 0.12), chance.uniform(0, 0.05))
    spot = 100 * math.exp(chance.gauss(0, min(math.sqrt(model.v0 * time), 0.6)))
    return European(chance.choice(["call", "put"]), 100, time), model, spot


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_heston(tol):
    chance = random.Random(f"heston {tol}")
    for _ in range(25):
        assert_within(*draw_heston(chance), heston, tol)


def test_greeks_under_heston():
    chance = random.Random("greek heston")
    for _ in range(6):
        contract, model, spot = draw_heston(chance)

        def value(contract, flat, spot, model=model):
            return heston(contract, replace(model, v0=flat.volatility**2, rate=flat.rate), spot)

        flat, result = BlackScholes(math.sqrt(model.v0), model.rate), price(contract, model, spot)
        usual = usual_greeks(contract, flat, spot)
        for name, expected in greeks_by_differences(value, contract, flat, spot).items():
            found = getattr(result, name)
            assert found == pytest.approx(expected, rel=1e-3, abs=1e-6 * usual[name]), (name, model)
