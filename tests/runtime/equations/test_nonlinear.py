"""Nonlinear equations, systems, obstacles and changes of variables."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from samples import ROOT, example, scrambled, setting, spy, t, unit, vector, x, y, z
from scipy.optimize import brentq

import weakform as wf
from weakform.runtime.equations import obstacles
from weakform.runtime.solving.solver import system_of

u, v, line = setting(1)
U, V, plane = setting(2)


@pytest.mark.parametrize(
    "name", ["bratu", "burgers", "reaction_diffusion", "elasticity", "stokes", "obstacle"]
)
def test_examples_converge_at_optimal_rates(name):
    case = example(name)
    degree = getattr(case, "degree", 1)
    report = wf.verify(case.problem, getattr(case, "exact", None), degree=degree, mesh=case.mesh)
    first = np.ravel(degree)[0]
    assert report.passed, report
    assert [report.rates["L2"], report.rates["H1"]] == pytest.approx([first + 1, first], abs=0.2)


def test_bratu_from_its_stored_module(backend):
    solver, mesh = wf.load(ROOT / "generated" / "bratu.py", backend=backend), unit("interval", 64)
    for guess, bracket in ((None, (0, 4.79)), (3 * sp.sin(sp.pi * x), (4.8, 20))):
        root = brentq(lambda a: a - 2 * math.cosh(a / 4), *bracket)
        solution = solver.solve(mesh, {"lambda": 2}, guess=guess)
        assert solution(0.5) == pytest.approx(2 * math.log(math.cosh(root / 4)), rel=1e-6)
    norms = [norm for norm in solver.solve(mesh, {"lambda": 3.4}).residuals if norm > 1e-11]
    assert math.log(norms[-1] / norms[-2]) / math.log(norms[-2] / norms[-3]) == pytest.approx(
        2, abs=0.15
    )
    with pytest.raises(wf.ConvergenceError, match="Residuals.*continuation") as caught:
        solver.solve(mesh, {"lambda": 3.52})
    assert len(caught.value.history) > 3
    with pytest.raises(wf.ConvergenceError, match=r"lambda = 3\.5138.*fold"):
        solver.solve(mesh, {"lambda": 4}, continuation={"lambda": 1})


PIECES = [
    U,
    U.diff(x),
    U.diff(y),
    x,
    U**2,
    sp.sin(U),
    sp.exp(U.diff(x) / 9),
    sp.sqrt(1 + U.diff(y) ** 2),
    sp.Function("k")(U),
]


@given(
    st.lists(
        st.tuples(
            *[st.sampled_from(PIECES)] * 2,
            st.sampled_from([V, V.diff(x), V.diff(y)]),
            st.sampled_from([plane.dx, plane.ds]),
        ),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from(["c", "numpy"]),
)
def test_jacobians_agree_with_differences(terms, backend):
    weak = sum(sp.Mul(*term) for term in terms) + sp.Function("k")(U) * V * plane.dx
    solver = wf.generate(
        wf.Problem(weak, U, test=V),
        "triangle",
        2,
        backend=backend,
        quadrature_degree=6,
        integration="quadrature",
    )
    system = system_of(solver, scrambled("triangle", 2), {"k": np.cos})
    operator, (state, change) = (
        system.operator("implicit"),
        np.random.default_rng(0).uniform(size=(2, 25)),
    )
    slope = (
        operator.residual(0, state + 1e-6 * change) - operator.residual(0, state - 1e-6 * change)
    ) / 2e-6
    assert system.algebra.product(operator.jacobian(0, state), change) == pytest.approx(
        slope, abs=1e-7 * np.abs(slope).max()
    )


def test_radiation(backend):
    problem = wf.Problem(
        u.diff(x, 2), u, boundary={"left": sp.Eq(u, 3), "right": sp.Eq(-line.dn(u), u**4)}
    )
    assert wf.solve(problem, unit("interval", 4), backend=backend)(1) == pytest.approx(
        brentq(lambda w: w**4 + w - 3, 0, 3)
    )
    heated = wf.Problem(u.diff(x, 2) + 32, u, boundary=sp.Eq(-line.dn(u), u**4))
    assert wf.solve(heated, unit("interval", 4), backend=backend)(0) == pytest.approx(2)


@pytest.mark.parametrize(
    ("flux", "source", "ends", "exact"),
    [
        (u * u.diff(x), 0, 1 + x, sp.sqrt(1 + 3 * x)),
        (
            u.diff(x) ** 3,
            1,
            0,
            3 * (sp.Rational(1, 2) ** sp.Rational(4, 3) - abs(x - 0.5) ** sp.Rational(4, 3)) / 4,
        ),
        (u.diff(x) / u, 0, 1 + 99 * x, 100**x),
    ],
)
def test_equations_that_are_degenerate_at_zero(flux, source, ends, exact):
    solution = wf.solve(
        wf.Problem(line.div(flux) + source, u, boundary=sp.Eq(u, ends)),
        unit("interval", 64),
        degree=2,
    )
    assert solution.error(exact) < 1e-4 * solution.error(0)


def flow(*time, inertia=0, **options):
    w, p = vector("w", x, y, *time, size=2), sp.Function("p")(x, y, *time)
    momentum = -plane.laplacian(w) / 40 + plane.grad(p) + inertia * plane.grad(w) * w
    return w, p, [momentum + w.diff(t), plane.div(w)]


def test_kovasznay_flow(backend):
    w, p, equations = flow(inertia=1)
    rate = 20 - sp.sqrt(400 + 4 * sp.pi**2)
    wave = sp.exp(rate * x)
    exact = sp.Matrix(
        [1 - wave * sp.cos(2 * sp.pi * y), rate / (2 * sp.pi) * wave * sp.sin(2 * sp.pi * y)]
    )
    pressure = -(wave**2) / 2 + (sp.exp(2 * rate) - 1) / (4 * rate)
    solver = wf.generate(
        wf.Problem(equations, [w, p], boundary=sp.Eq(w, exact)), "triangle", [2, 1], backend=backend
    )
    with pytest.warns(wf.WeakformWarning, match="Péclet"):
        coarse = solver.solve(unit("triangle", 12))
    fine = solver.solve(unit("triangle", 24), guess=coarse)
    assert np.log2(coarse[w].error(exact) / fine[w].error(exact)) == pytest.approx(3, abs=0.15)
    assert np.log2(coarse[p].error(pressure) / fine["p"].error(pressure)) == pytest.approx(
        2.1, abs=0.2
    )
    assert fine[w[1]](0.3, 0.4) == fine[w](0.3, 0.4)[1]


def test_channel_with_free_outflow():
    w, p, equations = flow()
    profile = sp.Matrix([y * (1 - y), 0])
    solution = wf.solve(
        wf.Problem(equations, [w, p], boundary={("left", "top", "bottom"): sp.Eq(w, profile)}),
        unit("triangle", 3),
        degree=[2, 1],
    )
    assert solution[w].error(profile) < 1e-12 and solution[p].error((1 - x) / 20) < 1e-12


@pytest.mark.parametrize(
    ("scheme", "order"), [(wf.Theta(0.5), 2), (wf.Theta(1), 1), (wf.Radau(2), 3)]
)
def test_stokes_in_time(scheme, order):
    w, p, equations = flow(t)
    exact, pressure = sp.Matrix([y**2, x**2]) * sp.cos(2 * t), (x - y) * sp.exp(t)
    equations[0] -= equations[0].subs({w[0]: exact[0], w[1]: exact[1], p: pressure}).doit()
    solver = wf.generate(
        wf.Problem(equations, [w, p], time=t, boundary=sp.Eq(w, exact), initial=[exact, None]),
        "triangle",
        [2, 1],
    )
    coarse, fine = (
        solver.solve(unit("triangle", 3), t_span=(0, 1), steps=n, scheme=scheme) for n in (20, 40)
    )
    assert np.log2(coarse[w].error(exact) / fine[w].error(exact)) == pytest.approx(order, abs=0.2)
    assert np.log2(coarse[p].error(pressure) / fine[p].error(pressure)) > min(order, 2) - 0.2


def test_equation_without_a_rate_beside_one_with():
    a, b = (sp.Function(name)(x, t) for name in "ab")
    problem = wf.Problem(
        [a.diff(t) - a.diff(x, 2) - a * b, -b.diff(x, 2) + b - a], [a, b], time=t, initial=[1, None]
    )
    report = wf.verify(problem, degree=2, scheme=wf.Theta(0.5))
    assert report.passed and report.time_rate == pytest.approx(2, abs=0.1)


def test_singular_systems_name_the_likely_cause():
    w, p, equations = flow()
    with pytest.raises(wf.WeakformError, match="inf-sup"):
        wf.solve(
            wf.Problem(equations, [w, p], boundary=sp.Eq(w, sp.Matrix([y, 0]))), unit("triangle", 6)
        )
    with pytest.raises(wf.WeakformError, match="incompatible"):
        wf.solve(
            wf.Problem(equations, [w, p], boundary=sp.Eq(w, sp.Matrix([x, 0]))),
            unit("triangle", 6),
            degree=[2, 1],
        )
    elastic = plane.div(plane.grad(w) + plane.grad(w).T)
    for boundary in (
        {"left": sp.Eq(w[0], 0)},
        {"left": sp.Eq(w[1], 0), "bottom": sp.Eq(w[0], 0)},
    ):
        for solver in ("direct", "amg"):
            with pytest.raises(wf.WeakformError, match="rigid motion"):
                wf.solve(
                    wf.Problem(elastic, w, boundary=boundary),
                    scrambled("triangle", 6),
                    linear_solver=solver,
                )


def test_neo_hookean_block_under_uniaxial_strain():
    w, omega, stretch = vector("w", x, y, z, size=3), wf.Domain(x, y, z), 1.4
    F = sp.eye(3) + omega.grad(w)
    J = F.det()
    stress = F + (2 * sp.log(J) - 1) * F.adjugate().T / J
    pull = stretch + (2 * math.log(stretch) - 1) / stretch
    boundary = {
        "left": sp.Eq(w[0], 0),
        ("bottom", "top"): sp.Eq(w[1], 0),
        ("back", "front"): sp.Eq(w[2], 0),
        "right": sp.Eq(stress * omega.normal, sp.Matrix([pull, 0, 0])),
    }
    solution = wf.solve(
        wf.Problem(-omega.div(stress), w, boundary=boundary), unit("tetrahedron", 2), degree=2
    )
    assert solution.error([(stretch - 1) * x, 0, 0]) < 1e-11


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("side", [1, -1])
def test_obstacle_for_either_sign(sign, side):
    exact = side * example("obstacle").exact
    problem = wf.Problem(
        sign * (u.diff(x, 2) - 2 * side),
        u,
        boundary=sp.Eq(u, exact),
        **{"lower" if side > 0 else "upper": 0},
    )
    solution = wf.solve(problem, wf.mesh.interval(-1, 1, 60))
    assert solution.error(exact, "Linf", points=2) < 1e-13
    inside = np.abs(solution.space.points[:, 0]) < 1 / 3 + 1e-9
    assert (solution.contact == inside).all()


@pytest.mark.parametrize("degree", [1, 2])
def test_complementarity_between_two_obstacles(degree):
    source, mesh = 60 * sp.sin(2 * sp.pi * x) * (1 + y), scrambled("triangle", 14)
    solver = wf.generate(
        wf.Problem(
            -plane.laplacian(U) - source, U, boundary=sp.Eq(U, 0), lower=-0.3, upper=0.2 + x * y
        ),
        "triangle",
        degree,
    )
    solution, own = solver.solve(mesh), solver.matrices(mesh)
    force, values = own.stiffness() @ solution.values - own.load(), solution.values
    force[own.fixed] = 0
    low, high = values == -0.3, values >= 0.2 + solution.space.points.prod(axis=1) - 1e-15
    assert low.any() and high.any() and (solution.contact == low | high).all()
    assert force[low].min() > 0 > force[high].max() and np.abs(force[~low & ~high]).max() < 1e-12


@pytest.mark.parametrize("time", [(), (t,)])
def test_nonlinear_obstacle_problem_verifies(time):
    w = setting(1, *time)[0]
    problem = wf.Problem(
        w.diff(t) - line.div((1 + w**2) * w.diff(x)),
        w,
        boundary=sp.Eq(w, 1),
        lower=0,
        **({"time": t, "initial": 1} if time else {}),
    )
    report = wf.verify(problem)
    assert report.passed, report


@pytest.mark.parametrize("scheme", [wf.Theta(1), wf.Radau(2), wf.Radau(3)])
def test_compiled_contact_agrees_with_the_general_method(scheme, monkeypatch):
    calls = spy(monkeypatch, obstacles, "_compiled")
    w = setting(1, t)[0]
    problem = wf.Problem(
        w.diff(t) - w.diff(x, 2) - 9 * sp.cos(7 * x + t),
        w,
        time=t,
        initial=0,
        lower=-0.1,
        upper=0.05 + x / 10,
    )
    banded, general = (
        wf.solve(
            problem,
            unit("interval", 30),
            degree=2,
            t_span=(0, 1),
            steps=9,
            scheme=scheme,
            linear_solver=s,
        )
        for s in ("banded", "direct")
    )
    assert banded.contact.any() and banded.values == pytest.approx(general.values, abs=1e-11)
    assert [found is not None for _, found in calls] == [True] * 9 + [False] * 9


def test_black_scholes_becomes_the_heat_equation():
    case = example("black_scholes_to_heat")
    strong = case.problem.strong_form()
    assert sp.expand((strong.lhs - strong.rhs).doit()) == case.w.diff(case.tau) - case.w.diff(x, 2)
    w = sp.Function("w")(x, t)
    logarithmic = (
        case.black_scholes(0, sp.Eq(case.V, 0), sp.Eq(case.V, 0))
        .change_variables({case.S: sp.exp(x)}, w)
        .strong_form()
    )
    expected = (
        w.diff(t)
        + case.sigma**2 / 2 * w.diff(x, 2)
        + (case.r - case.sigma**2 / 2) * w.diff(x)
        - case.r * w
    )
    assert sp.expand((logarithmic.lhs - logarithmic.rhs).doit() - expected) == 0


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("slope", [False, True])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_prices_through_the_heat_equation(kind, slope, degree):
    case = example("black_scholes_to_heat")
    S, K, V, call = case.S, case.K, case.V, kind == "call"
    forward = S - K * sp.exp(-case.r * (case.T - t))
    right = sp.Eq(V.diff(S), int(call)) if slope else sp.Eq(V, forward * int(call))
    problem = case.to_heat(
        case.black_scholes(
            sp.Max((S - K) * (2 * call - 1), 0), sp.Eq(V, -forward * int(not call)), right
        )
    )
    strike, sigma, rate, time, ends, price = (
        (120, 0.35, 0.02, 0.5, (20, 1500), 12.365577818)
        if call
        else (175, 0.3, 0.04, 0.25, (25, 500), 9.562816467)
    )
    values = {"K": strike, "sigma": sigma, "r": rate, "T": time}
    errors = []
    for cells in (100, 400):
        mesh = wf.mesh.interval(*np.log(np.array(ends) / strike), cells)
        solution = wf.solve(
            problem, mesh, values, degree=degree, t_span=(0, sigma**2 * time / 2), steps=30
        )
        errors.append(abs(problem.original(solution)(strike) - price))
    assert errors[1] < (3e-3, 1e-5)[degree - 1] and errors[1] < errors[0] / 4
    assert problem.original(solution)(np.array([60, 300]), time=time) == pytest.approx(
        [0, 180] if call else [115, 0], abs=0.02
    )


def test_change_of_variables_keeps_natural_and_robin_conditions():
    a, b = sp.symbols("a b")
    w = sp.Function("w")(a, b)
    boundary = {"left": sp.Eq(U, y), "top": sp.Eq(plane.dn(U) + U, x)}
    problem = wf.Problem(-plane.laplacian(U) + U.diff(x) + U - 1, U, boundary=boundary)
    changed = problem.change_variables({x: sp.exp(a) - 1, y: b / 2, U: (2 + a * b) * w + a}, w)
    solution = wf.solve(changed, wf.mesh.rectangle((0, math.log(2)), (0, 2), 16, 16), degree=3)
    points = np.array([[0.5, 1, 0.7], [0.5, 0.3, 0]])
    assert changed.original(solution)(*points) == pytest.approx(
        wf.solve(problem, unit("triangle", 16), degree=3)(*points), abs=2e-4
    )
    assert wf.verify(changed).passed
