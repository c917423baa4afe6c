"""Files and pictures of results."""

import csv
import pickle
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
import sympy as sp
from samples import example, scrambled, t, unit, x, y

import weakform as wf
from weakform.elements.cells import CELLS

ODD = '=a<"&>,é'


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def cooling(name="T", **options):
    S = sp.Symbol("S")
    u = sp.Function(name)(S, t)
    problem = wf.Problem(u.diff(t) - u.diff(S, 2), u, time=t, initial=sp.cos(sp.pi * S), lower=-0.5)
    return wf.solve(
        problem, unit("interval", 6).with_region(3, x < 0.5), degree=3, t_span=(0, 0.1), steps=4
    )


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_vtu_holds_every_nodal_value(cell, degree, tmp_path):
    field = wf.Space(scrambled(cell, 2), degree).interpolate(x**3)
    field.write(tmp_path / "a.vtu")
    grid = meshio.read(tmp_path / "a.vtu")
    assert grid.point_data["u"] == pytest.approx(grid.points[:, 0] ** 3)
    assert len(np.unique(grid.cells[0].data)) == field.space.size
    assert wf.Space(wf.mesh.read(tmp_path / "a.vtu")).interpolate(1).error(0) == pytest.approx(1)


def test_time_series_and_csv_keep_names_as_text(tmp_path):
    solution = cooling(ODD)
    solution.write(tmp_path / "a&b.pvd")
    entries = ElementTree.parse(tmp_path / "a&b.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == solution.times.tolist()
    assert (
        meshio.read(tmp_path / entries[2].get("file")).point_data[ODD] == solution.at(0.05).values
    ).all()
    solution.write(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as file:
        head, *rows = csv.reader(file)
    places, values = np.array(rows, dtype=float).T
    assert head == ["S", "'" + ODD] and values == pytest.approx(solution(places), abs=1e-14)


def test_systems_are_written_and_loaded_whole(tmp_path):
    case = example("stokes")
    solution = wf.solve(case.problem, case.mesh, degree=case.degree)
    for name in ("a.vtu", "a.npz"):
        solution.write(tmp_path / name)
    grid, loaded = meshio.read(tmp_path / "a.vtu"), wf.load_solution(tmp_path / "a.npz")
    assert grid.point_data["p"] == pytest.approx(solution["p"](*grid.points.T[:2]))
    assert (loaded[case.u].values == grid.point_data["u"][:, :2].T).all()
    assert (loaded.values == solution.values).all() and loaded.notes == solution.notes
    assert repr(loaded["p"].space.mesh) == repr(case.mesh)


def test_saved_solution_keeps_times_contact_and_the_circle(tmp_path):
    solution = cooling()
    solution.write(tmp_path / "a.npz")
    contact = np.array([solution.at(time).contact for time in solution.times])
    assert contact.any() and not contact.all()
    for loaded in (wf.load_solution(tmp_path / "a.npz"), pickle.loads(pickle.dumps(solution))):
        assert (loaded.times == solution.times).all() and list(loaded.space.mesh.regions) == [3]
        assert (np.array([loaded.at(time).contact for time in loaded.times]) == contact).all()
    wf.Space(wf.mesh.disk(2, curved=True), 2).interpolate([x, y]).write(tmp_path / "b.npz")
    finer = wf.load_solution(tmp_path / "b.npz").space.mesh.refine()
    assert np.linalg.norm(finer.points[finer.boundaries["circle"]], axis=2) == pytest.approx(
        1, abs=1e-15
    )


def test_damaged_and_newer_archives(tmp_path):
    cooling().write(tmp_path / "a.npz")
    data, arrays = (tmp_path / "a.npz").read_bytes(), dict(np.load(tmp_path / "a.npz"))
    np.savez(
        tmp_path / "b.npz",
        **{**arrays, "weakform": str(arrays["weakform"]).replace('"format": 1', '"format": 2')},
    )
    with pytest.raises(wf.WeakformError, match="format 2"):
        wf.load_solution(tmp_path / "b.npz")
    np.savez(tmp_path / "b.npz", **{**arrays, "array0": np.array([print], dtype=object)})
    for damaged in (
        (tmp_path / "b.npz").read_bytes(),
        data[:900],
        data[:500] + b"x" + data[501:],
        b"",
    ):
        (tmp_path / "c.npz").write_bytes(damaged)
        with pytest.raises(wf.WeakformError, match="c.npz.*damaged"):
            wf.load_solution(tmp_path / "c.npz")


@pytest.mark.parametrize("failure", [OSError("disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize("name", ["a.vtu", "a.pvd"])
def test_failed_write_leaves_the_old_files(name, failure, tmp_path, monkeypatch):
    solution, original, calls = cooling(), meshio.vtu.write, []
    (tmp_path / name).write_text("old")

    def write(path, grid):
        calls.append(original(path, grid))
        if name == "a.vtu" or len(calls) == 3:
            raise failure

    monkeypatch.setattr(meshio.vtu, "write", write)
    with pytest.raises(wf.WeakformError if isinstance(failure, OSError) else KeyboardInterrupt):
        solution.write(tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "old"}


@pytest.mark.parametrize("cell", CELLS)
def test_pictures_of_meshes_and_fields(cell):
    mesh = scrambled(cell, 2).with_boundary("_$", lambda x, *_: x == 0)
    first, second = mesh.plot(), wf.Space(mesh, 2).interpolate(x**2).plot()
    assert [text.get_text() for text in first.get_legend().texts] == [
        *list(mesh.boundaries)[:-1],
        r" _\$",
    ]
    drawn = second.lines[0].get_ydata() if mesh.dim == 1 else second.collections[0].get_array()
    assert (drawn.min(), drawn.max()) == pytest.approx((0, 1), abs=1e-12)
    for ax in (first, second):
        ax.figure.canvas.draw()


def test_pictures_use_the_users_symbols_and_axes():
    solution, ax = cooling("theta"), plt.subplots()[1]
    assert solution.plot(ax) is ax and (ax.get_xlabel(), ax.get_ylabel()) == ("$S$", r"${\theta}$")
    surface = solution.plot(over_time=True)
    assert (surface.name, surface.get_ylabel()) == ("3d", "$t$")
    cooling(ODD + "$\\").plot(plt.subplots()[1], over_time=True).figure.canvas.draw()
