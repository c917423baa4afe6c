"""A manufactured case, and its functions in four languages."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from samples import rates, setting, t, unit, vector, x, y

import weakform as wf

u, v, omega = setting(2)
n, k, held = omega.normal, sp.Symbol("k"), {"left": sp.Eq(u, 0)}
ROBIN = wf.Problem(
    sp.Eq(-omega.div(k * omega.grad(u)) + u**2, 1),
    u,
    boundary={("left", "bottom"): sp.Eq(u, x), "top": sp.Eq(k * omega.dn(u) + 3 * u, 1)},
    parameters={k: 2},
)


def test_source_and_data_are_what_is_added():
    case = wf.manufacture(ROBIN, exact := x**2 * y, parameters={k: 5})
    flux = 5 * (2 * x * y * n[0] + x**2 * n[1])
    expected = {"left": exact - x, "bottom": exact - x, "top": flux + 3 * exact - 1, "right": flux}
    assert case.exact == exact and sp.expand(case.source) == -10 * y + exact**2 - 1
    assert all(sp.expand(case.boundary[name] - value) == 0 for name, value in expected.items())
    assert wf.verify(case.problem, exact, degree=3, backend="numpy").source == 0


def test_sources_follow_the_equations_as_they_were_written():
    a, b = setting(1, t)[0], sp.Function("b")(x, t)
    equations = [a.diff(t) - b, b.diff(t) - a.diff(x, 2)]
    problem = wf.Problem(equations, [a, b], time=t, initial=[0, 0], boundary=sp.Eq(a, 0))
    assert wf.manufacture(problem, [x**2, t]).source == [-t, -1]


def kinds():
    w, lam, m = vector("w", x, y, size=2), sp.Symbol("lam"), sp.Symbol("m")
    plain, slow = u - omega.laplacian(u), setting(2, t)[0]
    jumping = sp.Piecewise((1, x < 0.5), (90, True))
    weak = (omega.grad(u).dot(omega.grad(v)) + sp.sqrt(u) * v) * omega.dx + u * v * omega.ds("top")
    stress = omega.grad(w) + omega.grad(w).T
    return {
        "robin": (ROBIN, {}),
        "discontinuous": (ROBIN, {"element": "DG2"}),
        "weak": (wf.Problem(weak, u, test=v, boundary=held), {}),
        "interface": (wf.Problem(-omega.div(jumping * omega.grad(u)), u, boundary=held), {}),
        "antiperiodic": (wf.Problem(plain, u, boundary={"left": sp.Eq(u, -u.subs(x, 1))}), {}),
        "bloch": (wf.Problem(plain, u, boundary={"left": sp.Eq(u.subs(x, x + 1), sp.I * u)}), {}),
        "slip": (wf.Problem(w - omega.div(stress), w, boundary={"top": sp.Eq(w.dot(n), 0)}), {}),
        "wave": (wf.Problem(slow.diff(t, 2) - omega.laplacian(slow), slow, time=t, initial=0), {}),
        "modes": (wf.Problem(plain - lam * u, u, eigenvalue=lam), {}),
        "global": (wf.Problem([plain - m, sp.Eq(u * omega.dx, 1)], [u, m], boundary=held), {}),
    }


@pytest.mark.parametrize("name", kinds())
def test_its_problem_has_the_exact_solution(name):
    problem, options = kinds()[name]
    case = wf.manufacture(problem, parameters={"lam": 0.5} if name == "modes" else None)
    options = {**(options or {"degree": 2}), **({"t_span": case.t_span} if case.t_span else {})}
    found = [
        wf.solve(case.problem, unit("triangle", c), backend="numpy", **options) for c in (8, 16)
    ]
    exact = case.exact[0] if name == "global" else case.exact
    assert rates([each.error(exact) for each in found])[-1] == pytest.approx(3, abs=0.25)


def test_the_solution_has_the_kink_of_an_interface():
    exact = wf.manufacture(kinds()["interface"][0]).functions.exact_gradient
    assert exact(0.5 - 1e-12, 0.3)[0] == pytest.approx(90 * exact(0.5 + 1e-12, 0.3)[0])


@pytest.mark.parametrize(
    ("problem", "exact", "message"),
    [
        (kinds()["interface"][0], x**2, "flux of the solution jumps"),
        (ROBIN, sp.Abs(x - 0.5), "kink"),
        (kinds()["antiperiodic"][0], x**2, "periodic"),
        (kinds()["modes"][0], None, "Give lam a value"),
    ],
)
def test_a_solution_that_no_data_can_give_is_refused(problem, exact, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.manufacture(problem, exact)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (k, "No value was given for the parameter k"),
        (sp.Function("f")(x, y), "f has no formula"),
        (sp.besselj(0, x), "no function besselj"),
        (sp.DiracDelta(x - 0.3) * sp.DiracDelta(y - 0.3), "DiracDelta"),
    ],
)
def test_what_cannot_be_written_is_refused_by_name(source, message, tmp_path):
    case = wf.manufacture(wf.Problem(omega.laplacian(u) + source, u, boundary=held))
    with pytest.raises(wf.WeakformError, match=message):
        case.write(tmp_path / "case.c")
    assert not list(tmp_path.iterdir())


def awkward(complex_valued):
    """Names that are keywords, differ in case alone, or would end a comment; and many functions."""
    a, b, time = sp.symbols("lambda θ end")
    names = ["K", "k", "double", "sin", "s0", "温度", "x*/y", "I", "exact", "function"]
    p = [sp.Symbol(name) for name in names]
    w, plane = sp.Function('w"""')(a, b, time), wf.Domain(a, b)
    data = sp.Piecewise((sp.sqrt(a - 0.5) / (b - 0.25), a > 0.5), (sp.log(1 - a), True))
    data += sp.erf(a) * sp.gamma(1 + b) - sp.Max(a, b) * sp.floor(3 * a - 2) + sp.Mod(-a, 0.3) / 3
    data += sp.atan2(b, -a) - sp.sign(a - b) * sp.Heaviside(b - 0.4) + (1 + a) ** -b + sp.pi * a
    data += sp.ceiling(-2 * b) * sp.Abs(a - 1) + sum(each * a**j for j, each in enumerate(p))
    problem = wf.Problem(
        w.diff(time) - plane.laplacian(w) + (sp.I if complex_valued else 1) * w**3 - data,
        w,
        time=time,
        initial=0,
        boundary={"Außen */ 1": sp.Eq(plane.dn(w), p[0] * w)},
    )
    values = {each: (j - 3.5) / 4 for j, each in enumerate(p)}
    exact = sp.sin(a * b + time) * sp.exp(-a / 3) + sp.I * a * int(complex_valued)
    unit_normal = dict(zip(plane.normal, (0.6, 0.8)))
    source = exact.diff(time) - exact.diff(a, 2) - exact.diff(b, 2) - data
    source += (sp.I if complex_valued else 1) * exact**3
    slopes = [exact.diff(a), exact.diff(b)]
    wanted = [exact, source, *slopes, 0.6 * slopes[0] + 0.8 * slopes[1] - p[0] * exact]
    at = [{a: first, b: second, time: 0.7, **values, **unit_normal} for first, second in POINTS]
    return wf.manufacture(problem, exact, parameters=values), [
        complex(e.subs(s)) for s in at for e in wanted
    ]


