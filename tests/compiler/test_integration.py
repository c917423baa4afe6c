"""Exact integration and quadrature, in C and in NumPy."""

import numpy as np
import pytest
import skfem
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from samples import HALF, scrambled, setting, unit, vector, x, y, z
from scipy.spatial import cKDTree

import weakform as wf
from weakform.elements.cells import CELLS
from weakform.native.threads import side_by_side

u, v, line = setting(1)
h = sp.Symbol("h")


def integral(integrand, cells=1, parameters=None, **options):
    return wf.assemble(
        wf.Form(integrand * line.dx), wf.Space(unit("interval", cells)), parameters, **options
    )


@pytest.mark.parametrize(
    ("degree", "mass", "stiffness"),
    [
        (1, sp.Matrix([[2, 1], [1, 2]]) / 6, sp.Matrix([[1, -1], [-1, 1]])),
        (
            2,
            sp.Matrix([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30,
            sp.Matrix([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3,
        ),
    ],
)
def test_element_matrices_on_an_interval(degree, mass, stiffness):
    for integrand, expected in ((u * v, h * mass), (u.diff(x) * v.diff(x), stiffness / h)):
        assert (
            wf.element_matrix(wf.Form(integrand * line.dx, trial=u, test=v), [0, h], degree)
            == expected
        )


def test_element_matrix_on_a_triangle_is_the_integral_by_hand():
    U, V, omega = setting(2)
    form = wf.Form(x * y * U.diff(x) * V * omega.dx, trial=U, test=V)
    shapes = [1 - x / h - y / 2, x / h, y / 2]
    expected = sp.Matrix(
        3,
        3,
        lambda i, j: sp.integrate(
            x * y * shapes[j].diff(x) * shapes[i], (y, 0, 2 - 2 * x / h), (x, 0, h)
        ),
    )
    assert (wf.element_matrix(form, [(0, 0), (h, 0), (0, 2)]) - expected).expand() == sp.zeros(3)
    rim = wf.element_matrix(wf.Form(U * V * omega.ds, trial=U, test=V), [(0, 0), (3, 0), (0, 4)])
    assert sum(rim) == 12


@pytest.mark.parametrize("integration", ["exact", "quadrature"])
def test_cubic_on_one_cell(integration, backend):
    space = wf.Space(unit("interval", 1), 3)
    values = space.points[:, 0] ** 3
    for weight, expected in ((1, 1 / 7), (x**2, 1 / 9)):
        matrix = wf.assemble(
            wf.Form(weight * u * v * line.dx, trial=u, test=v),
            space,
            integration=integration,
            backend=backend,
        )
        assert values @ matrix @ values == pytest.approx(expected, rel=1e-14, abs=0)


@pytest.mark.parametrize("cell", CELLS)
def test_highest_degree_reproduces_polynomials_on_shuffled_cells(cell, backend):
    dim, degree = CELLS[cell].dim, CELLS[cell].max_degree
    U, V, omega = setting(dim)
    f = (1 + sum(omega.coordinates)) ** (degree - 1) * x
    space = wf.Space(scrambled(cell, 2, jitter=0.2 * CELLS[cell].simplex), degree)
    matrix = wf.assemble(
        wf.Form((wf.inner(omega.grad(U), omega.grad(V)) + U * V) * omega.dx, trial=U, test=V),
        space,
        backend=backend,
    )
    energy = sp.Poly(f**2 + sum(f.diff(c) ** 2 for c in omega.coordinates), *omega.coordinates)
    expected = sum(c / sp.prod([p + 1 for p in powers]) for powers, c in energy.terms())
    values = space.interpolate(f).values
    assert values @ matrix @ values == pytest.approx(float(expected), rel=1e-11)


def test_numpy_adds_a_term_of_many_products_to_one_of_few():
    U, V, omega = setting(3)
    form = wf.Form((wf.inner(omega.grad(U), omega.grad(V)) + U * V) * omega.dx, trial=U, test=V)
    space = wf.Space(unit("tetrahedron", 1), 4)
    options = {"integration": "quadrature", "quadrature_degree": 9, "backend": "numpy"}
    values = space.interpolate(x).values
    assert values @ wf.assemble(form, space, **options) @ values == pytest.approx(4 / 3, rel=1e-12)


@st.composite
def forms(draw):
    cell = draw(st.sampled_from(["interval", "triangle", "tetrahedron"]))
    U, V, omega = setting(CELLS[cell].dim)
    coordinates, terms = st.sampled_from(omega.coordinates), []
    for _ in range(draw(st.integers(1, 3))):
        trial, test = (w.diff(draw(coordinates)) if draw(st.booleans()) else w for w in (U, V))
        coefficient = draw(st.integers(1, 5)) + draw(coordinates) ** draw(st.integers(0, 2))
        measure = draw(
            st.sampled_from(
                [omega.dx, omega.dx * omega.h, omega.ds, omega.normal[0] * omega.ds("left")]
            )
        )
        terms.append(coefficient * trial * test * measure)
    mesh = scrambled(cell, 2, draw(st.integers(0, 99)))
    return wf.Form(sum(terms), trial=U, test=V), wf.Space(mesh, draw(st.integers(1, 3)))


@given(forms())
def test_all_four_ways_agree(drawn):
    first, *others = (
        wf.assemble(*drawn, integration=how, backend=where).toarray()
        for how in ("exact", "quadrature")
        for where in ("c", "numpy")
    )
    for other in others:
        np.testing.assert_allclose(other, first, rtol=0, atol=1e-13 * np.abs(first).max())


@pytest.mark.parametrize(
    ("cell", "kind", "element", "degree"),
    [
        ("triangle", skfem.MeshTri, skfem.ElementTriP1, 1),
        ("triangle", skfem.MeshTri, skfem.ElementTriP2, 2),
        ("tetrahedron", skfem.MeshTet, skfem.ElementTetP2, 2),
        ("quadrilateral", skfem.MeshQuad, skfem.ElementQuad2, 2),
    ],
)
def test_matrices_agree_with_scikit_fem(cell, kind, element, degree, backend):
    space = wf.Space(scrambled(cell, 3), degree)
    U, V, omega = setting(space.mesh.dim)
    integrand = sp.exp(x) * wf.inner(omega.grad(U), omega.grad(V)) + y * U.diff(x) * V
    ours = wf.assemble(
        wf.Form(integrand * omega.dx, trial=U, test=V), space, backend=backend, quadrature_degree=15
    )
    basis = skfem.Basis(
        kind(space.mesh.points.T.copy(), space.mesh.cells.T.copy()),
        element(),
        intorder=8 if cell == "tetrahedron" else 15,
    )
    form = skfem.BilinearForm(
        lambda a, b, w: np.exp(w.x[0]) * (a.grad * b.grad).sum(axis=0) + w.x[1] * a.grad[0] * b
    )
    order = cKDTree(basis.doflocs.T).query(space.points)[1]
    np.testing.assert_allclose(
        ours.toarray(), form.assemble(basis).toarray()[order][:, order], atol=1e-9
    )


def test_numbers_keep_their_value(backend):
    e, k = sp.symbols("e k")
    assert integral(e + sp.E, 1, {e: 1}, backend=backend) == pytest.approx(
        3.718281828459045, rel=1e-15, abs=0
    )
    assert integral(HALF + 3 / k, 1, {k: 2}, backend=backend) == 2
    assert integral(10**20, backend=backend) == 1e20
    assert integral(0.30000000000000004, backend=backend) == 0.30000000000000004


def test_quadrature_degree_is_capped_reported_and_settable(backend):
    integrand = sp.exp(sp.sin(x)) ** 8 / (1 + x**2) ** 3
    assert integral(integrand, 32, backend=backend) == pytest.approx(35.2688571, abs=5e-8)
    assert integral(sp.exp(x), quadrature_degree=1, backend=backend) == pytest.approx(np.exp(0.5))
    problem = wf.Problem(u.diff(x, 2) - u + integrand, u)
    assert "Quadrature of degree 11 (6 points)" in repr(
        wf.generate(problem, "interval", backend="numpy")
    )


def test_unused_branch_raises_no_warning(backend):
    sinc = sp.Piecewise((1, sp.Eq(x, 0)), (sp.sin(x) / x, True))
    assert integral(sinc, backend=backend) == pytest.approx(0.9460831, abs=5e-8)
    guarded = sp.Piecewise((sp.sqrt(x - HALF) ** 4, x > HALF), (0, True)) + sp.Piecewise(
        (sp.log(x - 2), x > 2), (0, True)
    )
    assert integral(guarded, 2, backend=backend) == pytest.approx(1 / 24)


FUNCTIONS = [
    sp.Max(x, 0.4, 1 - 3 * x),
    sp.Min(x, 0.3),
    sp.Heaviside(x - 0.3),
    sp.sign(x - 0.6),
    sp.erf(x),
    sp.erfc(x),
    sp.atan2(x - 0.5, -0.2),
    x ** sp.Rational(2, 3),
    sp.floor(7 * x),
    sp.ceiling(3 * x),
    sp.Mod(x - 2, 0.3),
    sp.tanh(x),
    sp.asin(x),
    sp.acosh(1 + x),
    sp.sec(x),
    sp.gamma(1 + x),
    2**x,
    x**-3,
    sp.Abs(x - 0.5) ** 1.5,
    sp.Piecewise((1, (x > 0.2) & ~(x >= 0.4) | (x > 0.9)), (x, True)),
    -(x**2) / (3 - x),
    sp.log(x) * sp.pi,
]


def test_functions_have_sympys_values(backend):
    weights = sp.symbols(f"w:{len(FUNCTIONS)}")
    form = wf.Form(sum(w * f for w, f in zip(weights, FUNCTIONS)) * line.dx)
    space = wf.Space(unit("interval", 7))
    for weight, function in zip(weights, FUNCTIONS):
        expected = sum(function.subs(x, (k + 0.5) / 7) for k in range(7)) / 7
        given = {w: w == weight for w in weights}
        assert wf.assemble(
            form, space, given, quadrature_degree=1, backend=backend
        ) == pytest.approx(float(expected), rel=1e-13), function


def test_function_that_c_lacks():
    assert integral(sp.besselj(1, x)) == pytest.approx(float(1 - sp.besselj(0, 1)))
    assert integral(sp.LambertW(x), 40) == pytest.approx(0.3303661247616806)
    with pytest.raises(wf.WeakformError, match="besselj"):
        integral(sp.besselj(1, x), backend="c")


def test_integrand_that_is_not_finite(backend):
    with pytest.raises(wf.WeakformError, match=r"sqrt.*not finite on cell 0"):
        integral(sp.sqrt(x - HALF), 4, backend=backend)


def test_fields_and_regions_can_be_integrated_exactly(backend):
    k, c = sp.Function("k")(x), sp.Function("c")(x)
    mesh = unit("interval", 4).with_region("a", x < HALF).with_region("b", x > HALF)
    given = {k: wf.Space(mesh, 2).interpolate(x**2), c: {"a": 2, "b": 3}}
    value = wf.assemble(
        wf.Form(k**2 * c * line.dx), wf.Space(mesh), given, integration="exact", backend=backend
    )
    assert value == pytest.approx(2 / 160 + 3 * 31 / 160, rel=1e-14, abs=0)


def test_matrices_are_the_callers_own():
    space, form = wf.Space(unit("interval", 3)), wf.Form(u * v * line.dx, trial=u, test=v)
    first = wf.assemble(form, space)
    first.data[:] = 0
    first.eliminate_zeros()
    assert wf.assemble(form, space).sum() == pytest.approx(1)
    assert wf.assemble(wf.Form(v * line.dx, test=v), space) == pytest.approx(
        [1 / 6, 1 / 3, 1 / 3, 1 / 6]
    )


def test_rigid_motions_cost_no_elastic_energy(backend):
    a, b, omega = vector("a", x, y, z, size=3), vector("b", x, y, z, size=3), wf.Domain(x, y, z)
    form = wf.Form(
        wf.inner(omega.grad(a) + omega.grad(a).T, omega.grad(b)) * omega.dx, trial=a, test=b
    )
    space = wf.Space(scrambled("tetrahedron", 2), 2)
    matrix = wf.assemble(form, space, backend=backend)
    turn, shear = (space.interpolate(f).values.ravel() for f in ([y, -x, 1], [y, 0, 0]))
    assert np.abs(matrix @ turn).max() < 1e-13
    assert shear @ matrix @ shear == pytest.approx(1)


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
def test_threads_change_nothing_but_rounding(cell, monkeypatch):
    U, V, omega = setting(CELLS[cell].dim)
    form = wf.Form((1 + x) * wf.inner(omega.grad(U), omega.grad(V)) * omega.dx, trial=U, test=V)
    results, groups = [], []

    def counted(task, items):
        groups.append(len(items))
        return side_by_side(task, items)

    monkeypatch.setattr("weakform.runtime.kernels.assembly.side_by_side", counted)
    for threads in ["1", "3", "3"]:
        monkeypatch.setenv("WEAKFORM_NUM_THREADS", threads)
        results.append(
            wf.assemble(form, wf.Space(scrambled(cell, 120 if cell == "triangle" else 16), 2))
        )
    assert groups[0] == 1 and max(groups) > 1
    assert (results[1].data == results[2].data).all()
    assert abs(results[0] - results[1]).max() < 1e-12
    assert (
        abs(
            results[0]
            - wf.assemble(
                form,
                wf.Space(scrambled(cell, 120 if cell == "triangle" else 16), 2),
                backend="numpy",
            )
        ).max()
        < 1e-11
    )
