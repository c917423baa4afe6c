"""Building, checking and refining meshes, and evaluating fields on them."""

import numpy as np
import pytest
import sympy as sp
from samples import measure, scrambled, unit, x, y

import weakform as wf
from weakform.elements.cells import CELLS

TRIANGLE = [[0, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize("cell", CELLS)
def test_refinement_keeps_measures_and_parts(cell):
    mesh = scrambled(cell, 2, jitter=0).with_region("near", x < 0.5).refine(2)
    assert len(mesh.cells) == len(unit(cell, 8).cells)
    assert len(mesh.points) == 9**mesh.dim
    assert measure(mesh, "dx", "near", integrand=x) == pytest.approx(1 / 8)
    assert measure(mesh, "ds", "right", integrand=x) == pytest.approx(1)
    assert measure(mesh, "ds") == pytest.approx(2 * mesh.dim)
    assert "region 'near'" in repr(mesh) and "boundary 'left'" in repr(mesh)


def test_builders():
    assert measure(wf.mesh.lshape(2)) == pytest.approx(3)
    assert measure(wf.mesh.lshape(2), "ds", "inner") == pytest.approx(2)
    assert wf.mesh.interval([0, 0.1, 2]).points[:, 0].tolist() == [0, 0.1, 2]
    gaps = [np.pi * 4 - measure(wf.mesh.disk(2, radius=2, curved=True).refine(k)) for k in (1, 2)]
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: wf.Mesh([*TRIANGLE, [2, 0]], [[0, 1, 2], [0, 1, 3]]), "Cell 1 has zero size"),
        (lambda: wf.Mesh(TRIANGLE, [[0, 1, 2], [0, 1, 3]]), "cell 1 has the index 3"),
        (lambda: wf.Mesh(TRIANGLE, [[0, 1, -1]]), "cell 0 has the index -1"),
        (lambda: wf.Mesh(TRIANGLE, [[0, 1, 2**32 + 2]]), "out of range"),
        (lambda: wf.Mesh(TRIANGLE, [[0, 1, 1.5]]), "whole numbers"),
        (lambda: wf.Mesh([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]]), "cell 0 is not finite"),
        (lambda: wf.Mesh([[0, 0, 0], [1, 0, 0], [0, 1, 1]], [[0, 1, 2]]), "not flat"),
        (lambda: wf.Mesh([*TRIANGLE, [1, 1]], [[0, 1, 2, 3]]), "Cell 0 is folded"),
        (lambda: wf.Mesh(TRIANGLE, [[0, 1, 2]], regions={"a": [1]}), "out of range"),
        (lambda: wf.mesh.box((0, 1), (0, 1), (0, 1), 10**4, 10**4, 10**4), "past the limit"),
        (lambda: unit("triangle", 2).refine(20), "past the limit"),
        (lambda: wf.mesh.interval([0, 1, 1]), "must increase"),
        (lambda: wf.Field(wf.Space(unit("interval", 2)), [1, 2]), "needs 3 numbers"),
    ],
)
def test_bad_meshes(build, message):
    with pytest.raises(wf.WeakformError, match=message):
        build()


def test_arrays_of_any_layout_are_copied():
    base = unit("triangle", 3)
    points, cells = (
        np.asfortranarray(base.points, dtype=np.float32)[::-1],
        (15 - base.cells).astype(np.uint8)[::-1],
    )
    mesh = wf.Mesh(points, cells)
    points[:], cells[:] = 0, 200
    assert wf.assemble(
        wf.Form(x * wf.Domain(x, y).dx), wf.Space(mesh), backend="c"
    ) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="read-only"):
        mesh.cells[0] = 99


@pytest.mark.parametrize("cell", CELLS)
def test_every_node_of_a_turned_and_stretched_mesh_is_found(cell):
    base = scrambled(cell, 4)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(base.dim,) * 2))[0]
    space = wf.Space(wf.Mesh(base.points * [1e3, 1, 1e-2][: base.dim] @ turn + 5, base.cells), 2)
    field = space.interpolate(lambda *c: 1 + sum((k + 1) * own for k, own in enumerate(c)))
    assert field(*space.points.T) == pytest.approx(field.values, rel=1e-9)
    assert (
        pytest.approx(np.tile(np.arange(1, base.dim + 1), (space.size, 1)), rel=1e-6)
        == field.gradient(*space.points.T).T
    )
    with pytest.raises(wf.WeakformError, match="outside"):
        field(*(np.full(base.dim, -1e-4) @ turn + 5))


def test_evaluation_broadcasts():
    field = wf.Space(wf.mesh.disk(3, curved=True), 2).interpolate(x - 2 * y)
    a, b = np.linspace(-0.7, 0.7, 5)[:, None], np.linspace(-0.7, 0.7, 3)
    assert field(a, b) == pytest.approx(a - 2 * b)
    assert field.gradient(a, b).shape == (2, 5, 3)
    assert isinstance(field(0, 0), float)
    assert field([], []).shape == (0,)


@pytest.mark.parametrize("f", [sp.Heaviside(x - 0.37), lambda x: 1.0 * (x > 0.37)])
def test_projection_of_a_jump_keeps_its_moments(f):
    k = sp.Function("k")(x)
    field = wf.Space(unit("interval", 5), 2).project(f)
    moment = wf.assemble(wf.Form(x**2 * k * wf.Domain(x).dx), field.space, {k: field})
    assert moment == pytest.approx((1 - 0.37**3) / 3, abs=1e-9)


def test_fields_are_carried_between_meshes_of_a_curved_domain():
    field = wf.Space(wf.mesh.disk(5)).interpolate(1 + x - y)
    assert wf.Space(wf.mesh.disk(8), 2).interpolate(field).error(1 + x - y, "Linf") < 1e-12
    with pytest.raises(wf.WeakformError, match="outside"):
        wf.Space(wf.mesh.disk(8, radius=1.5)).interpolate(field)


def test_callables_that_mix_their_arguments_are_called_point_by_point():
    space = wf.Space(unit("triangle", 3))
    a, b = space.points.T
    assert space.interpolate(lambda x, y: np.linalg.norm([x, y])).values == pytest.approx(
        np.hypot(a, b)
    )
    assert space.interpolate(lambda x, y: (1 + x) * np.max([x, y])).values == pytest.approx(
        (1 + a) * np.maximum(a, b)
    )
