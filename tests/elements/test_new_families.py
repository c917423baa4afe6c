"""A family of elements is one file. Those in families/ are put beside the package's own."""

import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import skfem
import sympy as sp
from samples import python, scrambled, setting, t, unit, vector, x, y
from skfem.helpers import ddot, div, dot, grad

import weakform as wf
from weakform.elements import families
from weakform.elements.cells import CELLS, TRIANGLE
from weakform.elements.element import Element, element_named
from weakform.elements.families.lagrange import lagrange
from weakform.elements.tensor_product import tensor_product
from weakform.runtime.dofs.dofmap import dofmap_of
from weakform.runtime.kernels.visits import Visit, rounds


@pytest.fixture(autouse=True)
def more_families(monkeypatch):
    folder = Path(__file__).with_name("families")
    monkeypatch.setattr(families, "__path__", [*families.__path__, str(folder)])


def peer(mesh, element):
    kind = skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet
    return skfem.Basis(kind(mesh.points.T.copy(), mesh.cells.T.copy()), element, intorder=7)


@pytest.mark.parametrize(
    ("cell", "name", "theirs"),
    [
        ("triangle", "CR1", skfem.ElementTriCR),
        ("tetrahedron", "CR1", skfem.ElementTetCR),
        ("triangle", "P1b", skfem.ElementTriMini),
    ],
)
def test_stored_module_gives_the_solution_of_scikit_fem(cell, name, theirs, backend, tmp_path):
    mesh = scrambled(cell, 3)
    u, _, omega = setting(mesh.dim)
    equation = sp.Eq(-omega.div((1 + x) * omega.grad(u)) + u.diff(y), x * y)
    boundary = {"left": sp.Eq(u, y), "right": sp.Eq((1 + x) * omega.dn(u), 2 - u)}
    element = element_named(cell, name)
    wf.generate(wf.Problem(equation, u, boundary=boundary), cell, element).write(tmp_path / "m.py")
    wf.load(tmp_path / "m.py", backend=backend).solve(mesh).write(tmp_path / "u.npz")

    basis = peer(mesh, theirs())
    right = basis.boundary(lambda p: p[0] == 1, intorder=7)
    matrix = skfem.BilinearForm(
        lambda u, v, w: (1 + w.x[0]) * dot(grad(u), grad(v)) + grad(u)[1] * v
    ).assemble(basis) + skfem.BilinearForm(lambda u, v, _: u * v).assemble(right)
    load = skfem.LinearForm(lambda v, w: w.x[0] * w.x[1] * v).assemble(basis)
    load += skfem.LinearForm(lambda v, _: 2 * v).assemble(right)
    held = basis.get_dofs(lambda p: p[0] == 0)
    values = skfem.solve(*skfem.condense(matrix, load, x=basis.doflocs[1].copy(), D=held))
    found = wf.load_solution(tmp_path / "u.npz")(*np.asarray(basis.global_coordinates()))
    np.testing.assert_allclose(found, basis.interpolate(values), rtol=0, atol=1e-12)


def test_stokes_on_the_mini_element():
    mesh, (w, p), omega = (
        scrambled("triangle", 4),
        (vector("w", x, y, size=2), setting(2)[0]),
        wf.Domain(x, y),
    )
    problem = wf.Problem(
        [-omega.laplacian(w) + omega.grad(p) - sp.Matrix([y, x**2]), omega.div(w)],
        [w, p],
        boundary={("left", "top", "bottom"): sp.Eq(w, sp.zeros(2, 1))},
    )
    solution = wf.solve(problem, mesh, degree=[element_named(TRIANGLE, "P1b"), 1])

    basis = peer(mesh, skfem.ElementVector(skfem.ElementTriMini()) * skfem.ElementTriP1())
    matrix = skfem.BilinearForm(
        lambda w, p, v, q, _: ddot(grad(w), grad(v)) - p * div(v) + q * div(w)
    ).assemble(basis)
    load = skfem.LinearForm(lambda v, q, w: w.x[1] * v[0] + w.x[0] ** 2 * v[1]).assemble(basis)
    walls = basis.mesh.facets_satisfying(lambda p: p[0] < 1, boundaries_only=True)
    held = basis.get_dofs(walls).drop(["u^2"])
    theirs = basis.interpolate(skfem.solve(*skfem.condense(matrix, load, D=held)))
    for unknown, expected in zip((w, p), theirs):
        found = solution[unknown](*np.asarray(basis.global_coordinates()))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(("name", "solver"), [("CR1", "amg"), ("P1b", "amg"), ("CR1", "direct")])
