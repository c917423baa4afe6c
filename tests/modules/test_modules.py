"""Generated modules: their text, storing and loading them, and the cache."""

import ctypes.util
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from samples import ROOT, example, laplace, output_of, python, setting, unit, x, y

import weakform as wf

u, v, line = setting(1)
NAMES = [
    "lambda",
    "in",
    "np",
    "x0",
    "double",
    "\\sigma",
    "σ",
    'a"""b\'',
    "*/",
    "new\nline",
    "M_PI",
    "values",
    "s0",
    "l",
    "名" * 90,
    "J00",
    "v_sin",
    "??/",
]
PROGRAM = """
import sympy as sp, weakform as wf
x = sp.Symbol("x"); u = sp.Function("u")(x)
problem = wf.Problem(u.diff(x, 2) + 2, u, boundary=sp.Eq(u, 0))
solver = wf.generate(problem, "interval")
print(solver.backend, round(solver.solve(wf.mesh.interval(0, 1, 4))(0.5), 12))
"""


def lint(path):
    return python("-m", "ruff", "check", "--no-cache", "--config", ROOT / "pyproject.toml", path)


def test_any_name_stays_text(tmp_path, backend):
    symbols, f = [sp.Symbol(name) for name in NAMES], sp.Function('f"*/\n')(x)
    source = sum((k + 1) * s * sp.sin(x) ** 0 for k, s in enumerate(symbols)) + f
    boundary = {'"""*/\\': sp.Eq(u, 0 * x), "right": sp.Eq(u.diff(x), symbols[7] - 1)}
    problem = wf.Problem(u.diff(x, 2) + source, u, boundary=boundary, parameters={f: symbols[8]})
    wf.generate(problem, "interval", 2, backend=backend).write(tmp_path / "odd.py")
    assert lint(tmp_path).returncode == 0, lint(tmp_path).stdout
    mesh = unit("interval", 2).with_boundary('"""*/\\', lambda x: x == 0)
    # Each has a value of its own, so that two names that were mixed up would show.
    values = np.arange(1.0, len(NAMES) + 1)
    solver = wf.load(tmp_path / "odd.py", backend=backend)
    solution = solver.solve(mesh, dict(zip(NAMES, values)))
    assert solution(1) == pytest.approx((values @ values + values[8]) / 2 + values[7] - 1)


def test_modules_in_the_repository_are_current(tmp_path):
    output_of(ROOT / "examples" / "regenerate.py", tmp_path)
    stored = {path.name: path.read_bytes() for path in (ROOT / "generated").glob("*.*")}
    assert stored == {path.name: path.read_bytes() for path in tmp_path.iterdir()}, (
        "Run: make generated"
    )


def test_output_does_not_depend_on_the_hash_seed(tmp_path):
    for seed in "12":
        for name in ("stokes", "two_asset_put"):
            arguments = (
                "generate",
                ROOT / "examples" / f"{name}.py",
                "-o",
                tmp_path / seed / f"{name}.py",
            )
            output_of(
                "-m",
                "weakform",
                *arguments,
                PYTHONHASHSEED=seed,
                WEAKFORM_CACHE_DIR=str(tmp_path / f"cache{seed}"),
                CC="none",
            )
    first, second = ({p.name: p.read_bytes() for p in (tmp_path / seed).iterdir()} for seed in "12")
    assert len(first) == 4 and first == second


def test_stored_module_needs_neither_sympy_nor_jinja():
    program = f"""
import sys
sys.modules["sympy"] = sys.modules["jinja2"] = None
import weakform as wf
solver = wf.load({str(ROOT / "generated" / "heat.py")!r})
mesh = wf.mesh.rectangle((0, 1), (0, 1), 4, 4)
solution = solver.solve(mesh, {{"mu": 0.1}}, t_span=(0, 1), steps=5)
print(solver.backend, solution(0.5, 0.5), solution.error(lambda x, y: x))
"""
    backend, value, distance = output_of("-c", program).split()
    case = example("heat")
    direct = wf.solve(
        case.problem, case.mesh, {"mu": 0.1}, degree=2, t_span=(0, 1), steps=5, backend="numpy"
    )
    assert (backend, float(value)) == ("c", pytest.approx(direct(0.5, 0.5), rel=1e-12))
    assert float(distance) == pytest.approx(direct.error(x), rel=1e-12)


@pytest.mark.parametrize("damage", ["missing", "foreign", "edited"])
def test_c_file_that_does_not_match(damage, tmp_path):
    path = tmp_path / "solver.py"
    wf.generate(laplace(x**2, 1), "interval", 2).write(path)
    wf.generate(laplace(3 * x**2, 1), "interval", 2).write(tmp_path / "other.py")
    c = path.with_suffix(".c")
    texts = {
        "foreign": (tmp_path / "other.c").read_text(),
        "edited": c.read_text().replace("+=", "-="),
    }
    c.write_text(texts[damage]) if damage in texts else c.unlink()
    with pytest.warns(wf.WeakformWarning, match="C file"):
        assert wf.load(path).solve(unit("interval", 2)).error(x**2) < 1e-14


def test_files_that_are_no_current_module(tmp_path):
    text = (ROOT / "generated" / "poisson.py").read_text()
    for content, message in (
        (text.replace("FORMAT = 2", "FORMAT = 3"), "format 3.*Upgrade"),
        (text[:3000], "damaged"),
        ("raise SystemExit", "not a module"),
    ):
        (tmp_path / "m.py").write_text(content)
        with pytest.raises(wf.WeakformError, match=message):
            wf.load(tmp_path / "m.py")
    with pytest.raises(wf.WeakformError, match="triangle cells.*quadrilateral"):
        wf.load(ROOT / "generated" / "poisson.py").solve(unit("quadrilateral", 2))


