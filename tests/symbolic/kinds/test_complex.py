"""Complex problems, against closed forms and Python's own complex arithmetic."""

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, t, unit, x, y
from sympy import I

import weakform as wf

u, v, line = setting(1)
k, q = sp.Symbol("k"), sp.Function("q")(x)
Z = 1 - 3 * x + I * (x - sp.Rational(3, 2))


@pytest.mark.parametrize(
    "f",
    [
        *(sp.exp, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.cot, sp.log),
        *(sp.sqrt, sp.Abs, sp.arg, sp.conjugate, sp.re, sp.im),
        lambda z: z**-3,
        lambda z: z**I + 2**z,
        lambda z: sp.Piecewise((z, sp.re(z) > 0), (1 / z, True)),
        lambda z: sp.sqrt(sp.re(z)) + sp.hankel1(1, sp.Abs(z)),
    ],
)
def test_functions_of_a_complex_coefficient(f, backend):
    if backend == "c" and f(Z).has(sp.hankel1):
        backend = "auto"
    problem = wf.Problem(
        u * v * line.dx
        - I * f(q) * v * sp.DiracDelta(x - k) * line.dx
        - f(q) * v * line.ds("left"),
        u,
        test=v,
    )
    found = wf.solve(problem, unit("interval", 2), {q: Z, k: 0.7}, backend=backend)
    expected = complex(I * f(Z).subs(x, 0.7) + f(Z).subs(x, 0))
    assert found.integrate(u * line.dx) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_plane_wave_in_a_lossy_medium(cell, backend):
    w, _, omega = setting(2)
    wave = sp.exp(I * ((3 + I) * x + 4 * y))
    sides = {
        ("left", "bottom"): sp.Eq(w, wave),
        "right": sp.Eq(omega.dn(w), (3 * I - 1) * w),
        "top": sp.Eq(w.diff(y), 4 * I * w),
    }
    problem = wf.Problem(omega.laplacian(w) + ((3 + I) ** 2 + 16) * w, w, boundary=sides)
    coarse, fine = (
        wf.solve(problem, scrambled(cell, n), degree=2, backend=backend) for n in (8, 16)
    )
    assert 6.5 < coarse.error(wave) / fine.error(wave) < 9.5 and fine.error(wave, "Linf") < 3e-3
    assert fine.gradient(0.5, 0.5)[1] == pytest.approx(
        4j * complex(wave.subs({x: 0.5, y: 0.5})), rel=2e-2
    )
    assert fine.error(0) ** 2 == pytest.approx((1 - np.exp(-2)) / 2, rel=1e-3)


@pytest.mark.parametrize("term", [abs(u) ** 2 * u, sp.conjugate(u), abs(u) * u, u**3 + sp.re(u)])
def test_terms_with_no_complex_derivative(term, backend):
    exact = (1 + 2 * I) * x - I * x**2
    real = sp.Symbol("x", real=True)
    source = (term.subs(u, exact.subs(x, real)) + 2 * I).subs(real, x)
    problem = wf.Problem(sp.Eq(term - u.diff(x, 2), source), u, boundary=sp.Eq(u, exact))
    solution = wf.solve(problem, unit("interval", 5), degree=2, backend=backend, guess=0)
    assert solution.error(exact) < 1e-10 and len(solution.residuals) < 8


def test_a_soliton_keeps_its_shape():
    w = setting(1, t)[0]
    exact = sp.sech(x - t) * sp.exp(I * x)
    problem = wf.Problem(
        I * w.diff(t) + w.diff(x, 2) / 2 + abs(w) ** 2 * w, w, time=t, initial=exact
    )
    mesh = wf.mesh.interval(-14, 14, 56)
    assert wf.solve(problem, mesh, degree=4, t_span=(0, 1), tol=1e-4).error(exact) < 2e-4
    run = wf.solve(problem, mesh, degree=2, t_span=(0, 1), steps=10, scheme=wf.EnergyConserving())
    energy = (abs(w.diff(x)) ** 2 - abs(w) ** 4) * line.dx
    assert run.integrate(energy) == pytest.approx(run.at(0).integrate(energy), rel=1e-10)


