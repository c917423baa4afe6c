"""The verdict on another program, the place of its error, and the term that explains it."""

import numpy as np
import pytest
import scipy.sparse as sparse
import sympy as sp
from samples import ROOT, output_of, setting, unit, vector, x, y
from scipy.sparse.linalg import spsolve

import weakform as wf

u, v, omega = setting(2)
EXAMPLES = ROOT / "examples" / "other_codes"
PROBLEM = wf.Problem(
    -omega.laplacian(u) + 2 * u.diff(x) + 5 * u,
    u,
    boundary={("left", "bottom", "top"): sp.Eq(u, 0), "right": sp.Eq(omega.dn(u) + 3 * u, 0)},
)


def differences(case, mesh, drift=2, decay=5, robin=3, source=1, flux=1, top=1, upwind=False):
    """Of second order, with a mirror point on the right."""
    n, data = round(len(mesh.points) ** 0.5), case.functions
    h, one, (X, Y) = 1 / (n - 1), sparse.identity(n), np.mgrid[0 : 1 : n * 1j, 0 : 1 : n * 1j]
    second = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) / h**2
    first = sparse.diags([-1.0, 1.0], [-1, 0 if upwind else 1], (n, n)) / h / (2 - upwind)
    along, mirror = (second + drift * first).tolil(), -1 / h**2 + drift / (2 * h) * (not upwind)
    along[-1, -2] += mirror
    along[-1, -1] -= 2 * h * robin * mirror
    matrix = sparse.kron(along, one) + sparse.kron(one, second) + decay * sparse.identity(n * n)
    load, fixed = source * data.source(X, Y), (X == 0) | (Y == 0) | (Y == 1)
    load[-1] -= 2 * h * mirror * flux * data.boundary_right(1.0, Y[-1], 1.0, 0.0)
    load[fixed] = (data.exact(X, Y) * np.where(Y == 1, top, 1))[fixed]
    matrix = sparse.diags(1.0 * ~fixed.ravel()) @ matrix + sparse.diags(1.0 * fixed.ravel())
    i, j = np.rint(mesh.points.T * (n - 1)).astype(int)
    return spsolve(sparse.csc_matrix(matrix), load.ravel()).reshape(n, n)[i, j]


def test_a_sound_code_passes():
    report = wf.verify(PROBLEM, code=differences)
    assert report.passed and report.rates["L2"] == pytest.approx(2, abs=0.05), report
    assert not wf.verify(PROBLEM, code=differences, degree=2).passed


@pytest.mark.parametrize(
    ("bug", "place", "term"),
    [
        ({"drift": 0}, "everywhere", "In the equation, the term 2*u_x seems to be dropped"),
        ({"decay": -5}, "everywhere", "In the equation, the term 5*u seems to have the wrong sign"),
        ({"decay": 5.005}, "everywhere", "the term 5*u seems to be scaled by 1.001"),
        (
            {"source": 1.001},
            "everywhere",
            "In the equation, the source seems to be scaled by 1.001",
        ),
        ({"robin": 6}, "boundary 'right'", "on 'right', the term 3*u seems to be scaled by 2"),
        ({"flux": -1}, "boundary 'right'", "on 'right', the source seems to have the wrong sign"),
        ({"top": 1.01}, "boundary 'top'", "On 'top', the value of u seems to be scaled by 1.01"),
        ({"upwind": True}, "everywhere", None),
    ],
)
def test_a_bug_is_placed_and_named(bug, place, term):
    report = wf.verify(PROBLEM, code=lambda case, mesh: differences(case, mesh, **bug))
    assert not report.passed and place in report.cause, report
    assert term in report.differences[0] if term else not report.differences


def ours(degree=1, change=lambda mesh: mesh):
    return lambda case, mesh: wf.solve(case.problem, change(mesh), degree=degree, backend="numpy")


def test_an_error_at_a_corner():
    problem = wf.Problem(omega.laplacian(u), u, boundary=sp.Eq(u, 0))
    mesh = wf.mesh.lshape(2)

    def code(case, mesh):
        own = wf.Problem(omega.laplacian(u), u, boundary=sp.Eq(u, case.exact))
        return wf.solve(own, mesh, backend="numpy").values

    exact = sp.sqrt(x**2 + y**2) ** sp.Rational(2, 3) * sp.cos(2 * sp.atan2(x + y, y - x) / 3)
    report = wf.verify(problem, exact, mesh=mesh, code=code)
    assert not report.passed and "at the corner (0, 0)" in report.cause, report