def test_defaults_of_coefficients_are_stored(tmp_path):
    k, f, a = sp.Function("k")(x), sp.Function("f")(x), sp.Symbol("a")
    defaults = {k: 1 + a * x**2, a: 1, f: {"all": 2 + 10 * x**2}}
    wf.generate(
        wf.Problem(k * u.diff(x, 2) - f, u, boundary=sp.Eq(u, x**2), parameters=defaults),
        "interval",
        2,
    ).write(tmp_path / "m.py")
    assert (
        wf.load(tmp_path / "m.py")
        .solve(unit("interval", 3).with_region("all", x < 2), {a: 5})
        .error(x**2)
        < 1e-13
    )
    with pytest.warns(wf.WeakformWarning, match="default of f"):
        wf.generate(wf.Problem(u.diff(x, 2) - f, u, parameters={f: np.sin}), "interval").write(
            tmp_path / "m.py"
        )


def test_without_a_compiler_numpy_is_used_and_that_is_said_once(tmp_path):
    run = python(
        "-W", "always", "-c", PROGRAM * 2, CC="no-such-compiler", WEAKFORM_CACHE_DIR=str(tmp_path)
    )
    assert run.stdout == "numpy 0.25\n" * 2
    assert run.stderr.count("No C compiler") == 1


def test_cache_survives_races_damage_and_bad_permissions(tmp_path):
    def run(_=None, folder=tmp_path):
        return output_of("-W", "error::UserWarning", "-c", PROGRAM, WEAKFORM_CACHE_DIR=str(folder))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == ["c 0.25\n"] * 4
    (entries,) = tmp_path.iterdir()
    assert entries.stat().st_mode & 0o077 == 0
    for path in list(entries.iterdir()):
        path.write_bytes(path.read_bytes()[:100])
        (entries / f".killed.part{path.suffix}").write_bytes(b"half")
    assert run() == "c 0.25\n"
    for path in list(entries.iterdir()):
        path.unlink()
    entries.chmod(0o777)
    (tmp_path / "file").touch()
    assert run() == run(folder=tmp_path / "file" / "cache") == "c 0.25\n"
    assert not list(entries.iterdir()), "A folder that others can write to must not be used."


def test_kernels_are_clean_under_the_sanitizers(tmp_path):
    found = (
        subprocess.run(["gcc", "-print-file-name=libasan.so"], capture_output=True, text=True)
        if shutil.which("gcc")
        else None
    )
    if (
        found is None
        or not os.path.isabs(found.stdout.strip())
        or not ctypes.util.find_library("ubsan")
    ):
        pytest.skip("needs gcc with its sanitizers")
    program = f"""
import sys; sys.path.insert(0, {str(ROOT / "tests")!r})
from samples import *
for cell, count in ("triangle", 71), ("hexahedron", 3):
    u, v, omega = setting(2 + (count == 3)); k = sp.Function("k")(*omega.coordinates)
    robin = sp.Eq(omega.dn(u), sp.exp(x) - u)
    problem = wf.Problem(omega.div((k + u**2) * omega.grad(u)) - u, u, boundary=robin)
    given = scrambled(cell, count), {{k: lambda *c: 1 + c[0]}}
    print(wf.solve(problem, *given, degree=2, backend="c", linear_solver="direct").values.size)
u = setting(1, t)[0]
equation = u.diff(t) - u.diff(x, 2) + 5
problem = wf.Problem(equation, u, time=t, initial=x, lower=0, boundary=sp.Eq(u, x))
print(wf.solve(problem, unit("interval", 9), t_span=(0, 1), steps=3, backend="c").contact.any())
"""
    flags = "-O1 -fsanitize=address,undefined -fno-sanitize-recover=all"
    environment = {
        "CC": "gcc",
        "WEAKFORM_CFLAGS": flags,
        "LD_PRELOAD": f"{found.stdout.strip()} libstdc++.so.6",
        "ASAN_OPTIONS": "detect_leaks=0",
    }
    assert output_of("-c", program, **environment).split() == [str(143**2), str(7**3), "True"]


def test_format_1_fixtures_still_open(backend):
    """These files stand for what users have stored. They must never be written again."""
    folder, exact = ROOT / "tests" / "format_1", x**2 + x * y + 2
    mesh = unit("triangle", 2).with_region("all", x < 2)
    solver = wf.load(folder / "solver.py", backend=backend)
    for scheme in (None, wf.Theta(0.5)):
        solution = solver.solve(mesh, t_span=(0, 2), steps=4, scheme=scheme)
        assert solution.error(exact) < 1e-10
    saved = wf.load_solution(folder / "solution.npz")
    assert saved.times.tolist() == [0, 0.5, 1, 1.5, 2]
    assert saved.error(exact) < 1e-10 and saved.at(1).error(exact - 1) < 1e-10
    assert list(saved.space.mesh.regions) == ["all"] and not saved.contact.any()


def test_public_names():
    interface = (ROOT / "docs" / "interface.md").read_text()
    for module, prefix in ((wf, ""), (wf.mesh, "mesh."), (wf.finance, "finance.")):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
            assert f"`{prefix}{name}" in interface, name
    rows = [
        line.split("`")[1].partition("(")[0]
        for line in interface.splitlines()
        if line.startswith("| `")
    ]
    for name in (row for row in rows if not row.startswith(".")):
        owner, _, last = name.rpartition(".")
        assert last in (getattr(wf, owner) if owner else wf).__all__, name