@pytest.mark.parametrize(
    "given",
    [
        2j,
        2 * I,
        lambda x: 2j + 0 * x,
        {"all": np.complex128(2j)},
        wf.Space(unit("interval", 3)).interpolate(lambda x: 2j + 0 * x),
    ],
)
def test_every_form_of_a_complex_coefficient(given, tmp_path):
    problem = wf.Problem(u.diff(x, 2) - q * u, u, boundary={"left": sp.Eq(u, I)})
    wf.generate(problem, "interval", 5).write(tmp_path / "m.py")
    mesh = unit("interval", 6).with_region("all", lambda x: x < 2)
    solution = wf.load(tmp_path / "m.py").solve(mesh, {"q": given})
    assert solution(1) == pytest.approx(1j / np.cosh(1 + 1j))
    assert solution.reaction("left") == pytest.approx(1j * (1 + 1j) * np.tanh(1 + 1j))
    assert solution.integrate(q * u * line.dx) == pytest.approx(solution.reaction("left"))


def test_a_real_unknown_beside_a_complex_one():
    heat = sp.Function("T", real=True)(x)
    equations = [u.diff(x, 2) + 4 * u, heat.diff(x, 2) + abs(u) ** 2 * sp.Max(1, heat)]
    problem = wf.Problem(
        equations, [u, heat], boundary=[sp.Eq(u, sp.exp(2 * I * x)), sp.Eq(heat, 0)]
    )
    solution = wf.solve(problem, unit("interval", 10), degree=4)
    assert solution[heat].values.dtype == float and solution[heat](0.5) == pytest.approx(1 / 8)
    with pytest.raises(wf.WeakformError, match="T is declared real"):
        wf.generate(wf.Problem([equations[0], heat - I * u], [u, heat]), "interval")


def test_test_functions_are_real_and_forms_may_be_complex():
    space, form = (
        wf.Space(unit("interval", 1)),
        (I * q * u * sp.conjugate(v) + u.diff(x) * v) * line.dx,
    )
    matrix = wf.assemble(wf.Form(form, trial=u, test=v), space, {q: 6 + 6j}).toarray()
    assert matrix == pytest.approx((1j - 1) * np.array([[2, 1], [1, 2]]) + [[-0.5, 0.5]] * 2)
    assert wf.assemble(wf.Form(I * x * v * line.dx, test=v), space) == pytest.approx(
        [1j / 6, 1j / 3]
    )
    assert wf.assemble(
        wf.Form(sp.exp(I * sp.pi * x) * line.dx), unit("interval", 9)
    ) == pytest.approx(2j / np.pi)


def test_files_pictures_and_sensitivities(tmp_path):
    import meshio

    solution = wf.solve(
        wf.Problem(u - sp.exp(I * k * x) * q, u), unit("interval", 8), {k: 2, q: 3j}, degree=4
    )
    for suffix in ("npz", "vtu", "csv"):
        solution.write(tmp_path / f"u.{suffix}", fields=[solution.derived(u.diff(x), name="slope")])
    saved, value = wf.load_solution(tmp_path / "u.npz"), 3j * np.exp(1j)
    assert [saved(0.5), saved["slope"](0.5)] == pytest.approx([value, 2j * value], rel=1e-4)
    assert {"u_real", "u_imag"} < set(meshio.read(tmp_path / "u.vtu").point_data)
    assert np.genfromtxt(tmp_path / "u.csv", delimiter=",", names=True)["u_imag"][
        0
    ] == pytest.approx(3)
    for part, height in (("abs", 3), ("imag", 3 * np.cos(2)), (None, -3 * np.sin(2))):
        assert solution.plot(part=part).lines[-1].get_ydata()[-1] == pytest.approx(height, rel=1e-4)
    mean = (np.exp(2j) - 1) / 2j
    expected = {"k": 3j * (np.exp(2j) - mean) / 2, "q": mean, "im(q)": 1j * mean}
    assert solution.sensitivity(u * line.dx) == pytest.approx(expected)


def test_a_real_problem_says_how_to_become_complex():
    problem = wf.Problem(u - k * q, u)
    for given in ({k: 1j, q: 1}, {k: 1, q: 1j}, {k: 1, q: I * x}, {k: 1, q: lambda x: 1j * x}):
        with pytest.raises(wf.WeakformError, match="A problem is complex if"):
            wf.solve(problem, unit("interval", 2), given)
    assert wf.solve(wf.Problem(u - q, u, parameters={q: 1j}), unit("interval", 2))(
        0
    ) == pytest.approx(1j)


def test_damping_keeps_a_problem_from_resonance():
    w, _, omega = setting(2)

    def centre(damping):
        equation = omega.laplacian(w) + (2 * sp.pi**2 + I * damping) * w + 1
        problem = wf.Problem(equation, w, boundary=sp.Eq(w, 0))
        return wf.solve(problem, unit("triangle", 8), degree=2)(0.5, 0.5)

    assert centre(1).imag == pytest.approx(16 / np.pi**2, rel=1e-3)
    with pytest.warns(wf.WeakformWarning, match="for u is at resonance"):
        centre(1e-6)
