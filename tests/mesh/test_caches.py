"""What is derived from a mesh is kept while the mesh lives, and no longer."""

import copy
import gc
import math
import pickle
import weakref

import pytest
import sympy as sp
from samples import measure, setting, t, unit, x

import weakform as wf


def test_a_mesh_is_freed_with_all_that_was_derived_from_it():
    u, _, omega = setting(2, t)
    source = sp.exp(-1000 * (x - 0.3) ** 2) * sp.sin(t)
    boundary = {"left": sp.Eq(u, 0), "right": sp.Eq(omega.dn(u), -u)}
    equation = u.diff(t) - omega.laplacian(u) + u.diff(x) - source
    problem = wf.Problem(equation, u, time=t, initial=0, boundary=boundary)
    mesh = unit("triangle", 6)
    solution = wf.solve(problem, mesh, degree=2, t_span=(0, 1), steps=4, backend="numpy")
    assert solution(0.3, 0.5) > 0 and solution.space.points is wf.Space(mesh, 2).points
    watched = [weakref.ref(each) for each in (mesh, mesh.points, solution.space.points)]
    del mesh, solution
    gc.collect()
    assert [each() is None for each in watched] == [True] * 3


def test_copies_that_give_one_name_to_different_parts():
    mesh = unit("triangle", 4)
    for share in (0.25, 0.75):
        named = mesh.with_region("part", x < share).with_boundary("part", x <= share)
        for each in (named, pickle.loads(pickle.dumps(named))):
            assert measure(each, "dx", "part") == pytest.approx(share)
            assert measure(each, "ds", "part") == pytest.approx(1 + 2 * share)


def test_a_copy_outlives_its_original():
    u, _, omega = setting(2)
    exact = sp.exp(-100 * x**2)
    problem = wf.Problem(omega.laplacian(u) - exact.diff(x, 2), u, boundary=sp.Eq(u, exact))
    mesh = unit("triangle", 30)
    wf.solve(problem, mesh, degree=2)
    mesh = copy.copy(mesh)
    gc.collect()
    assert wf.solve(problem, mesh, degree=2)(0.1, 0.5) == pytest.approx(math.exp(-1), abs=1e-3)


@pytest.mark.parametrize("hashed", [None, lambda self: 0])
def test_problems_that_claim_to_be_equal_keep_their_own_modules(hashed):
    class Alike(wf.Problem):
        __hash__ = hashed

        def __eq__(self, other):
            return True

    u, _, _ = setting(1)
    problems = {f: Alike(-u.diff(x, 2) - f, u, boundary=sp.Eq(u, 0)) for f in (8, 16)}
    for f, problem in problems.items():
        assert wf.solve(problem, unit("interval", 2))(0.5) == pytest.approx(f / 8)
