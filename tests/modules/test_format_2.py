"""How a generated module reads, and what its manifest may say."""

import ast
import re
import runpy
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from samples import ROOT, output_of, setting, t, unit, x, y

import weakform as wf
from weakform.modules.manifest import Manifest
from weakform.modules.records import as_plain, from_plain

POISSON = ROOT / "generated" / "poisson.py"
MODULES = sorted((ROOT / "generated").glob("*.py"))


def head(problem, tmp_path, cell="triangle"):
    wf.generate(problem, cell, backend="numpy").write(tmp_path / "m.py")
    text = ast.get_docstring(ast.parse((tmp_path / "m.py").read_text()))
    return [line.strip() for line in text.splitlines() if line.startswith(" ")]


def test_poisson_is_short_and_shows_its_fractions():
    text = POISSON.read_text()
    assert text.count("\n") <= 150 and max(map(len, text.splitlines())) <= 100
    assert "\n    -laplacian(u) = 2*pi**2*sin(pi*x)*sin(pi*y)\n    u = 0 on the boundary\n" in text
    assert "    [ 3,  1, 0, -4,  0,  0],\n" in text and text.count("]) / 6\n") == 3
    shapes = [(1 - x - y) * (1 - 2 * x - 2 * y), x * (2 * x - 1), y * (2 * y - 1)]
    shapes += [4 * x * (1 - x - y), 4 * x * y, 4 * y * (1 - x - y)]
    slopes = sp.Matrix(shapes).diff(x)
    exact = (slopes * slopes.T).integrate((y, 0, 1 - x)).integrate((x, 0, 1))
    assert np.array_equal(runpy.run_path(POISSON)["STIFFNESS_00"], np.array(exact, dtype=float))


def test_head_gives_the_problem_as_it_was_typed(tmp_path):
    (u, _, omega), k = setting(2, t), sp.Symbol("k")
    problem = wf.Problem(
        sp.Eq(u.diff(t) + wf.explicit(u.diff(x)), omega.div(k * omega.grad(u)) + y),
        u,
        time=t,
        boundary={("left", 3): sp.Eq(2 * u, x), "top": sp.Eq(k * omega.dn(u), 1 - u)},
        initial=x * y,
        upper=5,
    )
    assert head(problem, tmp_path)[:5] == [
        "explicit(u_x) + u_t = y + div(k*grad(u))",
        "2*u = x on 'left', 3",
        "k*dn(u) = 1 - u on 'top'",
        "u = x*y at the start",
        "u <= 5",
    ]


def test_head_of_a_rewritten_problem_is_not_that_of_the_original(tmp_path):
    (u, _, _), s = setting(1), sp.Symbol("s")
    problem = wf.Problem(sp.Eq(-u.diff(x, 2), 1), u, boundary=sp.Eq(u, 0))
    assert head(problem, tmp_path, "interval") == [
        "-u_xx = 1",
        "u = 0 on the boundary",
        "∫ u_x*v_x dx = ∫ v dx",
    ]
    w = sp.Function("w")(s)
    boundary = {"left": sp.Eq(u, x + 1), "right": sp.Eq(u.diff(x), x)}
    problem = wf.Problem(sp.Eq(-u.diff(x, 2), 1), u, boundary=boundary)
    changed = head(problem.change_variables({x: 2 * s, u: w}, w), tmp_path, "interval")
    assert changed[1:3] == ["w = 2*s + 1 on 'left'", "the flux on 'right' as the weak form has it"]
    assert "w" in changed[0] and not re.search(r"\b[ux]\b|u_x", " ".join(changed))


