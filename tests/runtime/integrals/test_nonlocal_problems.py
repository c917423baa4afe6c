"""Problems with an integral of the shifted unknown. Waves are eigenfunctions of a convolution."""

import tracemalloc

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import weakform as wf

x, y, z, t, a = sp.symbols("x y z t a")
u, w, v = sp.Function("u")(x), sp.Function("u")(x, t), sp.Function("v")(x)
WAVE, PLACES = sp.sin(3 * x), np.linspace(0.01, 0.98, 41)
LAPLACE = 2 * sp.exp(-4 * sp.Abs(z))
"""It multiplies a wave of number k by 16 / (16 + k²)."""
DAMPED = sp.Rational(16, 25)


def shifted(f, density=LAPLACE, limits=(-sp.oo, sp.oo)):
    return sp.Integral(f.subs(x, x + z) * density, (z, *limits))


def error(problem, exact, cells=16, degree=3, mesh=None, **options):
    solution = wf.solve(problem, mesh or wf.mesh.interval(0, 1, cells), degree=degree, **options)
    return np.abs(solution(PLACES) - sp.lambdify(x, exact)(PLACES)).max()


def steady(term, image, **more):
    """-u'' + 5 u - term = source, where the term makes `image` of the wave."""
    equation = sp.Eq(-u.diff(x, 2) + 5 * u - term, 14 * WAVE - image)
    return wf.Problem(equation, u, boundary=sp.Eq(u, WAVE), **more)


def in_time(term=None, exact=None, order=1):
    rate = -9 + 2 * (DAMPED - 1)
    exact = WAVE * sp.exp(rate * t) if exact is None else exact
    term = 2 * (shifted(w) - w) if term is None else term
    equation = sp.Eq(w.diff(t, order), w.diff(x, 2) + term)
    return wf.Problem(equation, w, time=t, boundary=sp.Eq(w, exact), initial=WAVE), exact


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_a_density_with_jumps_keeps_the_order(degree):
    term = sp.Integral(20 * (u.subs(x, x + z) - u), (z, -a, a))
    problem = steady(term, 20 * (2 * sp.sin(3 * a) / 3 - 2 * a) * WAVE, parameters={a: 0.23})
    coarse, fine = (error(problem, WAVE, cells, degree) for cells in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.3)


ONE_SIDED = (4 * WAVE + 3 * sp.cos(3 * x)) / 25
WAYS = {
    "kernel of x - y": (
        sp.Integral(u.subs(x, y) * 2 * sp.exp(-4 * sp.Abs(x - y)), (y, -sp.oo, sp.oo)),
        DAMPED * WAVE,
    ),
    "backward and scaled": (
        sp.Integral(u.subs(x, x - z / 4) * sp.exp(-z), (z, 0, sp.oo)),
        4 * (4 * WAVE - 3 * sp.cos(3 * x)) / 25,
    ),
    "both ways": (
        sp.Integral((u.subs(x, x + z) + u.subs(x, x - z) - 2 * u) * LAPLACE, (z, 0, sp.oo)),
        (DAMPED - 1) * WAVE,
    ),
    "steep beside a step": (
        shifted(u, sp.exp(-4 * z) * sp.Heaviside(z) + 900 * sp.exp(900 * z) * sp.Heaviside(-z)),
        ONE_SIDED + 900 * (900 * WAVE - 3 * sp.cos(3 * x)) / 810009,
    ),
    "compensated": (
        sp.Integral((u.subs(x, x + z) - u - z * u.diff(x)) * sp.exp(-4 * z), (z, 0, sp.oo)),
        ONE_SIDED - WAVE / 4 - 3 * sp.cos(3 * x) / 16,
    ),
    "factor of place": (shifted(u, (1 + x**2) * LAPLACE), (1 + x**2) * DAMPED * WAVE),
    "nonlinear": (-8 * u * shifted(u), -8 * DAMPED * WAVE**2),
    "under a function": (sp.tanh(shifted(u)), sp.tanh(DAMPED * WAVE)),
    "in a flux": ((u * shifted(u)).diff(x, evaluate=False), (DAMPED * WAVE**2).diff(x)),
    "known function": (shifted(u), shifted(WAVE)),
}


