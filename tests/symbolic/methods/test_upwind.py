"""Transport and scalar conservation laws with DG."""

import numpy as np
import pytest
import sympy as sp
from samples import HALF, flux_and_potential, rates, scrambled, setting, t, unit, x, y

import weakform as wf

u, _, line = setting(1, t)
PERIODIC = {"left": sp.Eq(u, u.subs(x, x + 1))}
BURGERS = {
    "div": line.div([u**2 / 2]),
    "diff": (u**2 / 2).diff(x),
    "viscous": u * u.diff(x) - u.diff(x, 2) / 10**5,
}


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_steady_transport_converges(cell, degree):
    u, exact = setting(2)[0], sp.sin(2 * x**2 - 4 * y + 4 * x)
    inflow = {("left", "bottom"): sp.Eq(u, exact)}
    problem = wf.Problem(u.diff(x) + (1 + x) * u.diff(y), u, boundary=inflow)
    meshes = (scrambled(cell, n) for n in (16, 32))
    errors = [wf.solve(problem, mesh, element=f"DG{degree}").error(exact) for mesh in meshes]
    assert rates(errors)[0] > degree + 0.7


def test_lowest_order_is_the_upwind_scheme_whichever_way_it_is_written_or_run():
    mesh, pulse = scrambled("interval", 8, jitter=0), sp.Piecewise((1, x < HALF / 2), (0, True))
    for sign, end in ((1, 3), (-1, 3), (1, -3)):
        equation = sign * (u.diff(t) + u.diff(x))
        problem = wf.Problem(equation, u, time=t, initial=pulse, boundary=PERIODIC)
        run = wf.solve(
            problem, mesh, element="DG0", t_span=(0, end / 8), steps=3, scheme=wf.Theta(0)
        )
        assert run((np.arange(8) + 0.5) / 8) == pytest.approx(np.roll([1, 1, *[0] * 6], end))


@pytest.mark.parametrize("spelling", BURGERS)
def test_a_shock_has_the_speed_of_rankine_and_hugoniot(spelling):
    start = sp.Piecewise((2, x < HALF / 2), (0, True))
    problem = wf.Problem(
        u.diff(t) + BURGERS[spelling], u, time=t, initial=start, boundary={"left": sp.Eq(u, 2)}
    )
    run = wf.solve(
        problem, scrambled("interval", 80, jitter=0), element="DG1", t_span=(0, 0.4), steps=100
    )
    assert run.integrate(u * line.dx) == pytest.approx(1.3, abs=1e-9)
    assert run([0.6, 0.7]) == pytest.approx([2, 0], abs=0.02)


def test_a_flux_that_is_not_convex_gives_the_entropy_solution():
    """Buckley and Leverett: the shock runs at (1 + √2) / 2, with the state 1 / √2 behind it."""
    flux = u**2 / (u**2 + (1 - u) ** 2)
    problem = wf.Problem(
        u.diff(t) + flux.diff(x), u, time=t, initial=0, boundary={"left": sp.Eq(u, 1)}
    )
    options = {"t_span": (0, 0.5), "steps": 1000, "scheme": wf.Theta(0), "keep": "last"}
    run = wf.solve(problem, unit("interval", 400), element="DG0", **options)
    assert run([0.57, 0.63]) == pytest.approx([0.72, 0], abs=0.03)


@pytest.mark.parametrize("spelling", ["div", "diff"])
def test_conservation_to_round_off_on_a_torus(spelling):
    u, _, omega = setting(2, t)
    flux = sp.Matrix([(2 + sp.sin(2 * sp.pi * x)) * u, u**3 / 3])
    spread = omega.div(flux) if spelling == "div" else omega.div(flux).doit()
    boundary = {"left": sp.Eq(u, u.subs(x, x + 1)), "bottom": sp.Eq(u, u.subs(y, 1))}
    start = sp.Piecewise((1, x + y < 0.9), (0.2, True))
    problem = wf.Problem(u.diff(t) + spread, u, time=t, initial=start, boundary=boundary)
    mesh = scrambled("triangle", 6, jitter=0)
    run = wf.solve(problem, mesh, element="DG2", t_span=(0, 0.3), steps=10)
    assert run.error(run.at(0)) > 0.1
    assert run.integrate(u * omega.dx) == pytest.approx(
        run.at(0).integrate(u * omega.dx), abs=1e-13
    )


