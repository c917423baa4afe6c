"""`verify` runs a module's own kernels, so that an edit or a damaged file fails."""

import math
import re
import shutil

import pytest
import sympy as sp
from samples import ROOT, example, python, setting, t, vector, x, y

import weakform as wf
from weakform.native.source import Source

u, v, plane = setting(2)
line, a = wf.Domain(x), sp.Symbol("a")
FROZEN = ROOT / "tests" / "format_1"


def edited(tmp_path, source, old, new, suffix=".py"):
    for each in (".py", ".c"):
        shutil.copy(source.with_suffix(each), tmp_path / f"module{each}")
    path = tmp_path / f"module{suffix}"
    text, count = re.subn(old, new, path.read_text(), count=1)
    assert count
    path.write_text(text)
    return tmp_path / "module.py"


def on_heat(path, backend="numpy"):
    return wf.verify(wf.load(path, backend=backend), against=example("heat").problem, levels=3)


HEAT = ROOT / "generated" / "heat.py"


def test_a_sound_module_passes(backend):
    report = wf.verify(wf.load(HEAT, backend=backend), against=example("heat").problem)
    assert report.passed and not report.notes, report
    assert report.rates["L2"] == pytest.approx(3, abs=0.15) and report.time_rate > 3.5


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (r"c = mu \* scale", "c = -mu * scale", "∫ (mu*∇u·∇v) dx is -1, but should be 1"),
        (r"\(scale, MASS\)", "(1.001 * scale, MASS)", "mass term ∫ (u*v) dx is 1.001, but"),
        (r"\(c, FACET", "(0 * c, FACET", "In the condition on 'right'"),
        (r"\[ 6,  1,  1, -4,  0, -4\]", "[ 6,  1,  1, -4,  1, -4]", "∇u·∇v) dx is off by"),
        (r"mu = cell.values\[0\]", "mu = 0.01", "stiffness term"),
        (r'"mu": 0.01', '"mu": 0.02', "the default of mu is 0.02, but should be 0.01"),
        (r"np.sin\(np.pi \* x\)", "np.sin(3.14 * x)", "the initial value of u"),
        (r"return \[0.0\]", "return [1e-3]", "On 'left', the value of u is 0.001, but should be 0"),
        (r'"parts": \["left"\]', '"parts": ["top"]', "the value of u is"),
        (r"return \[mu \* u_x, ", "return [-mu * u_x, ", "for reactions, the flux of u"),
        (r"cell.contract\(\(scale, LOAD", "cell.contract((scal, LOAD", "NameError"),
    ],
)
def test_an_edit_fails_and_is_named(old, new, named, tmp_path):
    report = on_heat(edited(tmp_path, HEAT, old, new))
    assert not report.passed and "edited" in report.cause
    assert named in report.differences[0], report


def test_the_rates_are_those_of_its_own_kernels(tmp_path):
    report = on_heat(edited(tmp_path, HEAT, r"\(scale, LOAD\)", "(-scale, LOAD)"))
    assert report.rates["L2"] == pytest.approx(0, abs=0.1)


def test_loading_says_that_it_was_edited_and_a_comment_does_no_harm(tmp_path):
    path = edited(tmp_path, HEAT, "FORMAT = 2", "FORMAT = 2\n# Looked at.")
    with pytest.warns(wf.WeakformWarning, match="was edited") as caught:
        report = on_heat(path, "auto")
    assert "same results" not in str(caught[0].message)
    assert report.passed and "edited" in report.notes[0]


def test_c_kernels_are_run_and_a_damaged_c_file_fails(tmp_path):
    path = edited(tmp_path, HEAT, r"mu \* scale", "1.001 * mu * scale", ".c")
    assert "The C file does not match" in on_heat(path).differences[0]
    body = path.with_suffix(".c").read_text().partition("\n")[2]
    path.with_suffix(".c").write_text(Source.sealed(path.read_text(), body).c)
    assert on_heat(path).passed
    report = on_heat(path, "c")
    assert not report.passed and "the C kernel assemble_stiffness" in report.differences[0]


