"""Quantities and fields in a problem file."""

import json

import meshio
import pytest
from samples import python

import weakform as wf

ROD = """
import sympy as sp, weakform as wf
x, a = sp.symbols("x a")
u, rod = sp.Function("u")(x), wf.Domain(x)
problem = wf.Problem(u.diff(x, 2) + a, u, boundary=sp.Eq(u, 0), parameters={a: 1})
degree = 2
"""


def solve(text, folder, *flags):
    (folder / "p.py").write_text(text)
    return python("-m", "weakform", "solve", "p.py", *flags, cwd=folder)


def test_printed_as_text_and_as_json_and_written(tmp_path):
    text = ROD + (
        'quantities = {"moments": sp.Matrix([u, x * u]) * rod.dx, "held": lambda s: s.reaction('
        '"left"), "slopes": lambda s: s.sensitivity(u * rod.dx), "void": lambda s: float("nan")}\n'
        'fields = {"slope": u.diff(x)}\nprint("no JSON")'
    )
    assert "moments = [1, 0.5]\nheld = -6\n" in solve(text, tmp_path, "--set", "a=12").stdout
    found = json.loads(solve(text, tmp_path, "--json", "-o", "a.vtu").stdout)["quantities"]
    assert found["moments"] == pytest.approx([1 / 12, 1 / 24]) and found["void"] is None
    assert found["slopes"] == pytest.approx({"a": 1 / 12})
    grid = meshio.read(tmp_path / "a.vtu")
    assert grid.point_data["slope"] == pytest.approx(0.5 - grid.points[:, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('quantities = {"mean": u}', "The quantity 'mean': In the integral u(x): there is no"),
        ('quantities = {"odd": lambda s: 1 / 0}', "The quantity 'odd': ZeroDivisionError"),
        ('fields = {"f": u * rod.dx}', "The field 'f': dx*u(x) holds a measure"),
    ],
)
def test_a_bad_one_is_named_and_the_solution_is_not_lost(line, message, tmp_path):
    run = solve(ROD + line, tmp_path, "-o", "a.npz")
    assert run.returncode == 2 and message in run.stderr and "Traceback" not in run.stderr
    assert wf.load_solution(tmp_path / "a.npz")(0.5) == pytest.approx(1 / 8)


def test_a_file_may_use_the_words_for_other_things(tmp_path):
    run = solve(ROD + 'fields = ["a", "b"]', tmp_path, "-o", "a.vtu")
    assert run.returncode == 0 and "`fields` is left out" in run.stderr


def test_a_run_that_fails_is_written_but_not_over_an_older_file(tmp_path):
    text = (
        "import sympy as sp, weakform as wf\nx, t = sp.symbols('x t')\nu = sp.Function('u')(x, t)\n"
        "problem = wf.Problem(u.diff(t) - u**2, u, time=t, initial=1)\nt_span, steps = (0, 2), 8"
    )
    for name in ("a.npz", "a.partial.npz"):
        run = solve(text, tmp_path, "-o", "a.npz")
        assert run.returncode == 2 and f"short of 2. Wrote {name}" in run.stderr
        assert wf.load_solution(tmp_path / name).at(0.5)(0.3) == pytest.approx(2, rel=1e-4)
