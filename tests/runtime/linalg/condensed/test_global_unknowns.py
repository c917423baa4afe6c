"""Symbols among the unknowns, with their equations of integrals."""

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, t, unit, vector, x, y

import weakform as wf

c, d, m = sp.symbols("c d m")
u, v, omega = setting(2)
dx = omega.dx


@pytest.mark.parametrize("spelling", ["last", "first", "weak", "tested"])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_mean_value_takes_up_unbalanced_data(spelling, cell, backend):
    strong, mean = sp.Eq(c - omega.laplacian(u), 6 * x), sp.Eq(u * dx, m * dx)
    weak = (wf.inner(omega.grad(u), omega.grad(v)) + (c - 6 * x) * v) * dx
    problem = {
        "last": lambda: wf.Problem([strong, mean], [u, c]),
        "first": lambda: wf.Problem([strong, mean], [c, u]),
        "weak": lambda: wf.Problem([weak, mean], [u, c], test=v),
        "tested": lambda: wf.Problem(weak + u * d * dx - m * d, [u, c], test=[v, d]),
    }[spelling]()
    solution = wf.solve(problem, scrambled(cell, 3, jitter=0), {m: 5}, degree=3, backend=backend)
    assert isinstance(solution[c], float) and solution[c] == pytest.approx(3)
    assert solution.error(1.5 * x**2 - x**3 + 4.75) < 1e-11
    assert solution.sensitivity((u + c) * dx) == pytest.approx({"m": 1})


@pytest.mark.parametrize("linear_solver", ["auto", "direct", "amg"])
def test_the_border_stays_out_of_the_sparse_matrix(linear_solver):
    problem = wf.Problem(
        [sp.Eq(c - omega.laplacian(u), sp.cos(sp.pi * x) + 2), sp.Eq(u * dx, 1)], [u, c]
    )
    mesh = scrambled("triangle", 60)
    solution = wf.solve(problem, mesh, degree=2, linear_solver=linear_solver)
    assert (
        solution[c] == pytest.approx(2) and solution.error(1 + sp.cos(sp.pi * x) / sp.pi**2) < 1e-6
    )
    widths = []

    def own(matrix, right):
        from scipy.sparse.linalg import spsolve

        widths.append(np.diff(matrix.indptr).max())
        return spsolve(matrix, right)

    assert wf.solve(problem, mesh, linear_solver=own)[c] == pytest.approx(2) and max(widths) < 10


def test_a_flow_rate_through_a_periodic_channel_with_a_mean_pressure():
    w = vector("w", x, y, size=2)
    equations = [
        omega.laplacian(w) - omega.grad(u) + sp.Matrix([c, 0]),
        omega.div(w) + d,
        sp.Eq(w[0] * omega.ds("right"), 2),
        sp.Eq(u * dx, 7),
    ]
    sides = {"left": sp.Eq(w, w.subs(x, 1)), ("top", "bottom"): sp.Eq(w, sp.zeros(2, 1))}
    flow = wf.solve(
        wf.Problem(equations, [w, u, c, d], boundary=sides), unit("triangle", 4), degree=[2, 1]
    )
    assert [flow[c], flow[d], flow[u](0.3, 0.4)] == pytest.approx([24, 0, 7], abs=1e-9)


@pytest.mark.parametrize("flux", [m * omega.dn(u), m * u.diff(x)])
def test_a_floating_conductor_in_si_units(flux):
    equations = [omega.div(m * omega.grad(u)), sp.Eq(flux * omega.ds("right"), 3e-15)]
    problem = wf.Problem(equations, [u, c], boundary={"left": sp.Eq(u, 5), "right": sp.Eq(u, c)})
    mesh = scrambled("triangle", 4)
    solution = wf.solve(
        problem, wf.Mesh(mesh.points * 1e-6, mesh.cells, boundaries=mesh.boundaries), {m: 1e-15}
    )
    assert solution[c] == pytest.approx(8) and solution.reaction("right") == pytest.approx(
        3e-15, rel=1e-9, abs=0
    )


def test_the_flux_of_a_floating_value_is_that_of_the_residual():
    """With degree one, the gradient on the boundary would be wrong in the first digit."""
    w, _, line = setting(1)
    equations = [sp.Eq(-w.diff(x, 2), 12 * x**2), sp.Eq(w.diff(x) * line.ds("right"), -1)]
    problem = wf.Problem(equations, [w, c], boundary={"left": sp.Eq(w, 0), "right": sp.Eq(w, c)})
    assert wf.solve(problem, unit("interval", 3))[c] == pytest.approx(2)


def test_a_rigid_plate_on_an_elastic_layer():
    w, turn = vector("w", x, y, size=2), sp.Symbol("turn")
    stress = omega.grad(w) + omega.grad(w).T
    push = (stress * omega.normal)[1] * omega.ds("top")
    sides = {
        "bottom": sp.Eq(w[1], 0),
        "left": sp.Eq(w[0], 0),
        "top": sp.Eq(w[1], c + turn * (x - 0.5)),
    }
    problem = wf.Problem(
        [omega.div(stress), sp.Eq(push, -3), sp.Eq((x - 0.5) * push, 0)],
        [w, c, turn],
        boundary=sides,
    )
    solution = wf.solve(problem, scrambled("triangle", 3))
    assert [solution[c], solution[turn]] == pytest.approx([-1.5, 0], abs=1e-12)


