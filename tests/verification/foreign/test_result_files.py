"""Results that other programs wrote to files."""

import json

import meshio
import numpy as np
import pytest
import sympy as sp
from samples import example, python, scrambled, setting, unit, x

import weakform as wf

u, _, omega = setting(2)
TEXT = """
import sympy as sp, weakform as wf
x, y = sp.symbols("x y")
u = sp.Function("u")(x, y)
problem = wf.Problem(3 * u - wf.Domain(x, y).laplacian(u), u, boundary={"left": sp.Eq(u, 0)})
"""
PROBLEM = wf.Problem(3 * u - omega.laplacian(u), u, boundary={"left": sp.Eq(u, 0)})


@pytest.fixture(scope="module")
def solutions():
    """On meshes that do not refine one another."""
    problem = wf.manufacture(PROBLEM).problem
    return [
        wf.solve(problem, scrambled("triangle", n, n), backend="numpy") for n in (9, 30, 17, 50)
    ]


def as_mesh(solution, **data):
    mesh = solution.space.mesh
    return meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 1))), [("triangle", mesh.cells)], **data)


def table(solution):
    return np.column_stack([solution.space.points, solution.values])


def in_cells(solution):
    return solution.values[solution.space.mesh.cells].mean(axis=1)


def as_spreadsheet(path, solution):
    rows = (
        ";".join(f"{value:.8e}".replace(".", ",") for value in row[::-1]) for row in table(solution)
    )
    path.write_text("\r\n".join(["Run 7;;", "", "U (K);Y (m);X (m)", *rows, ";;"]), "utf-16")


WRITERS = {
    "own.vtu": lambda path, s: s.write(path),
    "own.csv": lambda path, s: s.write(path),
    "own.npz": lambda path, s: s.write(path),
    "meshio.vtu": lambda path, s: as_mesh(s, point_data={"f_17": s.values}).write(path),
    "meshio.vtk": lambda path, s: as_mesh(s, point_data={"U": s.values, "k": 0 * s.values}).write(
        path
    ),
    "single.xdmf": lambda path, s: as_mesh(s, point_data={"u": s.values.astype("f4")}).write(path),
    "cells.vtu": lambda path, s: as_mesh(s, cell_data={"u": [in_cells(s)]}).write(path),
    "bare.dat": lambda path, s: np.savetxt(path, table(s), "%g"),
    "commented.txt": lambda path, s: np.savetxt(path, table(s)[:, ::-1], header="u y x"),
    "array.npy": lambda path, s: np.save(path, table(s)),
    "arrays.npz": lambda path, s: np.savez(path, points=s.space.points, u=s.values),
    "labelled.csv": lambda path, s: np.savetxt(
        path, table(s), "node,,%.9g,%.9g,%.9g", header="kind,,x,y,u"
    ),
    "spreadsheet.csv": as_spreadsheet,
}


def written(folder, name, solutions):
    paths = [folder / f"{k}{name}" for k in range(len(solutions))]
    for path, solution in zip(paths, solutions):
        WRITERS[name](path, solution)
    return paths


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name, solutions, tmp_path):
    report = wf.verify(PROBLEM, results=written(tmp_path, name, solutions))
    assert report.passed and report.rates["L2"] == pytest.approx(2, abs=0.25), report


def test_from_the_shell(solutions, tmp_path):
    (tmp_path / "p.py").write_text(TEXT)
    files = written(tmp_path, "own.vtu", solutions)
    run = python("-m", "weakform", "verify", "p.py", "--results", *files, "--json", cwd=tmp_path)
    assert run.returncode == 0 and json.loads(run.stdout)["passed"]
    python("-m", "weakform", "manufacture", "p.py", "--output", "case.py", cwd=tmp_path)
    names = {}
    exec((tmp_path / "case.py").read_text(), names)
    assert solutions[-1].error(names["exact"]) < 1e-3
    source = wf.manufacture(PROBLEM)
    sides = {name: sp.Eq(omega.dn(u), source.boundary[None]) for name in ("right", "top", "bottom")}
    wrong = wf.Problem(
        3.3 * u - omega.laplacian(u) - source.source,
        u,
        boundary={"left": sp.Eq(u, source.exact), **sides},
    )
    files = written(
        tmp_path, "own.csv", [wf.solve(wrong, unit("triangle", n)) for n in (8, 16, 32)]
    )
    run = python(
        "-m", "weakform", "verify", "p.py", "--results", *files, "-o", "r.html", cwd=tmp_path
    )
    assert run.returncode == 1 and "the term 3*u seems to be scaled by 1.1" in run.stdout
    assert "scaled by 1.1" in (tmp_path / "r.html").read_text()


def test_the_last_time_of_a_series(tmp_path):
    problem = example("heat").problem
    case, paths = wf.manufacture(problem), [tmp_path / f"{n}.pvd" for n in (8, 16, 32)]
    for path in paths:
        mesh = unit("triangle", int(path.stem))
        wf.solve(case.problem, mesh, t_span=case.t_span, steps=8, backend="numpy").write(path)
    assert wf.verify(problem, results=paths).passed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,a,b\n0,0,1,2\n1,1,2,3\n", "no array for u. Its arrays: 'a', 'b'"),
        ("0 0 1 2\n1 1 2 3\n", "4 columns"),
        ("x,y,u\n0,0,1\n1,,2\n", "line 3 is no row of 3 numbers"),
        ("x,y,u\nn/a,0,1\n1,1,2\n0,1,3\n", "line 2 is no row of 3 numbers"),
        ("", "no rows"),
    ],
)
def test_files_that_cannot_be_read(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(wf.WeakformError, match=f"a.csv: .*{message}"):
        wf.verify(PROBLEM, results=[tmp_path / "a.csv"] * 2)


def test_a_rate_needs_two_different_meshes(solutions, tmp_path):
    paths = written(tmp_path, "own.csv", solutions[:1])
    for given, message in ((paths, "at least two"), (paths * 2, "differ more")):
        with pytest.raises(wf.WeakformError, match=message):
            wf.verify(PROBLEM, results=given)


@pytest.mark.parametrize(("form", "cause"), [("%.4f", "too low"), ("%.2f", "more digits")])
def test_few_digits_do_not_hide_a_low_order(form, cause, tmp_path):
    s, paths = setting(1)[0], [tmp_path / f"{n}.txt" for n in (40, 80, 160, 320)]
    for path in paths:
        nodes = np.linspace(0, 1, int(path.stem) + 1)
        np.savetxt(
            path, np.c_[nodes, np.sin(nodes) + 0.1 * nodes[1] * np.sin(3 * nodes)], ["%.17g", form]
        )
    report = wf.verify(wf.Problem(s.diff(x, 2), s, boundary=sp.Eq(s, 0)), sp.sin(x), results=paths)
    assert not report.passed and cause in report.cause, report
