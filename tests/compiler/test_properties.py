"""Over random problems: spellings agree, matrices are scikit-fem's, and Jacobians are exact."""

import random

import numpy as np
import pytest
import skfem
import sympy as sp
from samples import scrambled, setting, t, unit, x, y
from scipy.spatial import cKDTree

import weakform as wf
from weakform.elements.cells import CELLS
from weakform.runtime.solving.solver import system_of


def fraction(chance, low=1, high=9):
    return sp.Rational(chance.randint(low, high), chance.choice([3, 4, 7]))


def coefficient(chance, coordinates):
    """Positive, with a mixture of polynomials and other functions."""
    a, b = (chance.choice(coordinates) for _ in range(2))
    shape = chance.choice([a * b, a**2 + b, sp.exp(a - fraction(chance)), sp.cos(a + b / 2) ** 2])
    return fraction(chance) + fraction(chance) * shape


def floats(e):
    return sp.nfloat(e, 15)


@pytest.mark.parametrize("seed", range(4))
def test_spellings_of_one_problem_agree(seed):
    chance, dim = random.Random(seed), 1 + seed % 2
    u, _, omega = setting(dim)
    k, drift, c, f, g = (coefficient(chance, omega.coordinates) for _ in range(5))
    k *= 1 + u**2 / 5 if seed > 1 else 1
    lower_order = drift * u.diff(x) / 4 + c * u
    with_div = -omega.div(k * omega.grad(u)) + lower_order
    with_diff = -sum((k * u.diff(z)).diff(z) for z in omega.coordinates) + lower_order
    unevaluated = -sum(sp.Derivative(k * u.diff(z), z) for z in omega.coordinates) + lower_order
    robin = k * omega.dn(u) + u - g
    spellings = [
        (sp.Eq(with_div, f), robin),
        (sp.Eq(f, with_diff), sp.Eq(omega.dn(u), (g - u) / k)),
        (sp.expand(with_diff - f), sp.expand(-3 * robin)),
        (floats(sp.expand(f - with_diff)), floats(sp.expand(robin))),
        (sp.Eq(unevaluated - lower_order, f - lower_order), k * u.diff(x) + u - g),
    ]
    mesh = unit(["interval", "triangle"][dim - 1], 3)
    first, *others = (
        wf.solve(
            wf.Problem(equation, u, boundary={"left": sp.Eq(u, 1), "right": condition}),
            mesh,
            degree=2,
            backend="numpy",
            quadrature_degree=16,
        ).values
        for equation, condition in spellings
    )
    for other in others:
        np.testing.assert_allclose(other, first, rtol=1e-10)


@pytest.mark.parametrize(
    ("cell", "kind", "element", "degree"),
    [
        ("interval", skfem.MeshLine1, skfem.ElementLineP2, 2),
        ("triangle", skfem.MeshTri, skfem.ElementTriP3, 3),
        ("triangle", skfem.MeshTri, skfem.ElementTriP4, 4),
        ("quadrilateral", skfem.MeshQuad, skfem.ElementQuad1, 1),
        ("tetrahedron", skfem.MeshTet, skfem.ElementTetP1, 1),
    ],
)
def test_random_forms_agree_with_scikit_fem(cell, kind, element, degree, backend):
    chance, dim = random.Random(f"{cell} {degree}"), CELLS[cell].dim
    u, v, omega = setting(dim)
    space = wf.Space(scrambled(cell, 2, chance.randrange(99)), degree)
    mesh = kind(space.mesh.points.T.copy(), space.mesh.cells.T.copy())
    order = 8 if dim == 3 else 19
    form, expected = 0, 0
    for measure, basis in ((omega.dx, skfem.Basis), (omega.ds, skfem.FacetBasis)):
        for _ in range(3):
            c, (i, j) = coefficient(chance, omega.coordinates), chance.choices(range(-1, dim), k=2)
            trial, test = (
                w if a < 0 else w.diff(omega.coordinates[a]) for w, a in ((u, i), (v, j))
            )
            form += c * trial * test * measure
            own = sp.lambdify(omega.coordinates, c)

            def theirs(a, b, at, own=own, i=i, j=j):
                return own(*at.x) * (a if i < 0 else a.grad[i]) * (b if j < 0 else b.grad[j])

            expected += skfem.BilinearForm(theirs).assemble(basis(mesh, element(), intorder=order))
    ours = wf.assemble(wf.Form(form, trial=u, test=v), space, backend=backend, quadrature_degree=19)
    places = cKDTree(skfem.Basis(mesh, element()).doflocs.T).query(space.points)[1]
    expected = expected.toarray()[places][:, places]
    np.testing.assert_allclose(ours.toarray(), expected, atol=1e-9 * np.abs(expected).max())


def nonlinearity(chance, a, b):
    return chance.choice(
        [
            sp.exp(a) / (1 + sp.exp(a + b)),
            sp.sqrt(1 + a**2 + b**2),
            a * sp.Abs(b),
            sp.Max(a, b) ** 2,
            sp.atan2(a, 2 + b**2),
            (2 + a**2) ** sp.sin(b),
            sp.Piecewise((a**3, b > 0), (sp.erf(a), True)),
            sp.log(sp.cosh(a * b)) * sp.tanh(a),
        ]
    )


@pytest.mark.parametrize("seed", range(6))
def test_jacobians_are_the_differences_of_their_residuals(seed):
    chance, cell = random.Random(seed), ["interval", "triangle", "quadrilateral"][seed % 3]
    omega = wf.Domain(*(x, y)[: CELLS[cell].dim])
    p, q = (sp.Function(name)(*omega.coordinates, t) for name in "pq")
    states = [p, q, p.diff(x), q.diff(omega.coordinates[-1]), x]

    def term(choices=states):
        return nonlinearity(chance, *chance.sample(choices, 2))

    equations = [
        (2 + term([p, q])) * w.diff(t) - omega.div((2 + term()) * omega.grad(w)) + term()
        for w in (p, q)
    ]
    if seed == 0:
        equations = [w.diff(t) - w.diff(x, 2) / 9 + (1 + p * q) * w.diff(x) for w in (p, q)]
    problem = wf.Problem(equations, [p, q], time=t, boundary=sp.Eq(omega.dn(p), term([p, q])))
    options = {"backend": "c" if seed == 1 else "numpy", "stabilisation": None if seed else "supg"}
    # Left alone, each term gets a rule of its own, and the two differ by the rules' errors.
    options |= {"integration": "quadrature", "quadrature_degree": 5}
    assembler = system_of(
        wf.generate(problem, cell, [2, 1], **options), unit(cell, 2), {}
    ).assembler
    state, rate, along = np.random.default_rng(seed).uniform(-1, 1, (3, assembler.dofmap.size))

    def total(role, state, rate):
        result = assembler.zeros(1 if role == "residual" else 2)
        for kernel in assembler.inputs.manifest.kernels:
            if kernel.role == role and kernel.part == "implicit":
                assembler.add(result, kernel, 0.0, state, rate)
        return result if role == "residual" else assembler.pattern.detached(result)

    step = 1e-6 * along
    for role, (a, b) in (("jacobian", (step, 0)), ("mass", (0, step))):
        change = total("residual", state + a, rate + b) - total("residual", state - a, rate - b)
        expected = 2 * total(role, state, rate) @ step
        assert np.abs(expected).max() > 0
        np.testing.assert_allclose(change, expected, atol=1e-7 * np.abs(expected).max())
