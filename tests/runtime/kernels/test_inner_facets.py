"""Forms by hand with dS, jump and average, on meshes whose vertices are shuffled."""

import numpy as np
import pytest
import skfem
import sympy as sp
from samples import HALF, flux_and_potential, reordered, scrambled, setting, unit, vector, x, y
from scipy.linalg import eigh
from skfem.helpers import dot, grad, jump

import weakform as wf
from weakform.elements.cells import CELLS

u, v, omega = setting(2)
J, A, n, k = omega.jump, omega.average, omega.normal, sp.Function("k")(x, y)


def halves():
    mesh = scrambled("triangle", 4, jitter=0).with_region("east", x > HALF)
    mesh = mesh.with_region("west", x < HALF)
    return mesh.with_boundary("cut", lambda x, y: abs(x - 0.5) < 1e-9, interior=True)


@pytest.mark.parametrize("backend", ["c", "numpy"])
@pytest.mark.parametrize("cell", CELLS)
def test_integration_by_parts_in_each_cell(cell, backend):
    mesh = scrambled(cell, 3)
    (u, v, omega), space = setting(mesh.dim), wf.Space(mesh, "DG2")
    n, inside = omega.normal[0], (x * u * v).diff(x) * omega.dx
    outside = omega.jump(x * u * v) * n * omega.dS + x * u * v * n * omega.ds
    forms = (wf.Form(each, trial=u, test=v) for each in (inside, outside))
    first, second = (wf.assemble(f, space, backend=backend, quadrature_degree=9) for f in forms)
    assert abs(first - second).max() < 1e-12 * abs(first).max()


def test_on_curved_cells_too():
    space = wf.Space(reordered(wf.mesh.disk(1, curved=True)), "DG2")
    form = (u * v).diff(y) * omega.dx - J(u * v) * n[1] * omega.dS - u * v * n[1] * omega.ds
    assert (
        abs(wf.assemble(wf.Form(form, trial=u, test=v), space, quadrature_degree=9)).max() < 1e-13
    )


def test_interior_penalty_has_the_eigenvalues_of_scikit_fem():
    mesh = scrambled("triangle", 3)
    inner = 40 * J(u) * J(v) - A(omega.dn(u)) * J(v) - A(omega.dn(v)) * J(u)
    forms = wf.inner(omega.grad(u), omega.grad(v)) * omega.dx + inner * omega.dS, u * v * omega.dx
    ours = [
        wf.assemble(wf.Form(f, trial=u, test=v), wf.Space(mesh, "DG2")).toarray() for f in forms
    ]
    peer, element = (
        skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy()),
        skfem.ElementTriDG(skfem.ElementTriP2()),
    )
    cells, sides = (
        skfem.Basis(peer, element),
        [skfem.InteriorFacetBasis(peer, element, side=s) for s in (0, 1)],
    )

    @skfem.BilinearForm
    def across(a, b, at):
        ja, jb = jump(at, a, b)
        return 40 * ja * jb - dot(grad(a), at.n) * jb / 2 - dot(grad(b), at.n) * ja / 2

    stiffness = skfem.asm(skfem.BilinearForm(lambda a, b, _: dot(grad(a), grad(b))), cells)
    stiffness += skfem.asm(across, sides, sides)
    mass = skfem.asm(skfem.BilinearForm(lambda a, b, _: a * b), cells)
    np.testing.assert_allclose(
        eigh(*ours)[0], eigh(stiffness.toarray(), mass.toarray())[0], atol=1e-8
    )


@pytest.mark.parametrize("backend", ["c", "numpy"])
def test_threads_give_the_same_matrix(backend, monkeypatch):
    form = wf.Form((J(u) * J(v) - A(omega.dn(u)) * J(v)) * omega.dS, trial=u, test=v)
    found = []
    for threads in ("1", "2"):
        monkeypatch.setenv("WEAKFORM_NUM_THREADS", threads)
        space = wf.Space(scrambled("triangle", 80), "DG1")
        found.append(wf.assemble(form, space, backend=backend))
    assert abs(found[0] - found[1]).max() < 1e-14
    assert abs(found[1] @ np.ones(space.size)).max() < 1e-13


def test_h_is_the_mean_of_the_two_cells_and_inside_a_jump_each_ones_own():
    mesh = wf.Mesh([[0.0], [1.0], [4.0]], [[1, 0], [1, 2]])
    line = wf.Domain(x)
    both = line.h, line.jump(line.h) * line.normal[0], line.average(1 / line.h)
    assert [wf.assemble(wf.Form(e * line.dS), mesh) for e in both] == pytest.approx([2, -2, 2 / 3])


