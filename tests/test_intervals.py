"""Interval arithmetic, and the search for switches and narrow features that rests on it."""

import math

import numpy as np
import pytest
from scipy import special

from weakform.intervals import Interval, enclose
from weakform.scanning import on_pieces, scan

FORMULAS = {
    "polynomial": lambda s: (s - 1) * (s + 2) ** 3 - s * s / 3,
    "rational": lambda s: (1 + s) / (s**2 - 2),
    "powers": lambda s: np.power(np.abs(s), -0.3) + np.power(2.0, s) - s**9 + np.sqrt(s + 9),
    "waves": lambda s: np.sin(3 * s) * np.cos(s) + np.tan(s / 2),
    "hyperbolic": lambda s: np.cosh(s) * np.tanh(s) - np.sinh(s) + np.arcsinh(s),
    "inverse": lambda s: np.arcsin(s / 9) * np.arccos(s / 9) + np.arctanh(s / 9) + np.arctan(s),
    "growth": lambda s: np.exp(-s * s) + np.log(s * s + 1) + np.arccosh(s * s + 1),
    "error": lambda s: special.erf(s) * special.erfc(s),
    "steps": lambda s: np.sign(s) + np.floor(2 * s) * np.heaviside(s - 1, 0.5) - np.ceil(s),
    "sawtooth": lambda s: np.mod(s, 0.7) + np.mod(s, -1.3),
    "kinks": lambda s: np.maximum(s, 1 - s) * np.minimum(np.abs(s), 2.0),
    "angle": lambda s: np.arctan2(s - 1, s) + np.arctan2(s, -1.0),
    "cases": lambda s: np.where(
        np.logical_or(np.logical_and(s > 1, s <= 2), np.logical_not(s >= -1)), s, -2.0
    ),
    "select": lambda s: np.select([s < 0, s < 1, True], [s, 5.0, -s], default=np.nan),
    "integer part": lambda s: np.where(np.equal(np.floor(s), 1.0), 3.0, 0.0),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_every_value_lies_within_the_bounds_and_they_close_in(name):
    random = np.random.default_rng(0)
    low, width = random.uniform(-4, 4, 2000), 10 ** random.uniform(-9, 0.5, 2000)
    found = enclose(FORMULAS[name], Interval(low, low + width))
    values = FORMULAS[name](low + width * random.uniform(0, 1, (30, 2000)))
    slack = 1e-14 * (1 + np.abs(values))
    assert ((found.low <= values + slack) & (values - slack <= found.high)).all()
    assert np.median(found.width[width < 1e-7]) < 1e-3


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda s: np.heaviside(s - 0.8, 0.5), [0.8]),
        (
            lambda s: np.heaviside(s - 0.5, 0.5) - np.heaviside(s - 0.5 - 1e-9, 0.5),
            [0.5, 0.5 + 1e-9],
        ),
        (lambda s: np.abs(s - 0.25), [0.25]),
        (lambda s: np.sign(np.sin(10 * s + 1)), (np.pi * np.arange(1, 4) - 1) / 10),
        (lambda s: np.mod(s + 0.1, 0.4), [0.3, 0.7]),
        (lambda s: np.maximum(1e-12 - (s - 0.3) ** 2, 0.0), [0.3 - 1e-6, 0.3 + 1e-6]),
        (lambda s: np.where(s < 2, np.sin(s), np.floor(100 * s)), []),
        (lambda s: 0.0 * np.floor(100 * s), []),
    ],
)
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_switches_are_found_to_the_last_digits(function, expected, unit):
    found = scan(lambda s: function(s / unit), 0, unit)
    assert found.lost_at is None
    np.testing.assert_allclose(found.switches.T / unit, [expected] * 2, rtol=0, atol=4e-15)


def test_a_function_that_takes_only_numbers_is_probed_for_jumps():
    function = np.vectorize(lambda s: math.sin(s) + (s > 0.8))
    np.testing.assert_allclose(scan(function, 0, 1, opaque=True).switches, [[0.8, 0.8]], rtol=1e-15)


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize(
    ("shape", "integral"),
    [
        (lambda s: np.exp(-s * s), np.sqrt(np.pi)),
        (lambda s: 1 / np.cosh(s) ** 2, 2),
        (lambda s: np.tanh(s + 1) - np.tanh(s - 1), 4),
        (lambda s: 1 / (1 + s**8), np.pi / 4 / np.sin(np.pi / 8)),
        (lambda s: np.maximum(1 - np.abs(s), 0.0), 1),
    ],
)
def test_the_cuts_resolve_a_pulse_of_any_width(shape, integral, width):
    def function(s):
        return 300 + shape((s - 0.4321) / width) / width

    found = scan(function, 0, 1)
    values, weights = on_pieces(function, found.cuts)
    assert (values * weights).sum() - 300 == pytest.approx(integral, rel=1e-5)
    assert len(found.cuts) < 200


def test_a_smooth_function_needs_no_cuts_and_an_endless_one_says_where():
    assert scan(lambda s: np.sin(s) * np.exp(-s) + s**3, 0, 1).cuts.tolist() == [0, 1]
    found = scan(lambda s: np.where(s > 0.5, np.sign(np.sin(1e9 * s)), 0.0), 0, 1)
    assert 0.5 <= found.lost_at <= 1