def test_an_error_at_an_interface():
    k = sp.Piecewise((1, x < 0.4), (20, True))
    problem = wf.Problem(-omega.div(k * omega.grad(u)), u, boundary=sp.Eq(u, 0))
    report = wf.verify(problem, code=ours(), levels=5)
    assert not report.passed and "at the interface x - 0.4 = 0" in report.cause, report
    assert wf.verify(problem, code=ours(), mesh=unit("triangle", 5)).passed


def test_a_system_with_a_pressure_that_floats():
    w, p = vector("w", x, y, size=2), sp.Function("p")(x, y)
    equations = [omega.grad(p) - omega.laplacian(w), omega.div(w)]
    problem = wf.Problem(equations, [w, p], boundary=sp.Eq(w, sp.zeros(2, 1)))

    def code(case, mesh, level=7, factor=1):
        found = ours([2, 1])(case, mesh)
        return {"w": found[w](*mesh.points.T).T, p: factor * found[p].values + level}

    assert wf.verify(problem, code=code, degree=[2, 1]).passed
    report = wf.verify(problem, code=lambda case, mesh: code(case, mesh, factor=-1), degree=[2, 1])
    assert "the term p_x seems to have the wrong sign" in report.differences[0]
    partial = wf.verify(problem, code=lambda *both: {"w": code(*both)["w"]}, degree=[2, 1])
    assert partial.passed and partial.notes == ["There were no values for p."]


def test_a_function_of_single_points_and_a_term_that_cannot_show():
    s = setting(1)[0]
    problem = wf.Problem(1e-7 * s - s.diff(x, 2), s, boundary=sp.Eq(s, 0))

    def code(case, mesh):
        found = ours(3)(case, mesh)
        return lambda x: float(found(float(x)))

    report = wf.verify(problem, code=code, degree=3)
    assert report.passed and [report.rates[n] for n in ("L2", "H1")] == pytest.approx(
        [4, 3], abs=0.1
    )
    assert "1.0e-7*u" in report.notes[0]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned None"),
        (np.zeros(7), r"shape \(7,\) for 25 points"),
        (np.zeros((2, 25)), "2 component"),
        (lambda x: x, "called with 2 coordinate"),
    ],
)
def test_what_is_no_result(returned, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.verify(PROBLEM, code=lambda case, mesh: returned)


def test_values_that_are_not_finite_fail():
    report = wf.verify(PROBLEM, code=lambda case, mesh: np.full(len(mesh.points), np.nan))
    assert not report.passed and "not finite" in report.cause and "FAILED" in report.to_html()


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("with_scikit_fem", "the term 2*u_y seems to have the wrong sign"),
        ("with_ngsolve", "the term 5.67e-8*T**4 seems to be scaled by 0.9."),
        (
            "finite_differences",
            "where 2 is expected. The error arises on the boundary 'right'",
        ),
    ],
)
def test_examples(name, found):
    sound, wrong = output_of(EXAMPLES / f"{name}.py").split("PASSED")
    assert "FAILED" not in sound and "FAILED" in wrong and found in wrong


@pytest.mark.parametrize(
    ("slip", "cause"), [(np.flip, "not in the order"), (np.zeros_like, "same")]
)
def test_slips_in_handing_over_the_values(slip, cause):
    report = wf.verify(PROBLEM, code=lambda case, mesh: slip(differences(case, mesh)))
    assert not report.passed and cause in report.cause


def test_a_free_body_is_compared_without_its_motion():
    w = vector("w", x, y, size=2)
    problem = wf.Problem(omega.div(omega.grad(w) + omega.grad(w).T), w)

    def code(case, mesh):
        with pytest.warns(wf.WeakformWarning, match="rigid motion"):
            return ours()(case, mesh).values + 3 * np.array(
                [1 - mesh.points[:, 1], mesh.points[:, 0]]
            )

    assert wf.verify(problem, code=code).passed
