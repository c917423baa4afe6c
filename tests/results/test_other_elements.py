"""Fields with discontinuous and vector elements: in files, in pictures, and as data."""

import csv
import pickle

import meshio
import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot as plt
from samples import HALF, flux_and_potential, scrambled, setting, t, tangential, x, y

import weakform as wf

w, p, omega = flux_and_potential(2)
PLACES = np.random.default_rng(0).random((2, 12))
STEP = sp.Piecewise((1 + y, x < HALF), (5, True))


def darcy(cell="triangle"):
    """Its potential is x y, so that its flux is -(y, x)."""
    problem = wf.Problem([w + omega.grad(p), omega.div(w)], [w, p], boundary=sp.Eq(p, x * y))
    return wf.solve(problem, scrambled(cell, 3, jitter=0), element=["RT3", "DG2"], backend="numpy")


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_vector_is_evaluated_by_entry_and_with_its_gradient(cell):
    solution = darcy(cell)
    flux = solution[w]
    assert flux.space.element == "RT3" and flux.values.shape == (flux.space.size,)
    np.testing.assert_allclose(flux(*PLACES), -PLACES[::-1], atol=1e-11)
    np.testing.assert_allclose(solution[w[1]](*PLACES), -PLACES[0], atol=1e-11)
    np.testing.assert_allclose(flux.gradient(0.3, 0.4), [[0, -1], [-1, 0]], atol=1e-10)
    assert flux.error([0, 0], "Linf") == pytest.approx(1) and flux[w[0]].error(-y, "H1") < 1e-10
    assert flux.error(0, "H1_semi") == pytest.approx(2**0.5)
    assert solution.derived(2 * w, element="NED2").error([-2 * y, -2 * x]) < 1e-9
    assert solution.derived(w[0] + p).error(x * y - y) < 1e-9
    assert wf.Space(scrambled(cell, 2), 2).interpolate(flux).error([-y, -x]) < 1e-10


@pytest.mark.parametrize("cell", ["interval", "triangle", "hexahedron"])
def test_files_show_a_jump_as_a_jump(cell, tmp_path):
    mesh = scrambled(cell, 2, jitter=0)
    field = wf.Space(mesh, "DG1").interpolate(sp.Piecewise((1 + x, x < HALF), (5, True)))
    field.write(tmp_path / "a.vtu", fields={"mean": wf.Space(mesh, "DG0").project(field)})
    grid = meshio.read(tmp_path / "a.vtu")
    cells = grid.cells[0].data
    places, values = grid.points[cells, 0], grid.point_data["u"][cells]
    left = places.mean(axis=1) < 0.5
    assert values[left] == pytest.approx(1 + places[left]) and values[~left] == pytest.approx(5)
    assert np.ptp(grid.point_data["mean"][cells], axis=1).max() < 1e-14


def test_a_vector_goes_to_paraview_and_to_a_table(tmp_path):
    solution = darcy()
    solution.write(tmp_path / "a.vtu")
    grid = meshio.read(tmp_path / "a.vtu")
    np.testing.assert_allclose(grid.point_data["w"], -grid.points[:, [1, 0, 2]], atol=1e-11)
    solution.write(tmp_path / "a.csv")
    head, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    table = np.array(rows, dtype=float)
    assert head == ["x", "y", "w_0", "w_1", "p"]
    np.testing.assert_allclose(table[:, 2:4], -table[:, 1::-1], atol=1e-11)


def test_saved_and_pickled_solutions_keep_their_elements_times_and_parts(tmp_path):
    e, _, _ = flux_and_potential(2, t)
    exact = sp.Matrix([1 + y, sp.I * x]) * (1 + t**2)
    equation = (e - exact).diff(t, 2) + omega.curl(omega.curl(e))
    boundary = sp.Eq(tangential(e - exact, omega), 0)
    problem = wf.Problem(equation, e, time=t, initial=exact.subs(t, 0), boundary=boundary)
    run = wf.solve(problem, scrambled("triangle", 2), element="NED2", t_span=(0, 1), steps=2)
    run.write(tmp_path / "a.npz")
    run[e[1]].write(tmp_path / "b.npz")
    run.write(tmp_path / "a.pvd")
    for opened in (wf.load_solution(tmp_path / "a.npz"), pickle.loads(pickle.dumps(run))):
        assert opened.at(0.5)[e].error(exact) < 1e-10
        assert opened[e[1].diff(t)](0.3, 0.2) == pytest.approx(0.6j)
        assert opened.integrate(omega.curl(e) * omega.dx) == pytest.approx(2j - 2)
    assert wf.load_solution(tmp_path / "b.npz")(0.3, 0.2) == pytest.approx(0.6j)
    again = wf.Problem(
        equation, e, time=t, initial=run, initial_rate=run[e.diff(t)], boundary=boundary
    )
    later = wf.solve(again, scrambled("triangle", 3), element="NED2", t_span=(1, 2), steps=2)
    assert later.error(exact) < 1e-9


def test_pictures():
    solution = darcy()
    axes = solution[p].plot(arrows=solution[w])
    colours, arrows = axes.collections[0], axes.collections[-1]
    assert colours.get_clim() == pytest.approx((0, 1), abs=1e-10)
    np.testing.assert_allclose(arrows.U * arrows.X, arrows.V * arrows.Y, atol=1e-10)
    assert solution[w].plot(plt.figure().gca()).collections[0].get_clim() == pytest.approx(
        (0, 2**0.5), abs=1e-10
    )
    steps = (
        wf.Space(scrambled("interval", 2, jitter=0), "DG0").interpolate(x).plot(plt.figure().gca())
    )
    assert steps.lines[0].get_xydata().tolist() == [[0, 0.25], [0.5, 0.25], [0.5, 0.75], [1, 0.75]]
    solid = wf.Space(scrambled("tetrahedron", 2), "NED1").interpolate([3, 0, 4])
    assert solid.plot(plt.figure().gca(), slice={"z": 0.4}).collections[
        0
    ].get_array().max() == pytest.approx(5)
    plt.close("all")


def test_a_discontinuous_field_as_a_coefficient_and_a_result():
    mesh, (u, _, _), k = scrambled("triangle", 4, jitter=0), setting(2), sp.Function("k")(x, y)
    given = {k: wf.Space(mesh, "DG0").interpolate(sp.Piecewise((1, x < HALF), (3, True)))}
    boundary = {"left": sp.Eq(u, 0), "right": sp.Eq(u, 2)}
    solution = wf.solve(wf.Problem(omega.div(k * omega.grad(u)), u, boundary=boundary), mesh, given)
    slope = solution.derived(u.diff(x), element="DG0")
    assert slope([0.49, 0.51], 0.4) == pytest.approx([3, 1])
    assert solution.integrate(omega.jump(omega.dn(u)) * omega.dS) == pytest.approx(2)
    assert wf.Space(mesh, element="DG1").interpolate(STEP).error(STEP, "Linf") < 1e-12