@pytest.mark.parametrize("name", WAYS)
def test_ways_to_write_it(name):
    assert error(steady(*WAYS[name]), WAVE) < 2e-6


@pytest.mark.parametrize("given", [LAPLACE, lambda z: 2 * np.exp(-4 * abs(z))])
def test_density_as_a_coefficient(given):
    density = sp.Function("rho")(z)
    problem = steady(shifted(u, density), DAMPED * WAVE)
    assert error(problem, WAVE, parameters={density: given}) < 2e-6


def test_weak_form_and_shuffled_mesh():
    dx, order = wf.Domain(x).dx, np.random.default_rng(0).permutation(24)
    form = (u.diff(x) * v.diff(x) + (5 * u - shifted(u) - (14 - DAMPED) * WAVE) * v) * dx
    cells = np.array([[k, k + 1][:: 1 if k % 2 else -1] for k in order])
    mesh = wf.Mesh(np.linspace(0, 1, 25)[:, None] ** 1.5, cells)
    assert error(wf.Problem(form, u, test=v, boundary=sp.Eq(u, WAVE)), WAVE, mesh=mesh) < 2e-6


def test_each_end_has_its_own_formula():
    """The formula on the left is the solution only there, and the one on the right grows."""
    exact = sp.exp(3 * x)
    ends = {"left": sp.Eq(u, sp.Min(exact, 1)), "right": sp.Eq(u, sp.Max(exact, sp.exp(3)))}
    problem = wf.Problem(u.diff(x, 2) - sp.Rational(63, 16) * shifted(u), u, boundary=ends)
    assert error(problem, exact, 32) < 1e-6


def test_with_no_derivative_the_solution_may_jump_at_an_end():
    """u = 1 inside and 0 outside."""
    source = 1 + (sp.exp(-4 * x) + sp.exp(-4 * (1 - x))) / 2
    problem = wf.Problem(2 * u - shifted(u) - source, u, boundary=sp.Eq(u, 0))
    assert error(problem, 1 + 0 * x, 4, 1) < 1e-11


@pytest.mark.parametrize("reaction", [0, 3])
def test_periodic_mesh_wraps_round(reaction):
    k, wave = 2 * sp.pi, sp.sin(2 * sp.pi * x) + 1
    source = (k**2 + 16 / (16 + k**2)) * (wave - 1) + 1 + reaction * wave
    equation = -u.diff(x, 2) + reaction * u + shifted(u) - source
    problem = wf.Problem(equation, u, boundary={"left": sp.Eq(u, u.subs(x, x + 1))})
    assert error(problem, wave, 32) < 2e-6


def test_many_solutions_are_refused():
    equation = u.diff(x, 2) + shifted(u) - u + sp.sin(2 * sp.pi * x)
    problem = wf.Problem(equation, u, boundary={"left": sp.Eq(u, u.subs(x, x + 1))})
    with pytest.raises(wf.WeakformError, match="many solutions"):
        wf.solve(problem, wf.mesh.interval(0, 1, 16))


def test_system():
    other = sp.Function("q")(x)
    equations = [
        -u.diff(x, 2) + shifted(other) - 9 * WAVE - 1e6,
        -other.diff(x, 2) + 1e6 * shifted(u) - 1e6 * DAMPED * WAVE,
    ]
    problem = wf.Problem(equations, [u, other], boundary=[sp.Eq(u, WAVE), sp.Eq(other, 1e6)])
    solution = wf.solve(problem, wf.mesh.interval(0, 1, 32), degree=5)
    assert solution[u](PLACES) == pytest.approx(np.sin(3 * PLACES), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "most"),
    [({}, 2e-7), ({"steps": 100, "scheme": wf.Theta(0.5)}, 1e-5), ({"steps": 20}, 2e-7)],
)
def test_in_time(options, most):
    problem, exact = in_time()
    assert error(problem, exact.subs(t, 0.2), t_span=(0, 0.2), **options) < most