def test_head_of_a_weak_form_claims_no_strong_one(tmp_path):
    u, v, omega = setting(1, t)
    form = (u.diff(t) - wf.explicit(u)) * v * omega.dx + u * v * omega.ds("right")
    problem = wf.Problem(form, u, test=v, time=t, boundary={"left": sp.Eq(u, 0)})
    assert head(problem, tmp_path, "interval") == [
        "u = 0 on 'left'",
        "∫ u_t*v dx + ∫ u*v ds(right) + explicit(∫ -u*v dx) = 0",
    ]


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.stem)
def test_manifest_holds_no_default_and_needs_only_numpy(path):
    imports = (n for n in ast.parse(path.read_text()).body if "Import" in type(n).__name__)
    assert set(map(ast.unparse, imports)) <= {"import numpy as np", "from scipy import special"}
    plain = runpy.run_path(path)["MANIFEST"]
    assert repr(as_plain(from_plain(Manifest, plain, "MANIFEST"))) == repr(plain)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_c_files_are_free_of_warnings_and_invert_one_jacobian():
    files = [path.with_suffix(".c") for path in MODULES]
    flags = ["-std=gnu11", "-fsyntax-only", "-Wall", "-Wextra", "-Wno-psabi"]
    assert subprocess.run(["gcc", *flags, *files], capture_output=True, text=True).stderr == ""
    assert (ROOT / "generated" / "heat.c").read_text().count("det = ") == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"cell": "triangle",',
            '"cell": "triangle", "scalar": "complex128",',
            "complex128.*Upgrade",
        ),
        (
            '"cell": "triangle",',
            '"cell": "triangle", "order_in_time": 2,',
            "order in time.*Upgrade",
        ),
        ('[{"element": "P2"', '[{"element": "AW2"', "no element 'AW2'.*Upgrade"),
        ('"role": "load",', '"role": "load", "measure": "dL",', "'dL'.*Upgrade"),
        (
            '"role": "load",',
            '"role": "load", "periodic": True,',
            r"\[1\] has the unknown key 'periodic'",
        ),
        ('"rank": 1,', '"rank": "one",', r"\['rank'\] is of the wrong type"),
        ('"role": "load",', "", "damaged.*'role'"),
    ],
)
def test_manifest_that_cannot_be_honoured_is_refused(old, new, message, tmp_path):
    assert old in POISSON.read_text()
    (tmp_path / "m.py").write_text(POISSON.read_text().replace(old, new))
    with pytest.raises(wf.WeakformError, match=message):
        wf.load(tmp_path / "m.py", backend="numpy")


def test_texts_do_not_need_docstrings():
    paths = str(POISSON), str(ROOT / "tests" / "format_1" / "system.py")
    program = f"import weakform as wf\nfor p in {paths}: print(wf.load(p, backend='numpy'))"
    printed = output_of("-OO", "-c", program, PYTHONUTF8="1")
    assert "stiffness: ∫ (∇u·∇v) dx" in printed and "Quadrature of degree 8 (16 points)" in printed
    assert printed.count("Exact: the coefficient is") == 5


def test_names_that_generated_code_uses_itself(backend):
    names = (
        "K Jinv cell at dx scale phi phi_xi G00 c block point partial factors sum i j DIM RULE_8"
    )
    symbols, (u, _, omega) = sp.symbols(names), setting(2)
    total = sum((k + 1) * symbol for k, symbol in enumerate(symbols))
    equation = -omega.div(total * sp.exp(x) * omega.grad(u)) + 2 * total * sp.exp(x)
    values = {symbol: 1 + k**2 for k, symbol in enumerate(symbols)}
    problem = wf.Problem(equation - total * u + total * y**2, u, boundary=sp.Eq(u, y**2))
    solution = wf.solve(problem, unit("quadrilateral", 2), values, degree=3, backend=backend)
    assert solution.error(y**2) < 1e-9


def test_module_that_an_editor_left_spaces_in(tmp_path):
    (tmp_path / "m.py").write_text(POISSON.read_text().replace("\n", " \n"))
    solution = wf.load(tmp_path / "m.py", backend="numpy").solve(unit("triangle", 8))
    assert solution(0.5, 0.5) == pytest.approx(1, abs=1e-3)


def test_fractions_beyond_the_integers_of_a_double(backend):
    u, v, omega = setting(1)
    space, form = (
        wf.Space(unit("interval", 1), 8),
        wf.Form(x**24 * u * v * omega.dx, trial=u, test=v),
    )
    matrix, power = (
        wf.assemble(form, space, integration="exact", backend=backend),
        space.points[:, 0] ** 8,
    )
    assert power @ matrix @ power == pytest.approx(1 / 41, rel=1e-10)


def test_no_term_that_vanishes_and_no_double_sign(tmp_path):
    u, v, omega = setting(2)
    problem = wf.Problem(u.diff(x) - omega.laplacian(u) + sp.exp(x) * (-y - 3), u)
    for degree in (1, 2):
        solver = wf.generate(problem, "triangle", degree, stabilisation="supg", backend="numpy")
        solver.write(tmp_path / "m.py")
        assert ("def stiffness_grad_hessian" in (tmp_path / "m.py").read_text()) == (degree == 2)
    wf.generate(wf.Problem(-omega.laplacian(u) + sp.exp(x) * (-y - 3), u), "triangle").write(
        tmp_path / "m.py"
    )
    assert "c = (3 + y) * dx * np.exp(x)" in (tmp_path / "m.py").read_text()
    nothing = wf.Form(omega.h * omega.laplacian(u) * v * omega.dx, trial=u, test=v)
    assert not wf.assemble(nothing, wf.Space(unit("triangle", 2)), backend="c").data.any()
