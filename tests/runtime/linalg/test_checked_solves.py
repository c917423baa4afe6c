"""A solver, a table or a compiled loop that is wrong does not get its result through."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from samples import setting, spy, t, unit, x
from scipy.sparse.linalg import cg, spsolve

import weakform as wf
from weakform.native import support
from weakform.runtime.linalg import direct
from weakform.runtime.linalg.banded import BandedSolver
from weakform.runtime.linalg.iterative.solver import IterativeSolver
from weakform.runtime.stepping import radau

SCHEMES = [wf.Radau(), wf.Theta(0.5)]
HEAT = {"t_span": (0, 0.1), "steps": 20}


@cache
def solver(dim, kind="linear", timed=True):
    u, _, omega = setting(dim, *[t] * timed)
    equation = u.diff(t) - omega.laplacian(u) * (1 + t * int(kind == "varying")) - int(not timed)
    equation += u**3 * int(kind == "nonlinear") + 3 * int(kind == "obstacle")
    options = {"time": t, "initial": sp.sin(sp.pi * x)} if timed else {}
    if kind == "obstacle":
        options["lower"] = 0 if timed else -0.1
    problem = wf.Problem(equation, u, boundary={("left", "right"): sp.Eq(u, 0)}, **options)
    return wf.generate(problem, ("interval", "triangle")[dim - 1], 2, backend="numpy")


def corrupt(monkeypatch, owner, name, damage, after=0):
    """Damage the results of the solvers that a function makes, once they have given so many."""
    original, count = getattr(owner, name), iter(range(10**9))

    def prepare(*arguments):
        factors = original(*arguments)
        solve = factors.solve
        factors.solve = lambda b: damage(solve(b)) if next(count) >= after else solve(b)
        return factors

    monkeypatch.setattr(owner, name, prepare)


def lose_an_entry(values):
    values = values.copy()
    values[len(values) // 3] = 0
    return values


@pytest.mark.parametrize("stages", range(1, 6))
def test_tables_of_radau_pass_and_damaged_ones_do_not(stages):
    table = radau.tableau(stages)
    assert radau.checked_tableau(table) is table
    for field in table._fields:
        damaged = table._replace(**{field: np.array(getattr(table, field)) * (1 + 1e-8)})
        with pytest.raises(wf.WeakformError, match=rf"tables of Radau\({stages}\) fail"):
            radau.checked_tableau(damaged)
    with pytest.raises(wf.WeakformError, match="real nodes"):
        radau.checked_tableau(table._replace(nodes=table.nodes + 0j))


def test_consistent_tables_on_wrong_nodes_fail_the_order(monkeypatch):
    monkeypatch.setattr(radau.legendre, "legroots", lambda _: np.array([-0.7, 0.3, 1]))
    with pytest.raises(wf.WeakformError, match="test of the order"):
        radau.tableau.__wrapped__(3)


def test_a_step_is_checked_against_the_coupled_stages(monkeypatch):
    table = radau.tableau(3)
    monkeypatch.setattr(radau, "tableau", lambda _: table._replace(right=table.right.conj()))
    with pytest.raises(wf.ConvergenceError, match="A step did not converge"):
        solver(1).solve(unit("interval", 20), **HEAT)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("after", [0, 15])
def test_slight_damage_is_refined_away(scheme, after, monkeypatch):
    mesh = unit("interval", 20)
    sound = solver(1).solve(mesh, scheme=scheme, **HEAT)
    assert sound(0.5) == pytest.approx(np.exp(-(np.pi**2) / 10), rel=3e-4)
    corrupt(monkeypatch, BandedSolver, "factorise", lambda values: 1.001 * values, after)
    found = solver(1).solve(mesh, scheme=scheme, **HEAT)
    assert found.values == pytest.approx(sound.values, abs=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("damage", [lose_an_entry, np.zeros_like])
@pytest.mark.parametrize("kind", ["linear", "varying", "nonlinear", "obstacle"])
@pytest.mark.parametrize("dim", [1, 2])
def test_steps_with_a_broken_solver_are_refused(dim, kind, damage, scheme, monkeypatch):
    for name in ("superlu", "pivoted"):
        corrupt(monkeypatch, direct, name, damage, after=9)
    mesh = unit(("interval", "triangle")[dim - 1], (10, 2)[dim - 1])
    with pytest.raises(wf.ConvergenceError, match="[rR]esidual"):
        solver(dim, kind).solve(mesh, scheme=scheme, linear_solver="direct", **HEAT)


@pytest.mark.parametrize(
    ("method", "owner", "name"),
    [
        ("banded", BandedSolver, "factorise"),
        ("direct", direct, "superlu"),
        ("auto", IterativeSolver, "factorise"),
    ],
)
def test_a_broken_solver_gives_way_to_another(method, owner, name, monkeypatch):
    corrupt(monkeypatch, owner, name, lose_an_entry)
    calls = spy(monkeypatch, owner, name)
    mesh = unit("triangle", 110 if method == "auto" else 4)
    solution = solver(2, timed=False).solve(mesh, linear_solver=method)
    assert calls and solution.error(x * (1 - x) / 2) < 1e-11


@pytest.mark.parametrize("kind", ["linear", "nonlinear", "obstacle"])
def test_a_broken_function_is_refused(kind):
    with pytest.raises(wf.ConvergenceError, match="given linear_solver.*residual"):
        solver(2, kind, False).solve(
            unit("triangle", 4), linear_solver=lambda a, b: lose_an_entry(spsolve(a, b))
        )


def test_a_loose_function_is_refined():
    solution = solver(2, timed=False).solve(
        unit("triangle", 9), linear_solver=lambda a, b: cg(a, b, atol=1e-5)[0]
    )
    assert solution.error(x * (1 - x) / 2) < 1e-10


def test_a_wrong_result_of_the_compiled_contact_loop_is_not_used(monkeypatch):
    mesh, original, calls = unit("interval", 20), support.call, []
    sound = solver(1, "obstacle").solve(mesh, linear_solver="direct", **HEAT)

    def damaged(name, *arguments):
        status = original(name, *arguments)
        if name == "band_contact":
            calls.append(status)
            arguments[-1][0] *= 1.0001
        return status

    monkeypatch.setattr(support, "call", damaged)
    found = solver(1, "obstacle").solve(mesh, **HEAT)
    assert calls and all(calls) and found.values == pytest.approx(sound.values, abs=1e-12)
