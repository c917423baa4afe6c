"""The default direct solver, bare: definite, indefinite, unsymmetric and complex matrices."""

import os

import numpy as np
import pytest
import rslab
import sympy as sp
from flows import flow
from samples import ROOT, output_of, scrambled, setting, spy, vector, x, y

import weakform as wf
from weakform.runtime.linalg import direct, supernodal
from weakform.runtime.linalg.solver import MatrixHints
from weakform.runtime.solving.solver import system_of

u, _, omega = setting(2)


def scalar(terms):
    return wf.Problem(terms - omega.laplacian(u), u, boundary=sp.Eq(u, 0)), 2


KINDS = {
    "definite": (*scalar(0), "LDL"),
    "indefinite": (*scalar(-900 * u), "LDL"),
    "unsymmetric": (*scalar(500 * u.diff(x)), "supernodal LU"),
    "saddle point": (flow(2, outlet=True, sign=-1e7).problem, [2, 1], "LDL"),
    "unsymmetric saddle point": (flow(2, outlet=True, inertia=9).problem, [2, 1], "supernodal LU"),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shift", [0, 3j])
def test_matrix_and_transpose(kind, shift, monkeypatch):
    monkeypatch.setattr(supernodal, "_WORTH_RENUMBERING", 0)
    (problem, degree, name), fallbacks = KINDS[kind], spy(monkeypatch, direct, "pivoted")
    solver = wf.generate(problem, "triangle", degree, backend="numpy")
    system = system_of(solver, scrambled("triangle", 18), {}, "direct")
    fixed, exact = system.constraints.fixed, np.cos(np.arange(system.dofmap.size))
    data = system.operator("implicit").jacobian(0.0, exact) * (1 + 0 * shift)
    data[system.pattern.diagonal] *= 1 + shift
    found = supernodal.DirectSolver(system.algebra.space).factorise(data, fixed, MatrixHints())
    matrix, exact = system.pattern.matrix(data), exact * ~fixed
    np.testing.assert_allclose(found.solve(matrix @ exact), exact, atol=1e-8)
    if "saddle" in kind:
        exact[system.dofmap.blocks[2]] *= 1e-7 if kind == "saddle point" else 1
    np.testing.assert_allclose(found.solve_transposed(matrix.T @ exact), exact, atol=1e-8)
    assert not fallbacks and (name in found.method or (shift and "saddle" in kind))


def mixed_plate(side):
    """Each equation has the Laplacian of the other's unknown, and a weight of its own."""
    m = sp.Function("m")(x, y)
    equations = [(1 + x) * u + 1e5 * omega.laplacian(m), 3 * m - omega.laplacian(u)]
    boundary = {"left": [sp.Eq(u, 0)], "right": []}
    boundary[side].append(sp.Eq(m, 0))
    problem = wf.Problem(equations, [u, m], boundary={k: v for k, v in boundary.items() if v})
    solver = wf.generate(problem, "triangle", 1, backend="numpy")
    return system_of(solver, scrambled("triangle", 30), {}, "direct")


@pytest.mark.parametrize("way", ["exchanged", "held elsewhere", "exchange fails"])
def test_equations_are_exchanged_for_symmetry(way, monkeypatch):
    side = "right" if way == "held elsewhere" else "left"
    system = mixed_plate(side)
    fixed, data = system.constraints.fixed, system.operator("implicit").jacobian(0.0)
    if way == "exchange fails":
        accurate = direct.accurate
        monkeypatch.setattr(direct, "accurate", lambda a, f: "LU" in f.method and accurate(a, f))
    found = supernodal.DirectSolver(system.algebra.space).factorise(data, fixed, MatrixHints())
    matrix, exact = system.pattern.matrix(data), np.cos(np.arange(len(fixed))) * ~fixed
    assert ("LDL" if way == "exchanged" else "supernodal LU") in found.method
    np.testing.assert_allclose(found.solve(matrix @ exact), exact, atol=1e-5)
    np.testing.assert_allclose(found.solve_transposed(matrix.T @ exact), exact, atol=1e-5)


def test_newton_orders_once(monkeypatch):
    """At the first guess, the blocks that couple the velocities are zero."""
    orderings, case = spy(monkeypatch, rslab, "analyze"), flow(2, inertia=30, outlet=True)
    solution = wf.solve(
        case.problem, scrambled("triangle", 14), degree=[2, 1], guess=[sp.Matrix([y, 0]), 0]
    )
    assert solution[case.w].error(case.velocity) < 1e-10
    assert len(orderings) == 1 and len(solution.residuals) > 3


def test_thermoelasticity_in_si_units():
    w, moved = vector("w", x, y, size=2), 1e-4 * sp.Matrix([x**2, x * y])

    def balance(w, heat):
        strain = omega.grad(w) + omega.grad(w).T
        return omega.div(8e10 * strain + (6e10 * strain.trace() - 6e6 * heat) * sp.eye(2))

    problem = wf.Problem(
        [balance(w, u) - balance(moved, 293 + 50 * x).doit(), 45 * omega.laplacian(u)],
        [w, u],
        boundary=[sp.Eq(w, moved), sp.Eq(u, 293 + 50 * x)],
    )
    solution = wf.solve(problem, scrambled("triangle", 22), degree=2, backend="numpy")
    assert solution[w].error(moved) < 1e-15 and "rslab" in solution.notes[-1]
    assert "SuperLU" not in solution.notes[-1]


@pytest.mark.parametrize("fault", ["missing", "wrong"])
def test_superlu_takes_over(fault, monkeypatch):
    if fault == "missing":
        monkeypatch.setattr(supernodal, "_library", lambda: None)
    else:
        monkeypatch.setattr(supernodal._Factors, "solve", lambda self, right: right)
    problem = wf.Problem(omega.laplacian(u) - 2, u, boundary=sp.Eq(u, x**2))
    solution = wf.solve(problem, scrambled("triangle", 18), degree=2, backend="numpy")
    assert solution.error(x**2) < 1e-12 and "SuperLU" in solution.notes[-1]


def test_a_singular_matrix_is_refused():
    w = vector("w", x, y, size=2)
    problem = wf.Problem(
        omega.div(omega.grad(w) + omega.grad(w).T), w, boundary={"left": sp.Eq(w[0], y)}
    )
    with pytest.raises(wf.WeakformError, match="singular.*rigid"):
        wf.solve(problem, scrambled("triangle", 30), linear_solver="direct", backend="numpy")


SET_UP = f"""
import os, signal, threading, time, weakform as wf
solver = wf.load({str(ROOT / "generated" / "poisson.py")!r})
def error(count, method):
    mesh = wf.mesh.rectangle((0, 1), (0, 1), count, count)
    return abs(solver.solve(mesh, linear_solver=method)(0.5, 0.5) - 1)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_solves():
    program = """
error(70, "direct"), error(70, "amg")
if not os.fork():
    signal.alarm(60)
    os.environ["WEAKFORM_NUM_THREADS"] = "3"
    os._exit(int(max(error(70, "direct"), error(70, "amg")) > 1e-5))
print(os.wait()[1], error(70, "direct") < 1e-5)
"""
    assert output_of("-W", "ignore", "-c", SET_UP + program, WEAKFORM_NUM_THREADS="2") == "0 True\n"


def test_ctrl_c_cancels_a_factorisation(monkeypatch):
    class Endless:
        def factor(self, columns, interrupt):
            while not interrupt.is_set:
                pass
            ended.append(True)
            raise RuntimeError("interrupted")

    def pressed(self, timeout=None):
        if timeout is None:
            return wait(self)
        raise KeyboardInterrupt

    ended, wait = [], supernodal.threading.Event.wait
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(supernodal.threading.Event, "wait", pressed)
        supernodal._interruptible(Endless(), None, {}, long=True)
    assert ended
