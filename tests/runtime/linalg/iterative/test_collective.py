"""Pairs of scalars that hold one another. The elements hold each exact solution."""

import pytest
import sympy as sp
from flows import iterations
from samples import scrambled, setting, t, x, y

import weakform as wf
from weakform.native.algebra import tasks

PAIRS = {
    "wave": lambda a, b, laplacian: [a.diff(t) - b, b.diff(t) - laplacian(a)],
    "Cahn-Hilliard": lambda a, b, laplacian: [a.diff(t) - laplacian(b), b - a + laplacian(a) / 100],
    "in other units": lambda a, b, laplacian: [
        a.diff(t) - laplacian(b) / 1e9,
        b + 1e7 * laplacian(a),
    ],
}


def stepped(name, cell, count, degree, length):
    a, _, omega = setting(2 + (cell == "tetrahedron"), t)
    b, unit = sp.Function("b")(*a.args), 1e9 if "units" in name else 1
    exact = [(1 + t / length) * (x - y), unit * (x + 2 * y + t) / length]
    equations, known = (sp.Matrix(PAIRS[name](*pair, omega.laplacian)) for pair in ([a, b], exact))
    problem = wf.Problem(
        list(equations - known.doit()),
        [a, b],
        time=t,
        boundary=[sp.Eq(a, exact[0])] + [sp.Eq(b, exact[1])] * (name != "wave"),
        initial=[x - y, exact[1].subs(t, 0) if name == "wave" else None],
    )
    run = {"t_span": (0, length), "steps": 1, "scheme": wf.Theta(1), "linear_solver": "amg"}
    solution = wf.solve(problem, scrambled(cell, count), degree=degree, **run)
    assert solution[a].error(exact[0].subs(t, length)) < 1e-8
    return iterations(solution)


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("length", [1e-4, 0.05])
def test_iterations_are_few_on_any_mesh(name, length):
    assert max(stepped(name, "triangle", count, 1, length) for count in (30, 120)) < 30


@pytest.mark.parametrize(("cell", "count", "degree"), [("tetrahedron", 14, 1), ("triangle", 30, 2)])
@pytest.mark.parametrize("compiler", [True, False])
def test_other_elements(cell, count, degree, compiler, monkeypatch):
    if not compiler:
        monkeypatch.setattr(tasks, "_library", lambda: None)
    assert stepped("Cahn-Hilliard", cell, count, degree, 0.005) < 30


def test_a_state_and_its_adjoint():
    u, _, omega = setting(2)
    p, exact = sp.Function("p")(x, y), [x * y + x**2, (x - y**2) / 1e6]

    def equations(u, p):
        return sp.Matrix([omega.laplacian(u) - 1e6 * p, omega.laplacian(p) + u])

    boundary = [sp.Eq(u, exact[0]), sp.Eq(p, exact[1])]
    problem = wf.Problem(
        list(equations(u, p) - equations(*exact).doit()), [u, p], boundary=boundary
    )
    solution = wf.solve(problem, scrambled("triangle", 60), degree=2, linear_solver="amg")
    assert solution[u].error(exact[0]) < 1e-8 and iterations(solution) < 30
