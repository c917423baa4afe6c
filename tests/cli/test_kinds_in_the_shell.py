"""Modes, waves, complex fields and global unknowns, from the command line."""

import json

import meshio
import numpy as np
import pytest
from samples import ROOT, output_of, python

EXAMPLES = ROOT / "examples"


def solved(path, *arguments, cwd=None):
    return json.loads(output_of("-m", "weakform", "solve", path, "--json", *arguments, cwd=cwd))


def test_modes_near_a_value(tmp_path):
    """The second zero of J₀ is 5.520078, and the first of J₂ 5.135622."""
    flags = "--count", 3, "--near", 30, "--output", "modes.vtu", "--plot", "mode.png"
    found = solved(EXAMPLES / "drum.py", *flags, cwd=tmp_path)
    assert np.sqrt(found["eigenvalues"]) == pytest.approx([5.520078, 5.135622, 5.135622], rel=1e-5)
    assert 0 < max(found["residuals"]) < 1e-9
    assert {"u", "u_mode1", "u_mode2"} <= meshio.read(tmp_path / "modes.vtu").point_data.keys()


def test_a_global_unknown():
    found = solved(EXAMPLES / "duct.py", "--set", "Q=2")
    assert found["unknowns"] == pytest.approx({"gradient": 56.908}, rel=1e-4)


def test_a_scheme_by_its_name():
    def lost(*flags):
        found = solved(EXAMPLES / "breather.py", "--steps", 20, *flags)
        return abs(found["quantities"]["energy"] / 12.8 - 1)

    assert lost("--scheme", "conserving") < 1e-4 < 1e-3 < lost("--scheme", "radau")


def test_a_complex_field(tmp_path):
    (tmp_path / "p.py").write_text(
        "import sympy as sp, weakform as wf\nx = sp.Symbol('x')\nu = sp.Function('u')(x)\n"
        "problem = wf.Problem(u.diff(x, 2), u, boundary=sp.Eq(u, 1 + 2 * sp.I * x))\n"
        "quantities = {'mean': u * wf.Domain(x).dx}"
    )
    found = solved("p.py", "--output", "u.vtu", cwd=tmp_path)
    assert found["quantities"]["mean"] == pytest.approx({"real": 1, "imag": 1})
    grid = meshio.read(tmp_path / "u.vtu")
    assert grid.point_data["u_imag"] == pytest.approx(2 * grid.points[:, 0])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("drum.py --near x", "--near takes a number"),
        ("duct.py --count 2", "eigenvalue"),
        ("breather.py --scheme verlet", "leapfrog"),
        ("breather.py --scheme leapfrog --theta 1", "not both"),
        ("breather.py --scheme leapfrog --steps 20", "largest stable step"),
    ],
)
def test_options_that_do_not_fit(line, message):
    run = python("-m", "weakform", "solve", *line.split(), cwd=EXAMPLES)
    assert run.returncode == 2 and message in run.stderr and "Traceback" not in run.stderr


def test_elements_from_the_file_and_from_the_flag():
    """The mixed form bounds the conductance, 2, from below, and more closely in a larger space."""
    flags = (), ("--element", "RT1,DG0")
    named, lowest = (solved(EXAMPLES / "darcy.py", *f)["quantities"]["outflow"] for f in flags)
    assert 1.99 < lowest < named < 2