@pytest.mark.parametrize("options", [{}, {"steps": 400, "scheme": wf.Theta(0.5)}])
def test_a_lumped_body_at_the_end_of_a_rod(options, tmp_path):
    """The slowest mode decays with k², where k tan k = 1."""
    (w, _, line), body, k = setting(1, t), sp.Function("T")(t), 0.8603335890193797
    equations = [
        sp.Eq(w.diff(t), w.diff(x, 2)),
        sp.Eq(body.diff(t), -line.dn(w) * line.ds("right")),
    ]
    sides = {"left": sp.Eq(w, 0), "right": sp.Eq(w, body)}
    problem = wf.Problem(
        equations, [w, body], time=t, boundary=sides, initial=[sp.sin(k * x), np.sin(k)]
    )
    wf.generate(problem, "interval", 4).write(tmp_path / "m.py")
    wf.load(tmp_path / "m.py").solve(unit("interval", 5), t_span=(0, 2), **options).write(
        tmp_path / "s.npz"
    )
    assert wf.load_solution(tmp_path / "s.npz")[body] == pytest.approx(
        np.sin(k) * np.exp(-2 * k**2), rel=3e-6
    )


def test_nonlinear_in_the_global_unknown():
    """Kirchhoff's string; and a normalised mode, whose sparse block is singular at the solution."""
    w, _, line = setting(1)
    mesh, ends = unit("interval", 12), {"boundary": sp.Eq(w, 0)}
    stretched = [sp.Eq(-(1 + c) * w.diff(x, 2), 8), sp.Eq(c, w.diff(x) ** 2 * line.dx * 3 / 4)]
    assert wf.solve(wf.Problem(stretched, [w, c], **ends), mesh, degree=2)[c] == pytest.approx(1)
    mode = wf.Problem([sp.Eq(-w.diff(x, 2), c * w), sp.Eq(w**2 * line.dx, 1)], [w, c], **ends)
    assert wf.solve(mode, mesh, degree=5, guess=[5 * x * (1 - x), 9])[c] == pytest.approx(np.pi**2)


@pytest.mark.parametrize(
    ("total", "message"),
    [
        (sp.Eq((u * dx) / (1 * dx), 1), "a ratio, a product or a power"),
        (sp.Eq((u * dx) / (u * omega.ds), 1), "a ratio, a product or a power"),
        (sp.Eq((u * dx) * (u * omega.ds), 1), "a product or a function"),
        (sp.Eq(sp.exp(u * dx), 2), "a product or a function"),
        (sp.Eq(u * dx, u), "differs from place to place"),
        (sp.Eq(u, 1), "0 equations of integrals"),
        (sp.Eq(u.diff(x) * dx, 1), "singular"),
    ],
)
def test_refusals(total, message):
    with pytest.raises(wf.WeakformError, match=message):
        wf.solve(wf.Problem([omega.laplacian(u) + c, total], [u, c]), unit("triangle", 3))


@pytest.mark.parametrize("start", [0, sp.Heaviside(x - 0.3)])
def test_a_slab_and_a_bath_share_their_heat(start):
    (u, _, line), bath = setting(1, t), sp.Function("bath")(t)
    equations = [u.diff(t) - u.diff(x, 2), sp.Eq(2 * bath.diff(t), -line.dn(u) * line.ds("right"))]
    problem = wf.Problem(
        equations, [u, bath], time=t, boundary={"right": sp.Eq(u, bath)}, initial=[start, 3]
    )
    run = wf.solve(problem, unit("interval", 4), t_span=(0, 20))
    assert run[bath] == pytest.approx((6 + 0.7 * (start != 0)) / 3, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"steps": 100, "scheme": wf.EnergyConserving()}])
def test_a_constraint_on_a_wave_that_needs_no_force(options):
    (u, _, line), force = setting(1, t), sp.Function("force")(t)
    equations = [u.diff(t, 2) - u.diff(x, 2) - force, sp.Eq(u * line.dx, 0)]
    mode = sp.sin(2 * sp.pi * x)
    problem = wf.Problem(equations, [u, force], time=t, boundary=sp.Eq(u, 0), initial=[mode, None])
    run = wf.solve(problem, unit("interval", 16), degree=3, t_span=(0, 1), **options)
    assert run[u].error(mode) < 1e-4 and abs(run[force]) < 1e-6


def test_the_force_that_constrains_a_wave():
    (u, _, line), force = setting(1, t), sp.Function("force")(t)
    shape = sp.cos(2 * sp.pi * x) + x**2 - sp.Rational(1, 3)
    drive = (shape.diff(x, 2) + shape + 3) * sp.cos(t)

    def problem(mean):
        equations = [u.diff(t, 2) - u.diff(x, 2) - force + drive, sp.Eq(u * line.dx, mean)]
        ends = {"right": sp.Eq(u.diff(x), 2 * sp.cos(t))}
        return wf.Problem(equations, [u, force], time=t, boundary=ends, initial=[shape, None])

    mesh, options = unit("interval", 15), {"degree": 3, "t_span": (0, 2), "steps": 100}
    for scheme in (wf.Radau(), wf.EnergyConserving()):
        run = wf.solve(problem(0), mesh, scheme=scheme, **options)
        forces = [run.at(time)[force] for time in (0, 0.02, 2)]
        assert forces == pytest.approx(3 * np.cos([0, 0.02, 2]), abs=1e-4)
    with pytest.raises(wf.WeakformError, match="force enforces a constraint"):
        wf.solve(problem(t**3), mesh, scheme=wf.EnergyConserving(), **options)
    assert wf.solve(problem(t**3), mesh, **options)[force] == pytest.approx(
        3 * np.cos(2) + 12, 1e-4
    )