def test_nonlinear_problem_in_time_converges_at_second_order(name, solver):
    u, _, omega = setting(2, t)
    exact = (1 + t) * sp.sin(2 * x + y)

    def operator(w):
        return w.diff(t) - omega.div((1 + w**2) * omega.grad(w))

    problem = wf.Problem(
        sp.Eq(operator(u), operator(exact).doit()),
        u,
        time=t,
        boundary=sp.Eq(u, exact),
        initial=exact,
    )
    options = {"t_span": (0, 0.25), "steps": 2, "linear_solver": solver, "backend": "numpy"}
    coarse, fine = (
        wf.solve(problem, mesh, degree=element_named(TRIANGLE, name), **options).error(exact)
        for mesh in (scrambled("triangle", 6), scrambled("triangle", 6).refine())
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("cell", ["interval", "triangle", "hexahedron"])
def test_discontinuous_space_holds_a_jump_and_refuses_boundary_values(cell):
    mesh, element = unit(cell, 2), element_named(cell, "DG2")
    step = sp.Piecewise((x**2, x < sp.S.Half), (3 - x, True))
    space = wf.Space(mesh, element)
    assert space.size == len(mesh.cells) * lagrange(CELLS[cell], 2).size
    assert space.project(step).error(step) < 1e-12
    u, v, omega = setting(mesh.dim)
    with pytest.raises(wf.WeakformError, match="DG2 has no unknowns on facets"):
        problem = wf.Problem((u - 1) * v * omega.dx, u, test=v, boundary=sp.Eq(u, 0))
        wf.solve(problem, mesh, degree=element, backend="numpy")


@pytest.mark.parametrize("names", [("S2", "S2"), ("DG2", "S2"), ("DG3", "DG0")])
def test_products_and_other_elements_on_quadrilaterals_integrate_alike(names, backend):
    mesh, omega = scrambled("quadrilateral", 3), wf.Domain(x, y)
    u, p, v, q = (sp.Function(name)(x, y) for name in "upvq")
    integrand = wf.inner(omega.grad(u), omega.grad(v)) + y * p * v.diff(x) + u * q
    spaces = [wf.Space(mesh, element_named("quadrilateral", name)) for name in names]
    form = wf.Form(integrand * omega.dx, trial=[u, p], test=[v, q])
    matrix = wf.assemble(form, spaces, backend=backend)
    values = np.concatenate([s.interpolate(f).values for s, f in zip(spaces, (x + 2 * y, 3))])
    assert values @ matrix @ values == pytest.approx(5 + 3 / 2 + 9 / 2, rel=1e-12)


def test_tensor_products_are_told_by_their_nodes_and_their_space():
    class OtherSpace(Element):
        def inside(self, dim):
            return lagrange(self.cell, 2).inside(dim)

        def span(self):
            return [*super().span()[:-1], {(3, 2): 1}]

    square = CELLS["quadrilateral"]
    assert tensor_product(element_named(square, "DG2")).numbers.shape == (3, 3)
    for other in (element_named(square, "S2"), OtherSpace(square, 2), lagrange(TRIANGLE, 2)):
        assert tensor_product(other) is None


def test_threads_share_no_unknown(monkeypatch):
    u, v, omega = setting(2)
    form = wf.Form(u * v * omega.dx, trial=u, test=v)
    space = wf.Space(scrambled("triangle", 150), element_named(TRIANGLE, "CR1"))
    monkeypatch.setenv("WEAKFORM_NUM_THREADS", "2")
    dofmap = dofmap_of(space.mesh, (element_named(TRIANGLE, "CR1"),))
    (first, second), (rest,) = rounds(dofmap, Visit(np.arange(45_000, dtype=np.int32)), 100)
    assert not np.intersect1d(dofmap.dofs[first], dofmap.dofs[second]).size
    assert sorted([*first, *second, *rest]) == list(range(45_000)) and len(rest) < 1000
    assert wf.assemble(form, space).sum() == pytest.approx(1, rel=1e-12)


def test_module_of_a_family_that_is_not_installed_says_so(tmp_path):
    u, _, omega = setting(2)
    problem = wf.Problem(u - omega.laplacian(u) - 1, u)
    solver = wf.generate(problem, "quadrilateral", element="S2", backend="numpy")
    solver.write(tmp_path / "m.py")
    assert "Serendipity elements of degree 2" in (tmp_path / "m.py").read_text()
    run = python("-c", f"import weakform; weakform.load({str(tmp_path / 'm.py')!r})")
    assert "There is no element 'S2'" in run.stderr and "Upgrade weakform" in run.stderr


@pytest.mark.parametrize("cell", CELLS)
def test_general_construction_agrees_with_the_products_of_lagrange(cell):
    class Plain(Element):
        def inside(self, dim):
            return special.inside(dim)

    special, general = lagrange(CELLS[cell], 2), Plain(CELLS[cell], 2)
    points = np.random.default_rng(0).uniform(size=(5, special.cell.dim))
    assert list(general.basis) == list(special.basis) and general.sums_to_one
    for axes in [(), (0,), (0, special.cell.dim - 1)]:
        np.testing.assert_allclose(
            general.tabulate(points, axes), special.tabulate(points, axes), atol=1e-11
        )
    for ours, theirs in zip(general.closures, special.closures):
        assert np.array_equal(ours, np.sort(theirs, axis=1))
    assert pickle.loads(pickle.dumps(special)) is special


def test_families_that_cannot_work_are_refused():
    class OnOneSide(Element):
        name = "Skew"

        def inside(self, dim):
            return [(Fraction(1, 4),)] * (dim == 1)

    class TooFew(OnOneSide):
        def inside(self, dim):
            return [(Fraction(1, 3),) * 2] * (dim == 2)

    with pytest.raises(wf.WeakformError, match="mirror images"):
        wf.Space(unit("triangle", 2), OnOneSide(TRIANGLE, 1)).interpolate(1)
    with pytest.raises(wf.WeakformError, match="1 nodes of Skew .* its 3 polynomials"):
        TooFew(TRIANGLE, 1).tabulate(np.zeros((1, 2)))
