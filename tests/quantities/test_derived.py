"""Derived fields, where two materials in series make the exact ones piecewise constant."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, t, unit, x, y

import weakform as wf

u, _, omega = setting(2)
k, slope = sp.Function("k")(x, y), omega.grad(u)
ENDS = {"left": sp.Eq(u, 0), "right": sp.Eq(u, 11)}
SERIES = wf.Problem(omega.div(k * slope), u, boundary=ENDS)
STEP = sp.Piecewise((1, x < 0.5), (10, True))


def halves(mesh):
    return mesh.with_region("soft", x < 0.5).with_region("hard", x > 0.5)


@pytest.fixture(scope="module")
def solution():
    return wf.solve(
        SERIES, halves(scrambled("triangle", 4, jitter=0)), {k: {"soft": 1, "hard": 10}}
    )


@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron"])
def test_a_jump_between_regions_is_not_smeared(cell):
    mesh = halves(scrambled(cell, 2, jitter=0))
    w, _, domain = setting(mesh.dim)
    c, ends = sp.Function("c")(*w.args), {"left": sp.Eq(w, 0), "right": sp.Eq(w, 11)}
    problem = wf.Problem(domain.div(c * domain.grad(w)), w, boundary=ends)
    solved = wf.solve(problem, mesh, {c: {"soft": 1, "hard": 10}}, degree=2, backend="numpy")
    at = [[0.1, 0.4999, 0.5001, 1], *[0.3] * (mesh.dim - 1)]
    assert solved.derived(w.diff(x))(*at) == pytest.approx([20, 20, 2, 2])
    assert solved.derived(c * w.diff(x), element="P1").error(20) < 1e-9


@pytest.mark.parametrize("written", [False, True])
def test_a_formula_that_jumps_makes_materials_too(written):
    problem = wf.Problem(omega.div(STEP * slope), u, boundary=ENDS) if written else SERIES
    solved = wf.solve(problem, unit("triangle", 4), {} if written else {k: STEP})
    assert solved.derived(u.diff(x))([0.499, 0.501], 0.3) == pytest.approx([20, 2])


def test_curved_cells_and_overlapping_regions():
    mesh = wf.mesh.disk(curved=True).with_region("east", x > 0).with_region("north", y > 0)
    problem = wf.Problem(omega.laplacian(u), u, boundary=sp.Eq(u, x + 2 * y))
    field = wf.solve(problem, mesh, degree=2).derived(u * slope)
    assert field.error([x + 2 * y, 2 * x + 4 * y]) < 1e-9
    assert field.space.size > wf.Space(mesh, 2).size


def test_a_matrix_is_a_field_like_any(solution):
    tensor = solution.derived(sp.Matrix([[u.diff(x), x], [y, 7], [0, 0]]).T, name="S")
    assert tensor.name == "S" and tensor.values.shape[:2] == (2, 3)
    assert tensor(0.2, 0.4) == pytest.approx(np.array([[20, 0.4, 0], [0.2, 7, 0]]), abs=1e-9)
    assert tensor.gradient([0.2], 0.4)[1, 0, :, 0] == pytest.approx([1, 0], abs=1e-9)
    assert wf.Space(unit("triangle", 1)).interpolate(tensor).values.shape == (2, 3, 4)


def test_it_is_data_for_another_problem_and_keeps_its_sides(solution):
    mesh, gradient = solution.space.mesh, solution.derived(u.diff(x))
    again = wf.solve(wf.Problem(u - k - omega.laplacian(u), u), mesh, {k: gradient})
    assert again.integrate(k**2 * omega.dx) == pytest.approx((400 + 4) / 2)


def test_files_show_jumps_vectors_and_tensors(solution, tmp_path):
    fields = [
        solution.derived(-k * slope, name="flux"),
        solution.derived(sp.Matrix([[u.diff(x), 1], [2, 3]]), name="S"),
        wf.Field(other := wf.Space(unit("quadrilateral", 3)), other.points[:, 1], "height"),
    ]
    for name in ("a.vtu", "a.csv", "a.npz"):
        solution.write(tmp_path / name, fields=fields)
    grid = meshio.read(tmp_path / "a.vtu")
    data, cells = grid.point_data, grid.cells[0].data
    left = np.repeat(grid.points[cells, 0].mean(axis=1, keepdims=True) < 0.5, 3, axis=1)
    assert data["S"][cells, 0] == pytest.approx(np.where(left, 20, 2))
    assert data["S"][0, 1:] == pytest.approx([1, 0, 2, 3, 0, 0, 0, 0])
    assert data["flux"] == pytest.approx(np.tile([-20, 0, 0], (30, 1)), abs=1e-9)
    assert data["u"] == pytest.approx(np.interp(grid.points[:, 0], [0, 0.5, 1], [0, 10, 11]))
    assert data["height"] == pytest.approx(grid.points[:, 1])
    head = (tmp_path / "a.csv").read_text().splitlines()[0]
    assert head == "x,y,u,flux_1,flux_2,S_11,S_12,S_21,S_22,height"
    loaded = wf.load_solution(tmp_path / "a.npz")
    assert loaded.values == pytest.approx(solution.values)
    assert loaded["S"]([0.499, 0.501], 0.3)[0] == pytest.approx(np.array([[20, 2], [1, 1]]))


def test_a_series_has_the_field_of_each_time(tmp_path):
    w, _, rod = setting(1, t)
    boundary = sp.Eq(w, x * t)
    problem = wf.Problem(w.diff(t) - w.diff(x, 2) - x, w, time=t, boundary=boundary, initial=0)
    solved = wf.solve(problem, unit("interval", 3), t_span=(0, 1), steps=2)
    fields = {"now": solved.derived(w.diff(x)), "then": solved.at(0.5).derived(w.diff(x))}
    solved.write(tmp_path / "a.pvd", fields=fields)
    for entry in ElementTree.parse(tmp_path / "a.pvd").findall(".//DataSet"):
        data = meshio.read(tmp_path / entry.get("file")).point_data
        assert data["now"] == pytest.approx([float(entry.get("timestep"))] * 4, abs=1e-12)
        assert data["then"] == pytest.approx([0.5] * 4)
    solved.write(tmp_path / "a.npz", fields=fields)
    fields["now"].write(tmp_path / "b.npz")
    assert wf.load_solution(tmp_path / "a.npz").at(0.5)["now"](0.3) == pytest.approx(0.5)
    assert wf.load_solution(tmp_path / "b.npz").at(0.5)(0.3) == pytest.approx(0.5)


def test_as_a_coefficient_it_follows_the_time():
    """u = t, so w' = 2 u gives w = t²."""
    (v, _, _), w, f = setting(1, t), sp.Function("w")(x, t), sp.Function("f")(x, t)
    options = {"mesh": unit("interval", 2), "t_span": (0, 2), "steps": 4}
    source = wf.solve(wf.Problem(v.diff(t) - 1, v, time=t, initial=0), **options).derived(2 * v)
    driven = wf.Problem(w.diff(t) - f, w, time=t, initial=0)
    assert wf.solve(driven, parameters={f: source}, **options)(0.3) == pytest.approx(4)
    assert wf.solve(driven, parameters={f: source.at(0.7)}, **options)(0.3) == pytest.approx(2.8)
    assert source.space.interpolate(source, {t: 0.5})(0.3) == pytest.approx(1)
    assert source.times == pytest.approx([0, 0.5, 1, 1.5, 2])
    with pytest.raises(wf.WeakformError, match="The time 1 was not kept"):
        source.at(0.5).at(1)


def test_bad_input(solution, tmp_path):
    for expression, options, message in [
        (u * omega.dx, {}, "holds a measure or a normal"),
        (omega.dn(u), {}, "holds a measure or a normal"),
        (u, {"element": "Q7"}, "no element 'Q7'"),
        (u, {"element": "P7"}, "from 1 to 6, not 7"),
        (u, {"element": "RT1"}, "RT1 holds vectors"),
        (sp.log(-u - 1), {}, r"log\(-u - 1\) is nan"),
        (sp.Function("w")(x, y), {}, "w is not among the unknowns"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            solution.derived(expression, **options)
    with pytest.raises(wf.WeakformError, match="Two of the fields to write are called u"):
        solution.write(tmp_path / "a.vtu", fields=[solution.derived(2 * u, name="u")])
    with pytest.raises(wf.WeakformError, match="fields= takes fields"):
        solution.write(tmp_path / "a.vtu", fields=[u])
    assert not list(tmp_path.iterdir())
