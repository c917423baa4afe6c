"""RT, BDM and NED, on meshes whose vertices are shuffled."""

import numpy as np
import pytest
import skfem
import sympy as sp
from samples import flux_and_potential, reordered, scrambled, tangential, unit, vector, x, y, z
from scipy.linalg import eigh
from skfem.helpers import curl, div, dot, inner

import weakform as wf
from weakform.elements.cells import CELLS
from weakform.elements.choice import checked_element
from weakform.runtime.dofs.interpolation import gradient_matrix

ALL = [
    (cell, f"{family}{k}")
    for cell in ("triangle", "tetrahedron", "quadrilateral", "hexahedron")
    for family in ("RT", "NED", "BDM")[: 2 + CELLS[cell].simplex]
    for k in (1, 2, 3)
]
SOME = [pair for pair in ALL if pair[1][-1] == "2" or pair == ("tetrahedron", "NED3")]
SMOOTH = sp.Matrix([sp.sin(x + 2 * y) + z, sp.exp(x * y - z), sp.cos(y + z) * x])


def smooth(dim):
    return SMOOTH if dim == 3 else SMOOTH[:2, :].subs(z, 0)


def derivative(omega, name):
    return omega.curl if name.startswith("NED") else omega.div


def in_cells(form, fields, mesh):
    """A number, with the entries of a field for those of the vector."""
    w, field = fields
    return wf.assemble(wf.Form(form), mesh, {tuple(w): field}, backend="numpy")


def test_dimensions_are_those_of_the_periodic_table():
    sizes = {
        "triangle": "RT3 15 BDM3 20 NED3 15",
        "tetrahedron": "RT3 36 BDM3 60 NED3 45 NED2 20",
        "quadrilateral": "RT3 24 NED2 12",
        "hexahedron": "RT2 36 NED2 54 RT3 108 NED3 144",
    }
    for cell, listed in sizes.items():
        for name, size in zip(listed.split()[::2], listed.split()[1::2]):
            assert checked_element(CELLS[cell], name).size == int(size)


@pytest.mark.parametrize(("cell", "name"), ALL)
def test_any_field_has_one_trace_on_a_facet_and_obeys_stokes(cell, name):
    mesh = scrambled(cell, 2, seed=3)
    (w, _, omega), space = flux_and_potential(mesh.dim), wf.Space(mesh, name)
    field = wf.Field(space, np.random.default_rng(0).standard_normal(space.size))
    trace = sp.Matrix([tangential(w, omega) if name.startswith("NED") else w.dot(omega.normal)])
    jumps = [omega.jump(each) for each in (trace, w)]
    kept, whole = (in_cells(j.dot(j) * omega.dS, (w, field), mesh) for j in jumps)
    assert kept < 1e-14 * whole
    inside = sum(sp.Matrix([derivative(omega, name)(w)]))
    sign = -1 if name.startswith("NED") else 1
    assert in_cells(inside * omega.dx, (w, field), mesh) == pytest.approx(
        in_cells(sign * sum(trace) * omega.ds, (w, field), mesh), abs=1e-9 * whole**0.5
    )


@pytest.mark.parametrize(("cell", "name"), ALL)
def test_interpolation_and_projection_keep_the_polynomials_of_the_space(cell, name):
    mesh = scrambled(cell, 2, jitter=0.2 * CELLS[cell].simplex)
    k = int(name[-1]) - (not name.startswith("BDM"))
    exact = [(1 + x - 2 * y) ** k, (y + z + 3) ** k, (x - z) ** k][: mesh.dim]
    exact = [e.subs(z, 0) for e in exact] if mesh.dim == 2 else exact
    space = wf.Space(mesh, name)
    assert space.interpolate(exact).error(exact, "H1") < 1e-9
    assert space.project(exact).error(exact) < 1e-7


@pytest.mark.parametrize(("cell", "name"), SOME)
def test_interpolation_commutes_with_the_derivative(cell, name):
    mesh, k = scrambled(cell, 2, jitter=0.2 * CELLS[cell].simplex), int(name[-1])
    (w, _, omega), f = flux_and_potential(mesh.dim), smooth(mesh.dim)
    d, field = derivative(omega, name), wf.Space(mesh, name).interpolate(f)
    if name.startswith("NED") and mesh.dim == 3:
        other, g = wf.Space(mesh, f"RT{k}").interpolate(d(f)), vector("g", x, y, z, size=3)
    else:
        other, g = wf.Space(mesh, f"DG{k - 1}").project(d(f).doit()), sp.Function("g")(*w[0].args)
    gap = sp.Matrix([d(w) - g])
    assert (
        wf.assemble(
            wf.Form(gap.dot(gap) * omega.dx),
            mesh,
            {tuple(w): field, tuple(g) if g.is_Matrix else g: other},
        )
        < 1e-11
    )


@pytest.mark.parametrize(("cell", "name"), [pair for pair in SOME if "NED" in pair[1]])
def test_interpolation_commutes_with_the_gradient(cell, name):
    mesh, (_, _, omega) = scrambled(cell, 2), flux_and_potential(CELLS[cell].dim)
    nodal = wf.Space(mesh, int(name[-1])).interpolate(smooth(mesh.dim)[1])
    space, element = wf.Space(mesh, name), checked_element(CELLS[cell], name)
    field = wf.Field(space, gradient_matrix(mesh, element) @ nodal.values)
    points = np.random.default_rng(0).random((mesh.dim, 20))
    np.testing.assert_allclose(field(*points), nodal.gradient(*points), atol=1e-10)
    lowest = wf.Space(mesh, "NED1").interpolate(omega.grad(smooth(mesh.dim)[1]))
    linear = wf.Space(mesh, 1).interpolate(smooth(mesh.dim)[1])
    np.testing.assert_allclose(lowest(*points), linear.gradient(*points), atol=1e-10)


