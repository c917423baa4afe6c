"""`converge` bounds the error of a real problem, or says why it cannot."""

import json
import math

import numpy as np
import pytest
import sympy as sp
from samples import setting, t, unit, x, y

import weakform as wf
from weakform.verification.extrapolation.sequences import State, estimate

u, _, plane = setting(2)
s, _, line = setting(1)
TORSION = wf.Problem(sp.Eq(-plane.laplacian(u), 1), u, boundary=sp.Eq(u, 0))
RIGIDITY = 1 / 12 - 16 / math.pi**5 * sum(
    math.tanh(n * math.pi / 2) / n**5 for n in range(1, 999, 2)
)


def converged(*arguments, **options):
    return wf.converge(*arguments, backend="numpy", **options)


@pytest.mark.parametrize("levels", [None, 3, 4])
def test_the_bar_covers_the_truth(levels):
    found = converged(TORSION, unit("triangle", 8), u * plane.dx, levels=levels)
    assert found.passed and found.order == pytest.approx(2, abs=0.1)
    assert abs(found.value - RIGIDITY) < min(
        found.error, abs(found.table[-1].value - RIGIDITY) / 10
    )
    assert len(found.table) == (levels or 5)


def test_a_value_under_a_point_load_diverges():
    load = sp.DiracDelta(x - 0.5) * sp.DiracDelta(y - 0.5)
    problem = wf.Problem(plane.laplacian(u) + load, u, boundary=sp.Eq(u, 0))
    found = converged(problem, unit("triangle", 4), lambda s: s(0.5, 0.5), levels=5)
    assert not found.passed and "diverges" in found.cause and found.error == math.inf
    assert json.loads(found.to_json())["error"] is None


def test_a_slope_between_the_nodes_oscillates():
    problem = wf.Problem(s.diff(x, 2) - 2, s, boundary=sp.Eq(s, x))
    found = converged(problem, unit("interval", 4), lambda s: s.gradient(1 / 3)[0])
    assert not found.passed and "oscillates" in found.cause


def test_an_unresolved_layer_is_not_asymptotic_until_it_is_resolved():
    problem = wf.Problem(s - s.diff(x, 2) / 40_000 - 1, s, boundary=sp.Eq(s, 0))
    few, many = (converged(problem, unit("interval", 16), s * line.dx, levels=n) for n in (4, None))
    assert not few.passed and "asymptotic" in few.cause
    assert many.passed and abs(many.value - (1 - math.tanh(100) / 100)) < many.error


def test_values_that_are_exact_or_vanish_by_symmetry():
    problem = wf.Problem(s.diff(x, 2) + 2, s, boundary=sp.Eq(s, 0))
    found = converged(problem, unit("interval", 4), lambda s: s(0.5))
    assert found.passed and abs(found.value - 0.25) <= found.error < 1e-12
    odd = converged(problem, unit("interval", 3), (x - 0.5) * s * line.dx)
    assert odd.passed and abs(odd.value) <= odd.error < 1e-12


@pytest.mark.parametrize(
    ("options", "order", "steps"),
    [
        ({}, 2, None),
        ({"scheme": wf.Theta(0.5), "steps": 4}, 2, 64),
        ({"scheme": wf.Theta(0.5), "steps": [0, 0.04, 0.1]}, 2, 32),
        ({"scheme": wf.Theta(0), "steps": 20}, 2, 20 * 4**4),
    ],
)
def test_steps_are_refined_with_the_mesh(options, order, steps):
    w = setting(1, t)[0]
    heat = wf.Problem(
        w.diff(t) - w.diff(x, 2), w, time=t, initial=sp.sin(sp.pi * x), boundary=sp.Eq(w, 0)
    )
    found = converged(heat, unit("interval", 4), lambda s: s(0.5), t_span=(0, 0.1), **options)
    assert found.passed and found.table[-1].steps == steps
    assert abs(found.value - math.exp(-(math.pi**2) / 10)) < found.error < 1e-5
    assert found.order == pytest.approx(order, abs=0.1)


def test_arrays_complex_numbers_and_stored_solvers():
    lam = sp.Symbol("lam")
    modes = wf.Problem(s.diff(x, 2) + lam * s, s, boundary=sp.Eq(s, 0), eigenvalue=lam)
    solver = wf.generate(modes, "interval", backend="numpy")
    found = wf.converge(solver, unit("interval", 8), lambda m: m.eigenvalues, count=3)
    assert found.passed and (abs(found.value - (np.pi * np.arange(1, 4)) ** 2) < found.error).all()
    sides = {"left": sp.Eq(s, 1), "right": sp.Eq(s.diff(x), sp.I * s)}
    wave = converged(
        wf.Problem(s.diff(x, 2) + s, s, boundary=sides), unit("interval", 4), s * line.dx
    )
    assert wave.passed and abs(wave.value - (np.exp(1j) - 1) / 1j) < wave.error < 1e-6


@pytest.mark.parametrize(
    ("error", "passes"),
    [
        (lambda h: h**2 * math.log(h), True),
        (lambda h: h ** (4 / 3) - 3 * h**2, True),
        (lambda h: h**0.5 + h, True),
        (lambda h: 1 / math.log(h), None),
        (math.log, False),
        (lambda h: h**2 * math.cos(2.5 * math.log2(h)), False),
    ],
)
def test_sequences_that_are_no_plain_power(error, passes):
    found = [
        estimate([error(2.0**-k) for k in range(3, n)], [1e-16] * (n - 3), [2])
        for n in range(7, 14)
    ]
    passed = [each for each in found if each.state <= State.CONVERGES]
    assert passes is None or bool(passed) == passes
    assert all(abs(each.value) <= each.error for each in passed)


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (3, "must be an integral"),
        (lambda s: "a", "finite number"),
        (lambda s: s.values, "same shape"),
    ],
)
def test_what_is_no_quantity(quantity, message):
    with pytest.raises(wf.WeakformError, match=message):
        converged(TORSION, unit("triangle", 2), quantity)


@pytest.mark.parametrize("name", ["jump", "point", "largest", "layer"])
def test_what_the_first_meshes_all_miss_is_covered_or_fails(name):
    k, ends = sp.Piecewise((1, x < 0.501), (10, True)), sp.Eq(s, 0)
    equation, boundary, quantity, truth = {
        "jump": (line.div(k * line.grad(s)), sp.Eq(s, x), k * s.diff(x) * line.dx, 1 / 0.5509),
        "point": (s.diff(x, 2) + 1, ends, lambda s: s(0.501), 0.501 * 0.499 / 2),
        "largest": (s.diff(x, 2) + x, ends, lambda s: s.values.max(), 3**-2.5),
        "layer": (s - 1e-8 * s.diff(x, 2) - 1, ends, s * line.dx, 1 - 2e-4),
    }[name]
    found = converged(wf.Problem(equation, s, boundary=boundary), unit("interval", 4), quantity)
    assert not found.passed or abs(found.value - truth) <= found.error, found
