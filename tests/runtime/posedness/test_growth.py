"""Equations in time whose short waves grow, and steps too long for explicit terms."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from findings import findings, solved
from samples import t, unit, vector, x, y
from scipy.linalg import expm

import weakform as wf

u, w = (sp.Function(name)(x, t) for name in "uw")
pair, c = sp.Matrix([u, w]), sp.Symbol("c")
D, M = (sp.Matrix(2, 2, sp.symbols(f"{name}0:4")) for name in "dm")
LINE, SHORT = unit("interval", 20), {"t_span": (0, 0.1), "steps": 10}
WAVE, ARCH, HELD = sp.cos(sp.pi * x), sp.sin(sp.pi * x), sp.Eq(u, 0)


def system(equations, initial=(WAVE, 0), **data):
    return wf.Problem(list(equations), [u, w], time=t, initial=list(initial), **data)


CROSS = system(M * pair.diff(t) - D * pair.diff(x, 2))


def matrices(diffusion, mass):
    return dict(zip([*D, *M], np.ravel([diffusion, mass]).tolist()))


@pytest.mark.parametrize(
    ("diffusion", "mass"),
    [
        ([[1, 2], [2, 1]], np.eye(2)),
        ([[1, 2e9], [2e-9, 1]], np.eye(2)),
        ([[-1, -2], [2, 1]], [[-1, 0], [0, 1]]),
        (np.eye(2), [[1, 2], [2, 1]]),
    ],
)
def test_cross_diffusion_with_a_negative_eigenvalue(diffusion, mass):
    findings("ill-posed.*real part -1", CROSS, LINE, matrices(diffusion, mass), **SHORT)


@pytest.mark.parametrize(
    ("diffusion", "mass"),
    [
        ([[1, 5], [-5, 1]], np.eye(2)),
        ([[-1, 2], [-3, 4]], np.eye(2)),
        ([[1, 0], [10, 1]], np.eye(2)),
        ([[0, 1], [-1, 0]], np.eye(2)),
        ([[1, 2], [2, 1]], [[1, 2], [2, 1]]),
    ],
)
def test_sound_cross_diffusion(diffusion, mass):
    solution = solved(CROSS, LINE, matrices(diffusion, mass), degree=2, **SHORT)
    exact = expm(-0.1 * np.pi**2 * np.linalg.solve(mass, diffusion))[:, 0]
    assert [solution[u](0), solution[w](0)] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("coupling", [2 * sp.exp(-(((x - 0.33) / 0.03) ** 2)), 15 * t])
def test_coupling_that_is_too_strong_somewhere(coupling):
    flux = sp.Matrix([[1, coupling], [coupling, 1]]) * pair.diff(x)
    equations = [own.diff(t) - sp.Derivative(f, x) for own, f in zip(pair, flux)]
    findings("ill-posed", system(equations), LINE, **SHORT)


@pytest.mark.parametrize(
    "equations",
    [
        [u.diff(t) - w, w.diff(t) - c * u.diff(x, 2)],
        [u.diff(t) + w.diff(x), w.diff(t) + c * u.diff(x)],
        [u.diff(t) - w.diff(x, 2), w + u + c * u.diff(x, 2) / 100],
    ],
    ids=["waves", "acoustics", "spinodal"],
)
def test_other_orders(equations):
    problem = system(equations)
    assert not solved(problem, LINE, {c: 1}, **SHORT).notes
    findings("ill-posed.*shorter a wave", problem, LINE, {c: -1}, **SHORT)


def test_slight_negative_diffusion_beside_a_large_one():
    equations = [u.diff(t) - u.diff(x, 2) + w.diff(x), w.diff(t) + w.diff(x, 2) / 10**8 + u]
    with pytest.raises(wf.WeakformError, match="equation for w is ill-posed"):
        solved(system(equations, boundary=[HELD, sp.Eq(w, 0)]), LINE, **SHORT)


@pytest.mark.parametrize("timed", [True, False])
def test_elastic_coupling(timed):
    plane, v = wf.Domain(x, y), vector("v", x, y, *[t] * timed, size=2)
    force = plane.div(plane.grad(v) + plane.grad(v).T + c * plane.div(v) * sp.eye(2))
    data, run = ({"time": t, "initial": [x, y]}, SHORT) if timed else ({}, {})
    problem = wf.Problem(v.diff(t) - force, v, boundary=sp.Eq(v, sp.Matrix([x, y])), **data)
    for value in (-1.9, 100):
        assert solved(problem, unit("triangle", 3), {c: value}, **run).error([x, y]) < 1e-10
    findings("ill-posed|not strongly elliptic", problem, unit("triangle", 3), {c: -2.1}, **run)


def heat(terms, initial=ARCH, boundary=HELD):
    return wf.Problem(u.diff(t) + terms, u, time=t, initial=initial, boundary=boundary)


def test_negative_diffusion_in_one_cell_or_within_one_step():
    count = 50_000
    spot = sp.Piecewise((-1, sp.Abs(x - 1.5 / count) < 0.5 / count), (1, True))
    with pytest.raises(wf.WeakformError, match="ill-posed"):
        solved(heat(-sp.Derivative(spot * u.diff(x), x)), unit("interval", count), **SHORT)
    spell = sp.Piecewise((-1, sp.Abs(t - 0.052) < 0.001), (1, True))
    with pytest.raises(wf.WeakformError, match="ill-posed at t = 0.052"):
        solved(heat(-spell * u.diff(x, 2)), LINE, **SHORT)


def test_looking_at_a_coefficient_does_not_hide_its_jump():
    k = sp.Function("k")(x)
    with pytest.raises(wf.WeakformError, match="jumps"):
        solved(heat(-k * u.diff(x, 2)), LINE, {k: lambda x: 1 + (x > 0.47)}, **SHORT)


def test_the_front_of_a_porous_medium():
    """Barenblatt's solution, from the time 1/1000 on."""
    age = t + sp.Rational(1, 1000)
    exact = sp.Max(0, 1 - (x - 0.5) ** 2 / (3 * age ** sp.Rational(2, 3))) / (
        2 * age ** sp.Rational(1, 3)
    )
    problem = heat(-sp.Derivative(u * u.diff(x), x), initial=exact)
    solution = solved(problem, unit("interval", 50), t_span=(0, 0.007), steps=10)
    assert solution(0.5) == pytest.approx(2.5, rel=0.01)