@pytest.mark.parametrize("backend", ["c", "numpy"])
@pytest.mark.parametrize(
    ("cell", "name", "theirs"),
    [
        ("triangle", "RT2", "ElementTriRT2"),
        ("triangle", "BDM1", "ElementTriBDM1"),
        ("triangle", "NED2", "ElementTriN2"),
        ("tetrahedron", "RT1", "ElementTetRT1"),
        ("tetrahedron", "NED1", "ElementTetN1"),
    ],
)
def test_eigenvalues_of_the_matrices_are_those_of_scikit_fem(cell, name, theirs, backend):
    mesh = scrambled(cell, 2)
    (w, _, omega), space = flux_and_potential(mesh.dim), wf.Space(mesh, name)
    v, d = vector("v", *omega.coordinates, size=mesh.dim), derivative(omega, name)
    forms = (
        wf.Form(e * omega.dx, trial=w, test=v) for e in (wf.inner(d(w), d(v)), (1 + x) * w.dot(v))
    )
    ours = [wf.assemble(form, space, backend=backend).toarray() for form in forms]
    kind = skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet
    peer = kind(mesh.points.T.copy(), np.sort(mesh.cells, axis=1).T.copy())
    basis, d = (
        skfem.Basis(peer, getattr(skfem, theirs)(), intorder=6),
        curl if "NED" in name else div,
    )
    stiffness = skfem.BilinearForm(lambda a, b, _: inner(d(a), d(b))).assemble(basis).toarray()
    mass = skfem.BilinearForm(lambda a, b, at: (1 + at.x[0]) * dot(a, b)).assemble(basis).toarray()
    np.testing.assert_allclose(eigh(*ours)[0], eigh(stiffness, mass)[0], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("cell", "name"), SOME)
def test_kernels_agree_with_evaluation_on_both_back_ends(cell, name):
    """Whole gradients and inner facets too, on cells that are not affine."""
    mesh = scrambled(cell, 2)
    (w, _, omega), space = flux_and_potential(mesh.dim), wf.Space(mesh, name)
    v = vector("v", *omega.coordinates, size=mesh.dim)

    def form(a, b):
        across = omega.jump(a).dot(omega.average(b) + omega.jump(b))
        odd = omega.jump(a).dot(omega.average(b)) * (1 - omega.normal[0])
        return wf.inner(omega.grad(a), omega.grad(b)) * omega.dx + (across - odd) * omega.dS

    a, b = np.random.default_rng(1).standard_normal((2, space.size))
    given, options = (
        {tuple(w): wf.Field(space, a), tuple(v): wf.Field(space, b)},
        {"quadrature_degree": 6},
    )
    expected = wf.assemble(wf.Form(form(w, v)), mesh, given, backend="numpy", **options)
    for backend in ("c", "numpy"):
        matrix = wf.assemble(
            wf.Form(form(w, v), trial=w, test=v), space, backend=backend, **options
        )
        assert b @ matrix @ a == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["RT2", "BDM2", "NED2"])
def test_piola_maps_hold_on_curved_cells(name):
    mesh = reordered(wf.mesh.disk(2, curved=True))
    (w, _, omega), exact = flux_and_potential(2), smooth(2)
    fields = [wf.Space(each, name).interpolate(exact) for each in (mesh, mesh.refine())]
    assert fields[0].error(exact) > 3.5 * fields[1].error(exact)
    d, field = derivative(omega, name), fields[0]
    assert in_cells(d(w) * omega.dx, (w, field), mesh) == pytest.approx(
        wf.assemble(wf.Form(d(exact).doit() * omega.dx), mesh, quadrature_degree=16), abs=1e-8
    )
    place, step = np.array([0.93, 0.21]), 1e-6 * np.eye(2)
    slopes = [(field(*place + h) - field(*place - h)) / 2e-6 for h in step]
    np.testing.assert_allclose(field.gradient(*place), np.transpose(slopes), atol=1e-7)


def test_terms_on_affine_cells_are_exact():
    w, _, omega = flux_and_potential(3)
    solver = wf.generate(
        wf.Problem(omega.curl(omega.curl(w)) + w, w), "tetrahedron", element="NED2", backend="numpy"
    )
    assert str(solver).count("Exact") == 2 and "Quadrature" not in str(solver)


@pytest.mark.parametrize(
    ("cell", "name", "message"),
    [
        ("quadrilateral", "BDM1", 'no BDM1 on quadrilateral cells. Use "RT1"'),
        ("hexahedron", "CR1", "no CR1 on hexahedron"),
        ("interval", "NED1", "no NED1 on interval"),
        ("triangle", "RT0", "from RT1 to RT4. The number is the highest degree"),
        ("triangle", "P2b", "is P1b alone"),
        ("triangle", "N1", "no element 'N1'.*NED"),
    ],
)
def test_elements_that_do_not_exist(cell, name, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.Space(unit(cell, 1), name)