POINTS = [(0.2, 0.25), (0.8, 0.6)]
RIM = "boundary_au_en_1"


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout


def in_python(folder):
    calls = (
        f"exact(*{p}), source(*{p}), *exact_gradient(*{p}), {RIM}(*{p}, .6, .8)"
        for q in POINTS
        for p in [(*q, 0.7)]
    )
    program = "exec(open('case.py', encoding='utf-8').read())\n"
    program += f"for z in [{', '.join(calls)}]: print(z.real, z.imag)"
    return run(sys.executable, "-I", "-S", "-c", program, cwd=folder)


def in_c(folder):
    kind = re.search(r"(?m)^(double.*) exact\(", (folder / "case.c").read_text())[1]
    calls = "".join(
        f"exact_gradient({p}, g); show(exact({p})); show(source({p}));"
        f"show(g[0]); show(g[1]); show({RIM}({p}, .6, .8));"
        for a, b in POINTS
        for p in [f"{a}, {b}, .7"]
    )
    (folder / "main.c").write_text(
        '#include "case.c"\n#include <complex.h>\n#include <stdio.h>\n'
        'void show(double complex z) { printf("%.17g %.17g\\n", creal(z), cimag(z)); }\n'
        f"int main(void) {{ {kind} g[2]; {calls} }}"
    )
    run("cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "main.c", "-lm", cwd=folder)
    return run("./a.out", cwd=folder)


def in_fortran(folder):
    calls = (
        f"z = cmplx(0, 0, 8) + [exact({p}), source({p}), &\n exact_gradient({p}), &\n"
        f"{RIM}({p}, .6d0, .8d0)]\n"
        "print '(2es26.17)', z"
        for a, b in POINTS
        for p in [f"{a}d0, {b}d0, .7d0"]
    )
    (folder / "main.f90").write_text(
        "\n".join(["use manufactured", "complex(8) :: z(5)", *calls, "end"])
    )
    run("gfortran", "-std=f2008", "case.f90", "main.f90", cwd=folder)
    return run("./a.out", cwd=folder)


def in_julia(folder):
    calls = (
        f"exact({p}), source({p}), exact_gradient({p})..., {RIM}({p}, .6, .8)"
        for a, b in POINTS
        for p in [f"{a}, {b}, .7"]
    )
    program = (
        f'include("case.jl"); for z in ({", ".join(calls)}) println(real(z), " ", imag(z)) end'
    )
    return run("julia", "--startup-file=no", "-e", program, cwd=folder)


@pytest.mark.parametrize("complex_valued", [False, True])
@pytest.mark.parametrize(
    ("suffix", "tool", "runner"),
    [
        ("py", sys.executable, in_python),
        ("c", "cc", in_c),
        ("f90", "gfortran", in_fortran),
        ("jl", "julia", in_julia),
    ],
    ids=["python", "c", "fortran", "julia"],
)
def test_files_agree_with_sympy(suffix, tool, runner, complex_valued, tmp_path):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    case, expected = awkward(complex_valued)
    case.write(tmp_path / f"case.{suffix}")
    found = np.array(runner(tmp_path).split(), dtype=float).view(complex)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_python_takes_arrays_and_shares_subexpressions(tmp_path):
    case, expected = awkward(False)
    values = case.functions.source(*np.transpose(POINTS), 0.7)
    np.testing.assert_allclose(values, np.real(expected[1::5]), rtol=1e-12)
    assert wf.manufacture(ROBIN, x).functions.exact_gradient(np.zeros(3), 1)[0].tolist() == [1] * 3
    wf.manufacture(ROBIN, sp.sin(x * y)).write(tmp_path / "case.py")
    source = (tmp_path / "case.py").read_text().partition("def source")[2].partition("def ")[0]
    assert source.count("sin(") == 1