@cache
def marked(term):
    return heat(wf.explicit(c * term) - u.diff(x, 2))


@pytest.mark.parametrize("scheme", [None, wf.Theta(0.5), wf.Theta(1)])
@pytest.mark.parametrize("steps", [1, 2, 20])
def test_explicit_reaction(scheme, steps):
    run = {"t_span": (0, 0.05 * steps), "steps": steps, "scheme": scheme}
    findings("step 0.05 is too long for the terms in explicit", marked(u), LINE, {c: 100}, **run)


@pytest.mark.parametrize(("rate", "steps"), [(100, 100), (-20, 100), (-15, 10)])
def test_stable_steps_and_true_growth(rate, steps):
    solution = solved(
        marked(u), LINE, {c: rate}, t_span=(0, 1), steps=steps, scheme=wf.Theta(1), degree=2
    )
    factor = (1 - rate / steps) / (1 + np.pi**2 / steps)
    assert solution(0.5) == pytest.approx(factor**steps, rel=1e-4, abs=1e-20)


def test_explicit_diffusion_and_convection():
    run = {"t_span": (0, 1), "steps": 100}
    findings("too long", marked(-u.diff(x, 2)), LINE, {c: 0.5}, scheme=wf.Theta(0.5), **run)
    assert not solved(marked(-u.diff(x, 2)), LINE, {c: 0.5}, scheme=wf.Theta(1), **run).notes
    findings("too long", marked(u.diff(x)), LINE, {c: 30}, **run)
    assert not solved(marked(u.diff(x)), LINE, {c: 5}, **run).notes


def test_an_instability_that_saturates():
    logistic = heat(-wf.explicit(c * u * (1 - u)) - u.diff(x, 2) / 100, 0.9 + x / 20, None)
    findings("too long", logistic, LINE, {c: 46}, t_span=(0, 1), steps=20)
    assert solved(logistic, LINE, {c: 30}, t_span=(0, 1), steps=20)(0.5) == pytest.approx(1)


def test_an_instability_that_passes():
    problem = heat(wf.explicit(150 * sp.exp(-((10 * t - 5) ** 4)) * u) - u.diff(x, 2) - 1)
    findings("too long", problem, LINE, t_span=(0, 1), steps=40)


def test_slow_growth_of_an_oscillation():
    run = {"t_span": (0, 2), "steps": 200, "scheme": wf.Theta(1)}
    spring = w.diff(t) + wf.explicit(400 * u)
    findings("factor 1.0[12]", system([u.diff(t) - wf.explicit(w), spring]), LINE, **run)
    assert np.abs(solved(system([u.diff(t) - w, spring]), LINE, **run)[u].values).max() < 1.1


def test_the_check_can_be_left_out():
    scheme = wf.Theta(1, check_stability=False)
    solution = solved(marked(u), LINE, {c: 100}, t_span=(0, 1), steps=20, scheme=scheme, degree=2)
    assert solution(0.5) == pytest.approx((4 / (1 + np.pi**2 / 20)) ** 20, rel=1e-4)