@pytest.mark.parametrize("kind", ["regions", "formula", "callable", "field"])
def test_coefficients_take_their_values_from_each_side(kind):
    mesh, step = halves(), sp.Piecewise((2 + y, x < HALF), (7, True))
    given = {
        "regions": {"west": 2 + y, "east": 7},
        "formula": step,
        "callable": lambda x, y: np.where(x < 0.5, 2 + y, 7),
        "field": wf.Space(mesh, "DG1").interpolate(step),
    }[kind]
    assert wf.assemble(wf.Form(J(k) * n[0] * omega.dS), mesh, {k: given}) == pytest.approx(-4.5)
    assert wf.assemble(wf.Form(A(k) * omega.dS("cut")), mesh, {k: given}) == pytest.approx(4.75)
    with pytest.raises(wf.WeakformError, match=r"(k\(x, y\)|Piecewise).* has two values.*\(0.5,"):
        wf.assemble(wf.Form(k * omega.dS), mesh, {k: given})


def test_a_named_facet_faces_out_of_the_earlier_region_or_along_the_axis():
    flux = wf.Form(n[0] * omega.dS("cut"))
    assert wf.assemble(flux, halves()) == pytest.approx(-1)
    plain = scrambled("triangle", 4, jitter=0)
    plain = plain.with_boundary("cut", lambda x, y: abs(x - 0.5) < 1e-9, interior=True)
    assert wf.assemble(flux, plain) == pytest.approx(1)
    with pytest.raises(wf.WeakformError, match="'left' has none.*use ds"):
        wf.assemble(wf.Form(omega.dS("left")), plain)


def test_what_has_one_value_may_stand_outside():
    mesh, (w, _, _), s = halves(), flux_and_potential(2), vector("s", x, y, size=2)
    along = n[0] * v.diff(y) - n[1] * v.diff(x)
    for form, test, name, field, expected in [
        (v, v, "P2", y**2, 1 / 3),
        (along, v, "P2", y**2, -1),
        (s.dot(n), s, "RT1", [x, y], -0.5),
        (n[0] * s[1] - n[1] * s[0], s, "NED1", [-y, x], -0.5),
    ]:
        space = wf.Space(mesh, name)
        load = wf.assemble(wf.Form(form * omega.dS("cut"), test=test), space)
        assert load @ space.interpolate(field).values == pytest.approx(expected)
    velocity = wf.Space(mesh, "RT1").interpolate([sp.sin(x * y), x**2])
    assert wf.assemble(wf.Form(sp.Abs(w.dot(n)) * omega.dS), mesh, {tuple(w): velocity}) > 0


@pytest.mark.parametrize(
    ("integrand", "name", "message"),
    [
        (u * J(v), "DG1", r"u\(x, y\) has two values .* DG1.*\(u\*jump\(v\)\)\*dS"),
        (omega.dn(u) * J(v), "P2", r"Derivative\(u\(x, y\), x\) has two values"),
        (J(u) * v, "CR1", r"v\(x, y\) has two values"),
    ],
)
def test_two_values_outside_jump_and_average_are_quoted(integrand, name, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.assemble(wf.Form(integrand * omega.dS, trial=u, test=v), wf.Space(halves(), name))


def test_other_misuses():
    s, mesh = vector("s", x, y, size=2), unit("triangle", 2)
    gradients = wf.inner(omega.grad(u), omega.grad(v)) * omega.dx
    for action, message in [
        (lambda: wf.Form(J(v) * omega.ds, test=v), "need dS"),
        (lambda: wf.Form(A(v) * omega.dx, test=v), "need dS"),
        (lambda: wf.Form(J(v * omega.dS), test=v), "measure stands outside"),
        (lambda: wf.Problem(omega.laplacian(u) - J(u), u), "only in an integral with dS"),
        (lambda: wf.Problem(omega.laplacian(u), u, boundary=sp.Eq(J(u), 0)), "need dS"),
        (lambda: wf.assemble(wf.Form(s[0] * omega.dS, test=s), wf.Space(mesh, "RT1")), "s_0.* two"),
        (lambda: wf.solve(wf.Problem(gradients, u, test=v), mesh, element="DG1"), "nothing joins"),
        (lambda: wf.element_matrix(wf.Form(v * omega.dS, test=v), np.eye(3, 2)), "no inner facets"),
    ]:
        with pytest.raises(wf.WeakformError, match=message):
            action()


def test_a_form_by_hand_solves_verifies_and_shows_its_jumps():
    def form(consistency):
        inner = 30 / omega.h * J(u) * J(v) - consistency * A(omega.dn(u)) * J(v)
        inner -= A(omega.dn(v)) * J(u)
        outer = 60 / omega.h * (u - x) * v - omega.dn(u) * v - omega.dn(v) * (u - x)
        cells = wf.inner(omega.grad(u), omega.grad(v))
        return wf.Problem(cells * omega.dx + inner * omega.dS + outer * omega.ds, u, test=v)

    assert wf.solve(form(1), scrambled("triangle", 3), element="DG1").error(x) < 1e-12
    assert "30*jump(u)*jump(v)/h" in str(form(1).weak_form())
    options = {"element": "DG1", "against": omega.laplacian(u), "backend": "numpy"}
    assert wf.verify(form(1), **options).passed and not wf.verify(form(0.9), **options).passed