def first_release():
    """The problems in the heads of the frozen modules."""
    s, w = setting(1)[0], setting(1, t)[0]
    flow, p, cube = vector("w", x, y, size=2), sp.Function("p")(x, y), setting(3)
    k, c, f = (sp.Function(name)(x, y) for name in "kcf")
    z, wall = cube[2].coordinates[2], sp.Eq(flow, sp.Matrix([y * (1 - y), 0]))
    sides = {"left": sp.Eq(cube[0], z), "top": sp.Eq(cube[2].dn(cube[0]), 1)}
    solid = wf.Problem(cube[2].laplacian(cube[0]) + x * y, cube[0], boundary=sides)
    source = sp.sin(t + x) + sp.Heaviside(t - 0.125)
    return {
        "nonlinear": wf.Problem(
            line.div((1 + s**2) * line.grad(s)) + a * sp.exp(s),
            s,
            boundary={"left": sp.Eq(s, 0), "right": sp.Eq(-s.diff(x), s**4)},
            parameters={a: 0.5},
        ),
        "obstacle": wf.Problem(
            8 - s.diff(x, 2), s, boundary=sp.Eq(s, 0), lower=x / 10 - 0.5, upper=1
        ),
        "in_time": wf.Problem(
            w.diff(t) - (1 + t) * w.diff(x, 2) + w.diff(x) - source,
            w,
            time=t,
            initial=sp.Max(0, x - 0.4),
            boundary={"left": sp.Eq(w, t)},
        ),
        "supg": wf.Problem(
            u.diff(x) + u.diff(y) / 2 - plane.laplacian(u) / 100 - 1, u, boundary=sp.Eq(u, 0)
        ),
        "system": wf.Problem(
            [plane.grad(p) - plane.laplacian(flow) - sp.Matrix([0, x]), plane.div(flow)],
            [flow, p],
            boundary=wall,
        ),
        "curved": wf.Problem(plane.laplacian(u) + 4, u, boundary=sp.Eq(u, x)),
        "hexahedra": solid,
        "tetrahedra": solid,
    }


@pytest.mark.parametrize("name", first_release())
def test_modules_of_format_1(name, backend):
    mesh = wf.mesh.disk(2, curved=True) if name == "curved" else None
    solver = wf.load(FROZEN / f"{name}.py", backend=backend)
    report = wf.verify(solver, against=first_release()[name], mesh=mesh)
    assert report.passed, report


@pytest.mark.parametrize("name", ["nonlinear", "in_time", "system"])
def test_a_slight_edit_in_format_1(name, tmp_path):
    path = edited(
        tmp_path,
        FROZEN / f"{name}.py",
        r"(def \w*(load|residual)\w*\(.*\n(?s:.*?)    return )(.*)",
        r"\1{k: 1.001 * a for k, a in (\3).items()}",
    )
    report = wf.verify(wf.load(path, backend="numpy"), against=first_release()[name])
    assert not report.passed and "is 1.001, but should be 1" in report.differences[0], report


@pytest.mark.parametrize("factor", [1, -2])
def test_a_module_from_another_form_of_the_problem(factor, tmp_path):
    held = {"left": sp.Eq(u, 0)}
    strong = wf.Problem(u.diff(y) + sp.exp(x) * u - plane.laplacian(u) - 1, u, boundary=held)
    inside = plane.grad(u).dot(plane.grad(v)) - u * v.diff(y) + sp.exp(x) * u * v - v
    for rim, sound in ((1, True), (0.999, False)):
        form = factor * (inside * plane.dx + rim * u * v * plane.normal[1] * plane.ds)
        weak = wf.Problem(form, u, test=v, boundary=held)
        solver = wf.generate(weak, "triangle", backend="numpy", quadrature_degree=2)
        solver.write(tmp_path / "m.py")
        for each in (solver, wf.load(tmp_path / "m.py", backend="numpy")):
            assert wf.verify(each, against=strong).passed is sound


@pytest.mark.parametrize("name", ["drum", "duct", "darcy", "band_diagram", "breather", "plate"])
def test_the_other_kinds(name):
    case = example(name)
    meshes = {"breather": wf.mesh.interval(-1, 1, 4), "drum": wf.mesh.disk(2)}
    meshes["band_diagram"] = wf.mesh.rectangle((0, math.pi), (0, math.pi), 4, 4)
    mesh = case.mesh if name == "duct" else meshes.get(name)
    solver = wf.load(ROOT / "generated" / f"{name}.py", backend="numpy")
    parameters = getattr(case, "parameters", None)
    report = wf.verify(solver, against=case.problem, mesh=mesh, parameters=parameters, levels=3)
    assert not report.differences and report.rates["L2"] > 0.8, report


def test_what_is_refused():
    solver = wf.load(HEAT, backend="numpy")
    with pytest.raises(wf.WeakformError, match="against="):
        wf.verify(solver)
    with pytest.raises(wf.WeakformError, match="another problem"):
        wf.verify(solver, against=example("poisson").problem)
    with pytest.raises(wf.WeakformError, match="generated already"):
        wf.verify(solver, against=example("heat").problem, degree=3)


def test_from_the_shell(tmp_path):
    path = edited(tmp_path, HEAT, r"\(scale, LOAD\)", "(2 * scale, LOAD)")
    for module, status in ((HEAT, 0), (path, 1)):
        flags = ["--module", module, "--levels", 2]
        run = python("-m", "weakform", "verify", ROOT / "examples" / "heat.py", *flags)
        assert run.returncode == status and ("is 2, but should be 1" in run.stdout) == status
