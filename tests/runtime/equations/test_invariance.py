"""Random problems keep their answers in other units, in another place and in another numbering."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, t, x, y
from scipy.sparse.linalg import spsolve

import weakform as wf

L, T, X0, Y0, COS, SIN = sp.symbols("L T X0 Y0 COS SIN")
SIZES, FACTORS, (a, b, c, d) = sp.symbols("S1 S2"), sp.symbols("E1 E2"), sp.symbols("a b c d")
PLAIN = dict.fromkeys([L, T, COS, *SIZES, *FACTORS], 1.0) | {X0: 0.0, Y0: 0.0, SIN: 0.0}


@cache
def solver(dim, count, nonlinear, obstacle, timed):
    """One or two equations, whose units and place are parameters."""
    coordinates = (x, y)[:dim]
    omega = wf.Domain(*coordinates)
    along = ((x - X0) * COS + (y - Y0) * SIN * (dim - 1)) / L
    unknowns = [sp.Function(name)(*coordinates, *[t] * timed) for name in "uw"[:count]]
    pure = [unknown / size for unknown, size in zip(unknowns, SIZES)]
    rests = [a * pure[-1] - 9 * c * along * (1 + timed * t / T), -b * pure[0] + 9 * d * along**2]
    equations = [
        factor * T * own.diff(t)
        - omega.div(factor * L**2 * omega.grad(own))
        + factor * (rest + nonlinear * 5 * own**3)
        for factor, own, rest in zip(FACTORS, pure, rests)
    ]
    start = 1 + 0.35 * along * (1 - along) if obstacle else 1 - along
    options = {"time": t, "initial": [size * start for size in SIZES[:count]]} if timed else {}
    if obstacle:
        options["lower"] = [SIZES[0] * (1.05 - 4 * (along - 0.3) ** 2), None][:count]
        options["upper"] = [SIZES[0] * 1.1, SIZES[1] * 1.2][:count]
    boundary = {"left": [sp.Eq(unknown, size) for unknown, size in zip(unknowns, SIZES)]}
    defaults = dict.fromkeys((*PLAIN, a, b, c, d), 1)
    used = sp.Tuple(*equations).free_symbols
    problem = wf.Problem(
        equations,
        unknowns,
        boundary=boundary,
        parameters={p: value for p, value in defaults.items() if p in used},
        **options,
    )
    return wf.generate(problem, ("interval", "triangle")[dim - 1], backend="numpy"), used


def moved(mesh, random):
    """Other units and another place, the mesh there, and the new number of each vertex."""
    values = {p: 10 ** random.uniform(-9, 9) for p in (L, T, *SIZES)}
    values |= {p: random.choice([-1, 1]) * 10 ** random.uniform(-18, 18) for p in FACTORS}
    angle = random.uniform(0, 7) if mesh.dim == 2 else np.pi * random.integers(2)
    shift = random.uniform(-9, 9, 2) * values[L]
    values |= {X0: shift[0], Y0: shift[1], COS: np.cos(angle), SIN: np.sin(angle)}
    turn = np.array([[values[COS], values[SIN]], [-values[SIN], values[COS]]])
    points = values[L] * mesh.points @ turn[: mesh.dim, : mesh.dim] + shift[: mesh.dim]
    number = random.permutation(len(points))
    boundaries = {"left": number[mesh.boundaries["left"]]}
    cells = random.permutation(number[mesh.cells])
    return values, wf.Mesh(points[np.argsort(number)], cells, boundaries=boundaries), number


def check(kind, method, seed, cells=None, **options):
    (generated, used), random = solver(*kind), np.random.default_rng(seed)
    dim, count, _, obstacle, timed = kind
    mesh = scrambled(("interval", "triangle")[dim - 1], cells or (20, 5)[dim - 1], seed)
    data = dict(zip((a, b, c, d), random.uniform(0.5, 2, 4)))
    units, other, number = moved(mesh, random)

    def solve(mesh, units, method):
        given = {p: value for p, value in (units | data).items() if p in used}
        span = {"t_span": (0, units[T] / 2), "steps": 3} if timed else {}
        solution = generated.solve(mesh, given, linear_solver=method, **span, **options)
        fields = [solution[name] for name in "uw"] if count == 2 else [solution]
        assert not obstacle or solution.contact.any()
        return np.array([field.values / units[size] for field, size in zip(fields, SIZES)])

    expected = solve(mesh, PLAIN, "direct")
    assert solve(other, units, method)[:, number] == pytest.approx(expected, abs=1e-8)


KINDS = [
    # Dimension, unknowns, nonlinear, with obstacles, in time.
    (1, 2, 1, 0, 0),
    (1, 1, 1, 1, 0),
    (1, 2, 0, 1, 1),
    (1, 2, 0, 0, 1),
    (2, 2, 0, 0, 0),
    (2, 2, 1, 1, 0),
    (2, 2, 1, 0, 1),
]


@pytest.mark.parametrize("method", ["banded", "direct", "amg", spsolve])
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_units_place_and_numbering(kind, method):
    for seed, scheme in enumerate([wf.Radau(), wf.Theta(0.5)]):
        check(kind, method, seed + 2 * KINDS.index(kind), **{"scheme": scheme} if kind[-1] else {})


@pytest.mark.parametrize("seed", range(3))
def test_multigrid_with_several_levels(seed):
    check((2, 2, 0, 0, 0), "amg", seed, cells=24)