def test_explicit_integral_is_of_first_order():
    problem, exact = in_time(wf.explicit(2 * shifted(w)) - 2 * w)
    errors = [error(problem, exact.subs(t, 0.2), t_span=(0, 0.2), steps=n) for n in (50, 100)]
    assert errors[0] / errors[1] == pytest.approx(2, abs=0.2)


def test_value_beyond_that_travels():
    wave = sp.sin(3 * x + 3 * t) * sp.exp((2 * DAMPED - 11) * t)
    problem, exact = in_time(w.diff(x) + 2 * (shifted(w) - w), wave)
    assert error(problem, exact.subs(t, 0.2), t_span=(0, 0.2), steps=10) < 3e-7


def test_second_order_in_time():
    problem, exact = in_time(exact=WAVE * sp.cos(sp.sqrt(11 - 2 * DAMPED) * t), order=2)
    assert error(problem, exact.subs(t, 1), t_span=(0, 1), steps=20) < 2e-6
    for scheme in (wf.Leapfrog(), wf.EnergyConserving()):
        with pytest.raises(wf.WeakformError, match="not supported for a problem with Integral"):
            error(problem, exact, t_span=(0, 1), steps=20, scheme=scheme)


def test_american_put_under_kou_as_toivanen_found_it():
    up, rise, fall = 0.3445, 3.0465, 3.0775
    density = sp.Piecewise(
        (up * rise * sp.exp(-rise * z), z > 0), ((1 - up) * fall * sp.exp(fall * z), True)
    )
    gain = w.subs(x, x + z) - w - (sp.exp(z) - 1) * w.diff(x)
    jumps = sp.Integral(gain * density, (z, -sp.oo, sp.oo))
    right = 0.15**2 / 2 * (w.diff(x, 2) - w.diff(x)) + 0.05 * (w.diff(x) - w) + 0.1 * jumps
    payoff = 100 * sp.Max(1 - sp.exp(x), 0)
    given = {"boundary": sp.Eq(w, payoff), "initial": payoff, "lower": payoff}
    problem = wf.Problem(sp.Eq(w.diff(t), right), w, time=t, **given)
    found = wf.solve(problem, wf.mesh.interval(-1, 2, 400), degree=2, t_span=(0, 0.25), steps=40)
    assert found(np.log([0.9, 1, 1.1])) == pytest.approx([10.005071, 2.807879, 0.561876], abs=3e-4)


@pytest.mark.parametrize("strength", [1, 300])
def test_steady_obstacle(strength):
    """The solution is max(x - 0.4, 0)³; the obstacle carries what the source leaves out."""
    exact, box = sp.Max(x - sp.Rational(2, 5), 0) ** 3, (-sp.Rational(1, 8), sp.Rational(1, 8))
    mean = sum(s * sp.Max(x - sp.Rational(2, 5) + e, 0) ** 4 for s, e in zip((-1, 1), box))
    slack = 10 * sp.Max(sp.Rational(2, 5) - x, 0)
    source = -6 * sp.Max(x - sp.Rational(2, 5), 0) + strength * (exact - mean) - slack
    equation = -u.diff(x, 2) + strength * (u - shifted(u, 4, box)) - source
    problem = wf.Problem(equation, u, boundary=sp.Eq(u, exact), lower=0)
    solution = wf.solve(problem, wf.mesh.interval(0, 1, 40), degree=3)
    assert solution(PLACES) == pytest.approx(np.maximum(PLACES - 0.4, 0) ** 3, abs=1e-6)
    assert solution.contact.sum() >= 48


def test_stored_module(tmp_path, backend):
    problem = steady(shifted(u, sp.exp(-a * sp.Abs(z))), 2 * a / (a**2 + 9) * WAVE)
    wf.generate(problem, "interval", 3).write(tmp_path / "jumps.py")
    solver = wf.load(tmp_path / "jumps.py", backend=backend)
    for rate in (0.5, 40):
        solution = solver.solve(wf.mesh.interval(0, 1, 16), {"a": rate})
        assert solution(PLACES) == pytest.approx(np.sin(3 * PLACES), abs=2e-6)
    assert solution.reaction("left") == pytest.approx(-3, rel=1e-6)


