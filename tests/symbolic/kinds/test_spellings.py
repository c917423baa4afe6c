"""Each kind keeps its answer however its equations and conditions are arranged."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import scrambled, setting, t, vector, x, y

import weakform as wf

u, _, omega = setting(2)
U, w, (lam, m) = setting(2, t)[0], vector("w", x, y, size=2), sp.symbols("lam m")
n, dx, bend = omega.normal, omega.dx, -omega.div((1 + x) * omega.grad(u))
delta = sp.DiracDelta(x - sp.Rational(3, 10)) * sp.DiracDelta(y - sp.Rational(2, 5))

# The unknowns, options, the terms of each equation, and those of the condition on the left.
KINDS = {
    "eigenvalue": ([u], {"eigenvalue": lam}, [[bend, -lam * u, -lam * y * u]], [u]),
    "Steklov": ([u], {"eigenvalue": lam}, [[bend, u]], [omega.dn(u), -lam * u]),
    "wave": (
        [U],
        {"time": t, "initial": x, "initial_rate": y},
        [[(1 + x) * U.diff(t, 2), U.diff(t), -omega.laplacian(U), -t]],
        [omega.dn(U), U.diff(t)],
    ),
    "complex": ([u], {}, [[bend, sp.I * u, sp.Abs(u) ** 2 * u, -1]], [omega.dn(u), -sp.I * u, y]),
    "periodic": ([u], {}, [[bend, u, -x]], [u.subs(x, x + 1), -sp.exp(sp.I) * u, y]),
    "slip": ([w], {}, [[-omega.laplacian(w), w, sp.Matrix([y, x])]], [w[0] * n[0], w[1] * n[1], y]),
    "point": ([u], {}, [[bend, -delta, (1 + y) * u * delta]], [u, -y]),
    "global": ([u, m], {}, [[bend, -1], [u * dx, m * omega.ds("top"), -x * dx]], [u, -2 * m, y]),
}


def spelled(terms, random):
    """With terms on either side, a factor, and expanded or not."""
    if random is None:
        return sum(terms[1:], terms[0])
    factor = sp.Rational(int(random.choice([-7, -1, 1, 3])), int(random.choice([1, 1000])))
    sides = [terms[0] * 0, terms[0] * 0]
    for term, side in zip(terms, random.integers(2, size=len(terms))):
        sides[side] += (-1) ** int(side) * term
    first, second = (factor * side for side in sides)
    if random.integers(2):
        first, second = first.expand(), second.expand()
    return [sp.Eq(first, second), sp.Eq(second, first), first - second][random.integers(3)]


@cache
def answer(name, seed=None):
    unknowns, options, equations, condition = KINDS[name]
    random = None if seed is None else np.random.default_rng(seed)
    equations, condition = [spelled(each, random) for each in equations], spelled(condition, random)
    condition = condition if isinstance(condition, sp.Eq) else sp.Eq(condition, 0)
    if seed is not None and seed % 2:
        equations.reverse()
    problem = wf.Problem(equations, unknowns, boundary={"left": condition}, **options)
    steps = {"t_span": (0, 1), "steps": 3} if "time" in options else {}
    found = wf.solve(problem, scrambled("triangle", 6, jitter=0), backend="numpy", **steps)
    return found.eigenvalues if "eigenvalue" in options else found[unknowns[0]].values


@pytest.mark.parametrize("name", KINDS)
@settings(max_examples=6)
@given(seed=st.integers(0, 999))
def test_answers_do_not_depend_on_arrangement(name, seed):
    assert answer(name, seed) == pytest.approx(answer(name), abs=1e-8)
