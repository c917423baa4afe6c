"""Digitals and barriers under Heston's model."""

import pytest
from quantlib_prices import barrier_on_grid, reference

from weakform.finance import Barrier, Digital, European, Heston, price

SKEWED = Heston(0.04, 1.5, 0.06, 0.4, -0.6, 0.03, 0.01)
NOT_FELLER = Heston(0.0175, 1.5768, 0.0398, 0.5751, -0.5711, 0)


@pytest.mark.parametrize(
    ("digital", "model", "spot"),
    [(Digital("call", 100, 1), SKEWED, 100), (Digital("put", 100, 0.25, 3), NOT_FELLER, 108)],
)
def test_digital_is_the_slope_of_the_plain_option_in_the_strike(digital, model, spot):
    def spread(gap):
        low, high = (European(digital.kind, 100 + k, digital.maturity) for k in (-gap, gap))
        return abs(reference(low, model, spot) - reference(high, model, spot)) / (2 * gap)

    expected = digital.cash * (4 * spread(0.02) - spread(0.04)) / 3
    result = price(digital, model, spot)
    assert abs(result.value - expected) <= result.error <= 1e-5 * expected


@pytest.mark.parametrize(
    "barrier", [Barrier("call", 100, 1, 90, "down-out"), Barrier("put", 100, 1, 115, "up-in")]
)
def test_barrier_by_put_call_symmetry(barrier):
    """With no correlation and no carry, a knock-in is worth K / B mirrored options at B^2 / K."""
    model, level = Heston(0.04, 1.5, 0.06, 0.4, 0, 0.03, 0.03), barrier.barrier
    mirrored = European("put" if barrier.kind == "call" else "call", level**2 / 100, 1)
    expected = 100 / level * reference(mirrored, model, 100)
    if barrier.knock.endswith("out"):
        expected = reference(European(barrier.kind, 100, 1), model, 100) - expected
    result = price(barrier, model, 100, tol=1e-4)
    assert abs(result.value - expected) <= result.error <= 1e-4 * expected


@pytest.mark.parametrize(
    "barrier",
    [Barrier("call", 100, 1, 90, "down-out", 2), Barrier("put", 100, 1, 80, "down-in", 2)],
)
def test_barrier_with_skew_and_a_rebate(barrier):
    coarse, fine = (barrier_on_grid(barrier, SKEWED, 100, refinement) for refinement in (2, 4))
    result = price(barrier, SKEWED, 100, tol=1e-4)
    assert result.value == pytest.approx(2 * fine - coarse, rel=2e-4)


@pytest.mark.parametrize(
    ("contract", "model", "spot"),
    [
        (European("put", 100, 5), Heston(0.04, 0.17, 0.055, 1.8, 0.7, 0), 180),
        (European("put", 100, 11 / 360), Heston(0.1748, 3.24, 0.0616, 0.035, -0.55, 0.0867), 94.36),
        (European("put", 100, 0.35), Heston(0.837, 9.11, 0.0025, 0.3, 0.62, 0.085), 97.13),
        (European("put", 100, 26), Heston(0.04, 6.85, 0.83, 0.034, 0.47, -0.013, 0.04), 41.68),
        (European("put", 100, 1 / 3), Heston(0.861, 2.16, 0.0053, 0.088, -0.67, 0.01, 0.04), 75.86),
    ],
    ids=["sticks at zero", "hardly diffuses", "falls fast", "rises fast", "falls steadily"],
)
def test_extreme_variances(contract, model, spot):
    expected = reference(contract, model, spot)
    assert price(contract, model, spot, tol=1e-4).value == pytest.approx(expected, rel=1e-4)