def test_memory_grows_with_the_unknowns():
    solver = wf.generate(steady(shifted(u), DAMPED * WAVE), "interval")

    def peak(cells):
        tracemalloc.start()
        solver.solve(wf.mesh.interval(0, 1, cells))
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(20_000) < 15 * peak(2_000)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        (shifted(u**2), "linear in the shifted unknown"),
        (shifted(u.diff(x)), "takes no derivative"),
        (shifted(u, sp.exp(-((z - x) ** 2))), "density may depend on the shift"),
        (sp.Integral(u.subs(x, y) * sp.exp(y - x), (y, 0, 1)), "limits of the shift"),
        (sp.Integral(u.subs(x, x * z), (z, 0, 1)), "must be linear in the variable"),
        (sp.Integral(u, (x, 0, 1)), "runs over x itself"),
        (sp.Integral(u.subs(x, x + z), z), "both its limits"),
        (shifted(u, sp.DiracDelta(z - 1)), "a density is a function"),
        (shifted(u, 1 / z**2), "not integrable at zero"),
        (sp.Integral((u.subs(x, x + z) - u) / sp.Abs(z), (z, -1, 1)), "not integrable at zero"),
        (shifted(u, sp.S.One), "not integrable towards"),
    ],
)
def test_refusals_quote_the_integral(term, cause):
    with pytest.raises(wf.WeakformError, match=cause) as caught:
        error(steady(term, 0), WAVE)
    assert str(term) in str(caught.value)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"boundary": {"left": sp.Eq(u, 0)}}, "needs u beyond x = 1"),
        ({"boundary": sp.Eq(u, sp.exp(5 * x))}, "right end grows so fast"),
        ({"boundary": sp.Eq(u, sp.sqrt(2 - x))}, "right end .*not finite"),
        ({"boundary": sp.Eq(u.diff(x), shifted(u))}, "not in a condition"),
        ({"boundary": sp.Eq(u, sp.I)}, "complex values"),
    ],
)
def test_refused_conditions(given, cause):
    with pytest.raises(wf.WeakformError, match=cause):
        error(wf.Problem(-u.diff(x, 2) + 2 * u - shifted(u), u, **given), WAVE)


def test_an_end_that_is_not_looked_beyond_needs_no_value():
    ends = {"right": sp.Eq(u, WAVE), "left": sp.Eq(u.diff(x), 3)}
    equation = -u.diff(x, 2) + shifted(u, sp.exp(-4 * z), (0, sp.oo)) - 9 * WAVE - ONE_SIDED
    assert error(wf.Problem(equation, u, boundary=ends), WAVE) < 2e-6


def test_two_coordinates_are_refused():
    plane = sp.Function("u")(x, y)
    with pytest.raises(wf.WeakformError, match=r"Integral\(.*has 2 coordinates"):
        wf.Problem(plane - shifted(plane), plane)


def test_what_needs_a_matrix_is_refused():
    problem, mesh = steady(shifted(u), DAMPED * WAVE), wf.mesh.interval(0, 1, 8)
    for call in (
        lambda: wf.generate(problem, "interval").matrices(mesh),
        lambda: wf.solve(problem, mesh).sensitivity(u * wf.Domain(x).dx),
        lambda: wf.adapt(problem, mesh, tol=1e-3),
        lambda: problem.change_variables({x: 2 * y}, sp.Function("u")(y)),
    ):
        with pytest.raises(wf.WeakformError, match="is not supported for a problem with"):
            call()


def pulse_of(kind, place, width):
    """It has the area one."""
    if kind == "box":
        return sp.Piecewise((1 / width, (place > 2) & (place < 2 + width)), (0, True))
    return sp.exp(-(((place - 2) / width) ** 2)) / (width * sp.sqrt(sp.pi))