def test_a_velocity_that_jumps_inside_the_flux():
    u, speed = setting(1)[0], sp.Piecewise((1, x < HALF), (4, True))
    problem = wf.Problem(line.div([speed * u]), u, boundary={"left": sp.Eq(u, 1)})
    assert wf.solve(problem, unit("interval", 4), element="DG1").error(1 / speed) < 1e-12
    with pytest.raises(wf.WeakformError, match="jumps.*element='DG1'"):
        wf.solve(problem, unit("interval", 4))


def test_a_darcy_flux_carries_a_constant_exactly():
    (w, p, omega), u = flux_and_potential(2), setting(2)[0]
    boundary = {"left": sp.Eq(p, 1), "right": sp.Eq(p, 0)}
    darcy = wf.Problem(
        [w + sp.exp(3 * x * y) * omega.grad(p), omega.div(w)], [w, p], boundary=boundary
    )
    mesh = scrambled("triangle", 5)
    flow = wf.solve(darcy, mesh, element=["RT1", "DG0"])
    tracer = wf.Problem(omega.div(w * u), u, boundary={"left": sp.Eq(u, 3)})
    assert wf.solve(tracer, mesh, {tuple(w): flow[w]}, element="DG1").error(3) < 1e-11


def test_explicit_convection_beside_implicit_diffusion():
    equation = u.diff(t) + wf.explicit(u.diff(x)) - u.diff(x, 2) / 50
    problem = wf.Problem(equation, u, time=t, initial=sp.sin(2 * sp.pi * x), boundary=PERIODIC)
    exact = sp.exp(-4 * sp.pi**2 * t / 50) * sp.sin(2 * sp.pi * (x - t))
    options = {"t_span": (0, 0.5), "steps": 1000, "scheme": wf.Theta(1)}
    assert (
        wf.solve(problem, scrambled("interval", 16), element="DG2", **options).error(exact) < 3e-3
    )


def test_values_count_only_where_the_flow_enters_and_must_be_there():
    u, mesh = setting(2)[0], scrambled("triangle", 3)
    everywhere = wf.Problem(u.diff(x) - 1, u, boundary=sp.Eq(u, 0))
    assert wf.solve(everywhere, mesh, element="DG1").error(x) < 1e-12
    partly = wf.Problem(u.diff(x) + u.diff(y) + u, u, boundary={"left": sp.Eq(u, 1)})
    with pytest.warns(wf.WeakformWarning, match="no value where the flow enters"):
        wf.solve(partly, mesh, element="DG1")


def test_what_has_no_derived_flux():
    p, mesh, options = sp.Function("p")(x, t), unit("interval", 4), {"t_span": (0, 1), "steps": 1}
    timed = {"time": t, "initial": 0}
    waves = wf.Problem(
        [u.diff(t) + p.diff(x), p.diff(t) + u.diff(x)], [u, p], time=t, initial=[0, 0]
    )
    bloch = wf.Problem(
        u.diff(t) + u.diff(x), u, boundary={"left": sp.Eq(u, -u.subs(x, 1))}, **timed
    )
    for problem, more, message in [
        (waves, {}, "system of first order.*omega.dS"),
        (wf.Problem(u.diff(t) + u.diff(x) ** 2, u, **timed), {}, "not linear in u_x"),
        (wf.Problem(u.diff(t) + sp.Function("a")(u) * u.diff(x), u, **timed), {}, r"div\(flux\)"),
        (bloch, {}, "periodic condition .* is not supported"),
        (wf.Problem(u.diff(t) + u.diff(x), u, **timed), {"scheme": wf.Characteristics()}, "DG1"),
        (wf.Problem(u.diff(t) + u.diff(x), u, **timed), {"remesh": wf.Remesh(1, 9)}, "DG1"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            wf.solve(problem, mesh, element="DG1", backend="numpy", **options, **more)


@pytest.mark.parametrize(
    "speed", [sp.Piecewise((1, x < HALF), (4, True)), 1 + 3 * sp.Heaviside(x - HALF)]
)
def test_a_velocity_that_jumps_in_front_of_the_gradient(speed):
    u = setting(1)[0]
    problem = wf.Problem(speed * u.diff(x) - 1, u, boundary={"left": sp.Eq(u, 0)})
    assert wf.solve(problem, unit("interval", 4), element="DG1")(1) == pytest.approx(0.625)
