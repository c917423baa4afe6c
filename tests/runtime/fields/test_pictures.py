"""What pictures show, read back from matplotlib's objects."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from matplotlib.quiver import Quiver
from PIL import Image
from samples import example, scrambled, setting, t, unit, x, y, z

import weakform as wf


@pytest.fixture(autouse=True)
def closing():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def swirl():
    return wf.Space(wf.mesh.disk()).interpolate([-y, x])


def corners(ax):
    return np.array([path.vertices[:3] for path in ax.collections[0].get_paths()])


def area(triangles):
    return np.abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])).sum() / 2


def test_arrows_follow_the_field_and_stay_inside(swirl):
    (arrows,) = (c for c in swirl.plot(arrows=True).collections if isinstance(c, Quiver))
    shown = ~arrows.Umask
    assert 100 < shown.sum() < len(shown) and np.hypot(arrows.X, arrows.Y)[shown].max() < 1
    direction = np.arctan2(arrows.V, arrows.U) - np.arctan2(arrows.X, -arrows.Y)
    assert np.cos(direction[shown]) == pytest.approx(1)


def test_streamlines_of_a_rotation_are_circles(swirl):
    ax = wf.Space(swirl.space.mesh).interpolate(x).plot(streamlines=swirl)
    lines = ax.collections[-1].get_segments()
    assert len(lines) > 10 and max(np.ptp(np.hypot(*line.T)) for line in lines) < 0.02


def test_the_deformed_shape():
    space = wf.Space(unit("triangle", 2))
    shift, colours = space.interpolate([1e-4 * x, 0]), space.interpolate(y)
    ax = colours.plot(deformed=shift)
    assert "× 1000" in ax.get_title() and corners(ax)[..., 0].max() == pytest.approx(1.1)
    assert area(corners(shift.plot(deformed=True, scale=5e3))) == pytest.approx(1.5)
    solid = wf.Space(unit("hexahedron", 1)).interpolate([0, 0, z]).plot(deformed=True)
    assert solid.get_zlim() == pytest.approx((0, 2))


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize(
    ("plane", "size", "level"),
    [
        ({z: 0.3}, 1, None),
        ({"x": 0}, 1, None),
        ({"y": 1}, 1, None),
        (((0.5, 0.5, 0.5), (1, 1, 1)), 3 * np.sqrt(3) / 4, 1.5),
    ],
    ids=str,
)
def test_a_slice_has_the_area_and_the_values_of_the_section(cell, plane, size, level):
    ax = wf.Space(scrambled(cell, 2, jitter=0), 2).interpolate(x + y + z).plot(slice=plane)
    values = ax.collections[0].get_array()
    assert area(corners(ax)) == pytest.approx(size)
    assert np.ptp(values) == pytest.approx(0 if level else 2, abs=1e-9)
    assert level is None or values[0] == pytest.approx(level)


def test_a_line_has_gaps_outside_the_mesh():
    field = wf.Space(wf.mesh.lshape(2), 2).interpolate(x * y)
    along, values = field.plot(line=((-2, 0.5), (1, 0.5))).lines[0].get_data()
    assert np.isnan(values[along < -1.001]).all()
    assert values[along > -0.999] == pytest.approx(along[along > -0.999] / 2)
    assert field.plot(line=((0, 0), (0.3, 0.4))).lines[0].get_xdata()[-1] == pytest.approx(0.5)


def test_rounding_is_not_drawn_and_levels_come_in_any_order():
    space = wf.Space(unit("triangle", 3))
    assert space.project(300).plot(levels=3).collections[0].get_clim() == pytest.approx((270, 330))
    assert len(space.interpolate(x).plot(levels=[0.5, 0.2]).collections) > 1


def test_arrows_in_space():
    ax = wf.Space(unit("tetrahedron", 2)).interpolate([1, 0, z]).plot(arrows=True)
    ax.figure.canvas.draw()
    assert 1 < ax.collections[0].get_array().min() < ax.collections[0].get_array().max() < 2**0.5


def test_an_animation_has_the_kept_times_on_one_scale(tmp_path):
    u, _, omega = setting(2, t)
    problem = wf.Problem(u.diff(t) - x, u, time=t, initial=0)
    solution = wf.solve(problem, unit("triangle", 2), t_span=(0, 1), steps=8)
    movie = solution.animate(tmp_path / "a.gif", frames=3, arrows=solution.derived(omega.grad(u)))
    assert Image.open(tmp_path / "a.gif").n_frames == 3
    movie._func(1)
    ax = movie._fig.axes[0]
    assert ax.get_title() == "$t$ = 0.5" and ax.collections[0].get_clim() == pytest.approx((0, 1))
    assert ax.collections[0].get_array().max() == pytest.approx(0.5) and len(movie._fig.axes) == 2
    assert "<img" in solution.animate(frames=2, line=((0, 0), (1, 1)))._repr_html_()
    with pytest.raises(wf.WeakformError, match="no kind of animation"):
        solution.animate(tmp_path / "a.png")
    with pytest.raises(wf.WeakformError, match="needs several kept times"):
        solution.at(1).animate()


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (2, {"arrows": True}, "arrows= needs a vector"),
        (2, {"deformed": 3}, "deformed= takes a vector field"),
        (2, {"scale": 2}, "needs deformed="),
        (2, {"slice": {"x": 0.5}}, "a plane through a body in 3D"),
        (3, {"slice": {"r": 0.5}}, "no coordinate 'r'"),
        (3, {"slice": {"z": 2}}, "The plane z = 2 does not cut"),
        (3, {"slice": 0.5}, "slice= takes"),
        (3, {"line": ((0, 0), (1, 1))}, "two different points of 3"),
        (2, {"line": ((2, 2), (3, 3))}, "does not meet the mesh"),
    ],
    ids=str,
)
def test_bad_options(dim, options, message):
    field = wf.Space(unit(["triangle", "tetrahedron"][dim - 2], 1)).interpolate(x)
    with pytest.raises(wf.WeakformError, match=message):
        field.plot(**options)


def test_what_a_notebook_shows():
    stokes = example("stokes")
    solution = wf.solve(stokes.problem, stokes.mesh, degree=[2, 1])
    whole, part, mesh = (
        Image.open(io.BytesIO(each._repr_png_())) for each in (solution, solution["p"], stokes.mesh)
    )
    assert whole.width > 1.7 * part.width and mesh.format == "PNG" and not plt.get_fignums()
    u, _, omega = setting(2, t)
    problem = wf.Problem(
        sp.Eq(u.diff(t), omega.laplacian(u)), u, time=t, boundary={"a_%": sp.Eq(u, 1)}, initial=x
    )
    for piece in (r"\partial t} u = \nabla", r"u = 1 \quad \text{on a\_\%}", "u = x", r"\int"):
        assert piece in problem._repr_latex_()
    v = sp.Function("<b>")(x)
    page = wf.verify(wf.Problem(v.diff(x, 2), v, boundary=sp.Eq(v, 0)))._repr_html_()
    assert "<th>rate</th>" in page and "PASSED" in page and "<b>" not in page