@pytest.mark.parametrize("width", [0.1, 1e-3, 1e-6])
@pytest.mark.parametrize("kind", ["box", "bell"])
@pytest.mark.parametrize("where", ["beyond", "coefficient", "known", "backward", "scaled"])
def test_narrow_pulse_under_the_integral(where, kind, width):
    """On the mesh, the pulse is a source of the size exp(x - 2) times its mean of exp(2 - y)."""
    mean = -np.expm1(-width) / width if kind == "box" else np.exp(width**2 / 4)
    ahead, g, given = (
        sp.Integral(u.subs(x, x + z) * sp.exp(-z), (z, 0, sp.oo)),
        sp.Function("g"),
        {},
    )
    beyond, source = pulse_of(kind, x, width), mean * sp.exp(x - 2)
    if where in ("known", "backward", "scaled"):
        slope = {"known": 1, "backward": -1, "scaled": 2}[where]
        limits = (z, 0, sp.oo) if slope > 0 else (z, -sp.oo, 0)
        density = abs(slope) * sp.exp(-slope * z)
        source -= sp.Integral(pulse_of(kind, x + slope * z, width) * density, limits)
        beyond = 0
    elif where == "coefficient":
        beyond, given = g(x), {"g": beyond}
    sides = {"left": sp.Eq(u, 0), "right": sp.Eq(u, beyond)}
    problem = wf.Problem(u.diff(x, 2) + ahead - source, u, boundary=sides)
    assert error(problem, sp.S.Zero, 4, parameters=given) < 1e-9


@pytest.mark.parametrize("sign", [1, -1])
def test_ruin_is_reached_by_jumps_alone(sign):
    """Cramér and Lundberg's model, whose solution does not join the value 1 beyond zero."""
    claims = sp.Integral((u.subs(x, x - z) - u) * sp.exp(-z), (z, 0, sp.oo))
    sides = {"left": sp.Eq(u, 1), "right": sp.Eq(u, sp.exp(-x / 6) / 1.2)}
    problem = wf.Problem(sign * (1.2 * u.diff(x) + claims), u, boundary=sides)
    assert error(problem, sp.exp(-x / 6) / 1.2, mesh=wf.mesh.interval(0, 10, 40)) < 1e-7
    claims = sp.Integral((w.subs(x, x - z) - w) * sp.exp(-z), (z, 0, sp.oo))
    equation = w.diff(t) + 1.2 * w.diff(x) + claims + a * w.diff(x, 2)
    sides = {"left": sp.Eq(w, 1), "right": sp.Eq(w, sp.exp(-x / 6) / 1.2)}
    problem = wf.Problem(sign * equation, w, time=t, boundary=sides, initial=sp.exp(-x / 6) / 1.2)
    options = {"t_span": (1, 0), "steps": 10, "parameters": {a: 0}}
    assert error(problem, sp.exp(-x / 6) / 1.2, mesh=wf.mesh.interval(0, 10, 40), **options) < 1e-7


def test_default_of_a_density_and_no_stabilisation():
    k = sp.Function("k")(z)
    problem = steady(
        shifted(u, k) - u.diff(x), DAMPED * WAVE - WAVE.diff(x), parameters={k: LAPLACE}
    )
    assert error(problem, WAVE) < 1e-5
    with pytest.raises(wf.WeakformError, match='"supg" is not supported with Integral'):
        error(problem, WAVE, stabilisation="supg")


@pytest.mark.parametrize("density", [-sp.log(1 - z**2), (1 - z**2) ** -0.25, 1 / sp.sqrt(1 - z**2)])
def test_poles_away_from_zero(density):
    factor = float(mp.quad(sp.lambdify(z, density * sp.cos(3 * z), "mpmath"), [-1, 1]))
    assert error(steady(shifted(u, density, (-1, 1)), factor * WAVE), WAVE) < 1e-5


def test_pulse_in_a_callable_beyond_the_end():
    ahead, g = sp.Integral(u.subs(x, x + z) * sp.exp(-z), (z, 0, sp.oo)), sp.Function("g")(x)
    source, sides = -np.expm1(-0.03) * sp.exp(x - 2), {"left": sp.Eq(u, 0), "right": sp.Eq(u, g)}
    problem = wf.Problem(u.diff(x, 2) + ahead - source, u, boundary=sides)
    assert (
        error(problem, sp.S.Zero, 4, parameters={g: lambda x: 1.0 * (abs(x - 2.015) < 0.015)})
        < 1e-9
    )
