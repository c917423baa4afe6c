"""The `weakform` command, the examples and the manual, each run as a user would."""

import json
import re
import shlex
import signal
import subprocess
import sys

import meshio
import pytest
from samples import ROOT, output_of, python, unit

import weakform as wf

EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def weakform(*arguments, **options):
    return python("-m", "weakform", *arguments, **options)


def quiet_output_of(*arguments, cwd):
    """Wherever a warning points, and though the command only prints it, there must be none."""
    run = python(*arguments, cwd=cwd)
    assert run.returncode == 0, run.stdout + run.stderr
    assert not re.search(r"(?m)(^|Weakform|Runtime)Warning: ", run.stderr), run.stderr
    return run.stdout


def test_show_and_verify():
    assert "∫ (mu*u*v) ds(right)" in weakform("show", EXAMPLES / "heat.py").stdout
    run = weakform("verify", EXAMPLES / "poisson.py", "--json", "--degree", 1)
    assert run.returncode == 0 and json.loads(run.stdout)["rates"]["L2"] == pytest.approx(
        2, abs=0.05
    )
    run = weakform("verify", EXAMPLES / "poisson.py", "--quadrature-degree", 0)
    assert run.returncode == 1 and "FAILED" in run.stdout


def test_solve_on_a_mesh_file(tmp_path):
    (tmp_path / "p.py").write_text(
        "import sympy as sp, weakform as wf\nx, y, mu = sp.symbols('x y mu')\nT = "
        "sp.Function('T')(x, y)\n"
        "problem = wf.Problem(wf.Domain(x, y).laplacian(T), T, boundary=sp.Eq(T, mu * x))"
    )
    wf.Space(unit("quadrilateral", 3)).interpolate(0).write(tmp_path / "m.vtu")
    output_of(
        "-m",
        "weakform",
        *[
            "solve",
            "p.py",
            "--mesh",
            "m.vtu",
            "--set",
            "mu=0.1",
            "--output",
            "out.vtu",
            "--plot",
            "out.png",
        ],
        cwd=tmp_path,
    )
    grid = meshio.read(tmp_path / "out.vtu")
    assert grid.point_data["T"] == pytest.approx(grid.points[:, 0] / 10)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("show nothing.py", "no file"),
        ("show broken.py", "line 2: ZeroDivisionError"),
        ("solve heat.py --set nu=1", "Known: 'mu'"),
        ("solve heat.py --set mu", "NAME=NUMBER"),
        ("solve heat.py --output a.txt", ".vtu"),
        ("solve heat.py --mesh broken.py", "Cannot read the mesh"),
        ("generate heat.py -o heat.py", "itself"),
        ("price --spot 1 --strike 1 --maturity 1 --rate 0 --vol -1", "volatility"),
        ("price --spot 1 --strike 1 --maturity 1 --rate 0 --vol 1 --barrier 2", "--knock"),
    ],
)
def test_bad_input_ends_with_status_2(line, message, tmp_path):
    (tmp_path / "broken.py").write_text("a = 0\n1 / a")
    (tmp_path / "heat.py").write_text((EXAMPLES / "heat.py").read_text())
    run = weakform(*line.split(), cwd=tmp_path)
    assert run.returncode == 2 and message in run.stderr and "Traceback" not in run.stderr


def test_price():
    flags = [
        "price",
        "--spot",
        "120",
        "--strike",
        "120",
        "--maturity",
        "0.5",
        "--rate",
        "0.02",
        "--vol",
        "0.35",
        "--barrier",
        "160",
        "--knock",
        "up-in",
    ]
    record = json.loads(weakform(*flags, "--json").stdout)
    assert [record["value"], record["closed_form"]] == pytest.approx([9.039066614] * 2, rel=1e-6)
    assert re.search(r"closed form +9\.0390666", weakform(*flags).stdout)


def test_interrupt_stops_a_long_run_and_writes_nothing(tmp_path):
    (tmp_path / "p.py").write_text(
        (EXAMPLES / "heat.py").read_text() + "\nprint('started', flush=True)\n"
    )
    command = [
        sys.executable,
        "-m",
        "weakform",
        *["solve", "p.py", "--steps", "50000000", "--output", "out.vtu"],
    ]
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **restore
    ) as process:
        process.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(3)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130 and b"Traceback" not in process.stderr.read()
    assert [path.name for path in tmp_path.iterdir()] == ["p.py"]


@pytest.mark.parametrize(
    "path",
    sorted(set(EXAMPLES.glob("*.py")) - {EXAMPLES / "regenerate.py"}),
    ids=lambda path: path.stem,
)
def test_examples_run_without_warnings(path, tmp_path):
    if "Remesh" in path.read_text():
        pytest.importorskip("mmgpy")
    printed = quiet_output_of(path, cwd=tmp_path)
    assert printed and "FAILED" not in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_manual(page, tmp_path):
    """The Python blocks of a page form one program, and each text block is part of its output."""
    text = page.read_text()
    if "wf.remesh(" in text:
        pytest.importorskip("mmgpy")
    (tmp_path / "examples").symlink_to(EXAMPLES)
    blocks = {
        kind: re.findall(rf"```{kind}\n(.*?)```", text, re.DOTALL)
        for kind in ("python", "text", "sh")
    }
    (tmp_path / "page.py").write_text("\n".join(blocks["python"]))
    printed = quiet_output_of("page.py", cwd=tmp_path)
    for line in "".join(blocks["sh"]).replace("\\\n", "").splitlines():
        if line.startswith("weakform "):
            printed += quiet_output_of("-m", *shlex.split(line, comments=True), cwd=tmp_path)
    for expected in blocks["text"]:
        assert expected in printed
    for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", re.sub(r"(?s)```.*?```", "", text)):
        assert (page.parent / link).exists(), link
