"""Each kind keeps its answer in other units, in another place and in another numbering."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from samples import scrambled, setting, t, vector, x, y

import weakform as wf

L, T, S, E, G, F, X0, Y0, COS, SIN, lam, m = sp.symbols("L T S E G F X0 Y0 COS SIN lam m")
PLAIN = dict.fromkeys([L, T, S, E, G, F, COS], 1.0) | dict.fromkeys([X0, Y0, SIN], 0.0)
u, _, omega = setting(2)
U, w, p = setting(2, t)[0], vector("w", x, y, size=2), sp.Function("p")(x, y)
TURN = sp.Matrix([[COS, -SIN], [SIN, COS]])
X, Y = TURN.T * sp.Matrix([x - X0, y - Y0]) / L


def diffusion(field):
    return -omega.div(E * L**2 * omega.grad(field))


def delta(along, across):
    place = sp.Matrix([X0, Y0]) + L * TURN * sp.Matrix([along, across])
    return L**2 * sp.DiracDelta(x - place[0]) * sp.DiracDelta(y - place[1])


def beyond(field):
    return field.subs({x: x + L * COS, y: y + L * SIN}, simultaneous=True)


def eigen(polynomial):
    boundary = {"left": sp.Eq(u, 0), "top": sp.Eq(L * omega.dn(u), lam * T * u / 3)}
    equation = diffusion(u) - E * (1 + X * Y) * polynomial * u
    return wf.Problem(equation, u, boundary=boundary, eigenvalue=lam)


def wave(cubic):
    inertia = (1 + X) * T**2 * U.diff(t, 2) + T * U.diff(t) / 3 + cubic * U**3 / S**2
    equation = E * (inertia - S * delta(0.3 + t / T / 4, 0.42)) + diffusion(U)
    held = {"left": sp.Eq(U, S * sp.sin(t / T))}
    return wf.Problem(equation, U, time=t, boundary=held, initial=S * X**2, initial_rate=S / T)


def slip():
    stress = E * (L * (omega.grad(w) + omega.grad(w).T) / S - p * sp.eye(2) / G)
    equations = [L * omega.div(stress) + E * TURN * sp.Matrix([Y, X**2]), F * omega.div(w)]
    walls = {("left", "bottom"): sp.Eq(w.dot(omega.normal), 0), "top": sp.Eq(w, sp.zeros(2, 1))}
    return wf.Problem(equations, [w, p], boundary=walls)


def lumped():
    body = sp.Function("m")(t)
    flux = omega.dn(U) / S * omega.ds("right")
    equations = [E * T * U.diff(t) + diffusion(U), sp.Eq(F * T * body.diff(t) / G, -F * flux)]
    held = {"right": sp.Eq(U, S * body / G)}
    return wf.Problem(equations, [U, body], time=t, boundary=held, initial=[S * X**2, G])


PROBLEMS = {
    "eigenvalue": lambda: eigen(lam * T),
    "damped eigenvalue": lambda: eigen(-lam * T - lam**2 * T**2),
    "Bloch eigenvalue": lambda: wf.Problem(
        diffusion(u) + E * (X * Y - lam * T) * u,
        u,
        boundary={"left": sp.Eq(beyond(u), sp.exp(sp.I) * u)},
        eigenvalue=lam,
    ),
    "wave": lambda: wave(0),
    "nonlinear wave": lambda: wave(1),
    "complex": lambda: wf.Problem(
        diffusion(u) + E * (sp.I * sp.Abs(u / S) ** 2 * u + sp.conjugate(u) - S * X),
        u,
        boundary={"left": sp.Eq(u, S * sp.exp(sp.I * Y))},
    ),
    "periodic": lambda: wf.Problem(
        diffusion(u) - E * S * X,
        u,
        boundary={"left": sp.Eq(F * beyond(u), F * (S * Y - u)), "bottom": sp.Eq(u, 0)},
    ),
    "slip": slip,
    "point": lambda: wf.Problem(
        diffusion(u) + E * (u - S) * delta(0.31, 0.77), u, boundary={"left": sp.Eq(u, 0)}
    ),
    "mean": lambda: wf.Problem(
        [diffusion(u) + E * S * (m / G - X * Y), sp.Eq(F * u**3 * omega.dx, F * S**3 * omega.dx)],
        [u, m],
        boundary={"left": sp.Eq(u, S)},
    ),
    "lumped": lumped,
}
SCHEMES = {"default": None, "conserving": wf.EnergyConserving(), "leapfrog": wf.Leapfrog()}
CASES = [
    (name, scheme) for name in PROBLEMS for scheme in (SCHEMES if "wave" in name else ["default"])
]


@cache
def solver(name):
    problem = PROBLEMS[name]()
    degree = [2, 1] if name == "slip" else 1
    return wf.generate(problem, "triangle", degree, backend="numpy")


def answer(name, scheme, values, seed):
    """Pure numbers: eigenvalues, or the unknowns at some places."""
    mesh, turn = scrambled("triangle", 4, jitter=0), np.array(TURN.subs(values), float)

    def placed(points):
        return values[L] * points @ turn.T + [values[X0], values[Y0]]

    number = np.random.default_rng(seed).permutation(len(mesh.points))
    boundaries = {side: number[rows] for side, rows in mesh.boundaries.items()}
    mesh = wf.Mesh(
        placed(mesh.points)[np.argsort(number)], number[mesh.cells], boundaries=boundaries
    )
    taken = solver(name)._module.manifest.parameters
    given = {symbol: value for symbol, value in values.items() if symbol.name in taken}
    timed = "wave" in name or name == "lumped"
    options = {"t_span": (0, values[T]), "steps": 20, "scheme": SCHEMES[scheme]} if timed else {}
    found = solver(name).solve(mesh, given, **options)
    if "eigenvalue" in name:
        return found.eigenvalues * values[T]
    places = placed(np.random.default_rng(0).random((5, 2))).T
    if name == "slip":
        return np.append(turn.T @ found[w](*places) / values[S], found[p](*places) / values[G])
    numbers = [found["m"] / values[G]] if name in ("mean", "lumped") else []
    return np.append(found["u"](*places) / values[S], numbers)


@cache
def plain(name, scheme):
    return answer(name, scheme, PLAIN, 0)


@pytest.mark.parametrize(("name", "scheme"), CASES)
@given(seed=st.integers(0, 999))
def test_answers_do_not_depend_on_units(name, scheme, seed):
    random = np.random.default_rng(seed)
    values = {each: 10 ** random.uniform(-9, 9) for each in (L, T, S, G)}
    values |= {each: random.choice([-1, 1]) * 10 ** random.uniform(-15, 15) for each in (E, F)}
    angle, shift = random.uniform(0, 7), random.uniform(-9, 9, 2) * values[L]
    values |= {X0: shift[0], Y0: shift[1], COS: np.cos(angle), SIN: np.sin(angle)}
    assert answer(name, scheme, values, seed) == pytest.approx(plain(name, scheme), abs=1e-7)
