"""Where an expanded equation leaves its natural condition open, and that matters, it says so."""

import pytest
import sympy as sp
from samples import setting, unit, vector, x, y

import weakform as wf

u, v, line = setting(1)
U, V, plane = setting(2)
w, T = vector("w", x, y, size=2), sp.Function("T")(x)
ZERO = sp.zeros(2, 1)
strain = (plane.grad(w) + plane.grad(w).T) / 2
STRESS = (0.7 * strain + 0.3 * strain.trace() * sp.eye(2)) / (1 - 0.3**2)
EXPANDED = STRESS[:, 0].diff(x) + STRESS[:, 1].diff(y)
END_SHEAR = {"left": sp.Eq(w, ZERO), "right": sp.Eq(STRESS * plane.normal, sp.Matrix([0, 1]))}
# Timoshenko's 4 L³ + 2 (1 + ν) L / κ is 4031 at κ = 5/6; a clamped root is a little stiffer.
TIP = pytest.approx(4022, rel=1e-3)


def solved(equation, unknown, boundary, mesh=None, **options):
    mesh = mesh or unit("interval" if unknown in (u, [u, T]) else "triangle", 4)
    problem = wf.Problem(equation, unknown, boundary=boundary)
    return wf.solve(problem, mesh, degree=2, backend="numpy", **options)


def tip(equation, boundary):
    return solved(equation, w, boundary, wf.mesh.rectangle((0, 10), (0, 1), 40, 4))(10, 0.5)[1]


def test_cantilever_names_the_condition_that_was_imposed():
    with pytest.warns(wf.WeakformWarning, match=r"w_1 on 'bottom', 'top', .*n_y.*omega.div\(str"):
        tip(EXPANDED, END_SHEAR)


def test_each_piece_of_advice_gives_the_tip():
    free = {("top", "bottom"): sp.Eq(STRESS * plane.normal, ZERO)}
    assert tip(plane.div(STRESS), END_SHEAR) == TIP
    assert tip(EXPANDED, END_SHEAR | free) == TIP


def test_gradient_of_a_divergence_is_no_written_flux():
    with pytest.warns(wf.WeakformWarning, match="ambiguous"):
        solved(plane.laplacian(w) + 2 * plane.grad(plane.div(w)), w, {"left": sp.Eq(w, ZERO)})


def test_stored_module_warns_too(tmp_path):
    wf.generate(wf.Problem(EXPANDED, w, boundary=END_SHEAR), "triangle", backend="numpy").write(
        tmp_path / "beam.py"
    )
    with pytest.warns(wf.WeakformWarning, match="ambiguous"):
        wf.load(tmp_path / "beam.py", backend="numpy").solve(unit("triangle", 2))


@pytest.mark.parametrize(
    ("equation", "unknown", "boundary"),
    [
        ((U.diff(x) + U.diff(y)).diff(x) + U.diff(y, 2), U, {"left": sp.Eq(U, y)}),
        (((1 + x**4) * u).diff(x, 2), u, {"left": sp.Eq(u, 1)}),
        ((u.diff(x) + x * u).diff(x), u, {"left": sp.Eq(u, 1)}),
        ((u.diff(x) + sp.sin(x) * u).diff(x) - 3 * u, u, {"left": sp.Eq(u, 1)}),
        (
            [(u.diff(x) - T).diff(x), T.diff(x, 2)],
            [u, T],
            {"left": [sp.Eq(u, 0), sp.Eq(T, 1)], "right": sp.Eq(T, 2)},
        ),
    ],
)
def test_other_expanded_fluxes(equation, unknown, boundary):
    with pytest.warns(wf.WeakformWarning, match="ambiguous.*'right'"):
        solved(equation, unknown, boundary)


def test_no_warning_where_the_flux_does_not_decide():
    shear = sp.Matrix([y, x])
    for everywhere in (sp.Eq(w, shear), {("left", "right", "top", "bottom"): sp.Eq(w, shear)}):
        assert solved(EXPANDED, w, everywhere).error(shear) < 1e-12
    rollers = {"left": sp.Eq(w[0], 0), "right": sp.Eq(w[0], 1), ("top", "bottom"): sp.Eq(w[1], 0)}
    assert solved(EXPANDED, w, rollers).error([x, 0]) < 1e-12
    vanishing = U.diff(x, 2) + x * y * U.diff(x, y) / 2 + U.diff(y, 2)
    assert solved(vanishing, U, {("right", "top"): sp.Eq(U, 1)}).error(1) < 1e-12


def test_no_warning_where_the_flux_is_plain():
    expanded = ((1 + x) * u.diff(x)).diff(x) + 4 * x
    assert solved(expanded, u, {"left": sp.Eq(u, 0)}).error(2 * x - x**2) < 1e-12
    assert solved(u.diff(x, 2) - x * u.diff(x), u, {"left": sp.Eq(u, 1)}).error(1) < 1e-12
    cold_end = {"left": [sp.Eq(u, 0), sp.Eq(T, 1)], "right": sp.Eq(T, 0)}
    bar = solved([(u.diff(x) - T).diff(x), T.diff(x, 2)], [u, T], cold_end)
    assert bar[u].error(x - x**2 / 2) < 1e-12
