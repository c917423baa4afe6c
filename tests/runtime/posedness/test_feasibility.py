"""Boundary values and initial values beside obstacles."""

import pytest
import sympy as sp
from findings import findings, solved
from samples import t, unit, x

import weakform as wf

u, w = (sp.Function(name)(x, t) for name in "uw")
MESH, RUN = unit("interval", 10), {"t_span": (0, 1), "steps": 20}


def heat(**data):
    return wf.Problem(u.diff(t) - u.diff(x, 2), u, time=t, **data)


@pytest.mark.parametrize(
    "options", [RUN, {**RUN, "scheme": wf.Theta(1)}, {"t_span": (0, 1), "tol": 1e-2}]
)
def test_boundary_values_that_cross_later(options):
    problem = heat(boundary=sp.Eq(u, 1 - 2 * t), initial=1, lower=0)
    findings("up to 1 beyond an obstacle, the lower one of u, at t = 1", problem, MESH, **options)


def test_a_crossing_that_passes_and_a_far_obstacle():
    problem = heat(boundary=sp.Eq(u, 2 * sp.sin(sp.pi * t)), initial=0, upper=1, lower=-1e30)
    findings("up to 1 beyond an obstacle, the upper one of u, at t = 0.5", problem, MESH, **RUN)


def test_a_moving_obstacle():
    findings(
        "up to 0.25 beyond", heat(boundary=sp.Eq(u, 0), initial=0, lower=t - 0.75), MESH, **RUN
    )


def test_an_obstacle_on_part_of_the_domain():
    lower = sp.Piecewise((0, x < 0.5), (-1e30, True))
    problem = heat(boundary=sp.Eq(u, -t), initial=0, lower=lower)
    findings("up to 1 beyond", problem, MESH, **RUN)


def test_each_unknown_has_its_own_scale():
    problem = wf.Problem(
        [u.diff(t) - u.diff(x, 2), w.diff(t) - w.diff(x, 2)],
        [u, w],
        time=t,
        boundary=[sp.Eq(u, 1e7), sp.Eq(w, 1e-9 * (1 - 2 * t))],
        initial=[1e7, 1e-9],
        lower=[0, 0],
    )
    findings("1e-09 beyond an obstacle, the lower one of w", problem, MESH, **RUN)
    a, b = (sp.Function(name)(x) for name in "ab")
    boundary = [sp.Eq(a, 1e7), sp.Eq(b, -1e-9)]
    with pytest.raises(wf.WeakformError, match="lower one of b"):
        solved(
            wf.Problem([a.diff(x, 2), b.diff(x, 2)], [a, b], boundary=boundary, lower=[0, 0]), MESH
        )


def test_touching_within_rounding_is_silent():
    problem = heat(boundary=sp.Eq(u, -sp.sin(2 * sp.pi * t)), initial=0, upper=0)
    assert solved(problem, MESH, t_span=(0, 0.5), steps=4)(0) == pytest.approx(0, abs=1e-15)
    a = sp.Function("a")(x)
    arch = sp.sin(sp.pi * x)
    steady = wf.Problem(a.diff(x, 2) - 2, a, boundary=sp.Eq(a, arch), upper=0)
    assert solved(steady, MESH)(0.5) == pytest.approx(-0.25)
    closing = wf.Problem(
        a.diff(x, 2) - 20, a, lower=arch, upper=4 * x * (1 - x), boundary=sp.Eq(a, 0)
    )
    assert solved(closing, MESH)(0.5) == pytest.approx(1)


def test_initial_values():
    problem = heat(boundary=sp.Eq(u, 0), initial=-sp.sin(sp.pi * x), lower=0)
    lifted = solved(problem, MESH, **RUN)
    assert "initial value of u lies up to 1 beyond" in lifted.notes[0]
    assert not lifted.values.any()
    payoff = sp.Max(0.43 - x, 0)
    assert not solved(heat(initial=payoff, lower=payoff), MESH, degree=2, **RUN).notes
