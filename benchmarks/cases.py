"""The problems whose time to solution is measured, as weakform's users declare them."""

from dataclasses import dataclass, field

import sympy as sp

import weakform as wf

X, t = sp.symbols("x y z"), sp.Symbol("t")


@dataclass
class Case:
    problem: wf.Problem
    degree: object
    options: dict = field(default_factory=dict)
    unknowns: tuple = ()
    """The names of those of a system. The first is compared."""


def _setting(dim, *more):
    return X[:dim], sp.Function("u")(*X[:dim], *more), wf.Domain(*X[:dim])


def _vector(x):
    return sp.Matrix([sp.Function(f"w_{k}")(*x) for k in range(len(x))])


def poisson(dim, degree):
    x, u, omega = _setting(dim)
    equation = sp.Eq(-omega.div((1 + 9 * x[0] * x[1]) * omega.grad(u)), 1 + x[0])
    return Case(wf.Problem(equation, u, boundary=sp.Eq(u, 0)), degree)


def cantilever(dim, degree):
    x, _, omega = _setting(dim)
    w, young, poissons = _vector(x), 210e9, 0.3
    strain = (omega.grad(w) + omega.grad(w).T) / 2
    stress = (
        young
        / (1 + poissons)
        * (strain + poissons / (1 - 2 * poissons) * strain.trace() * sp.eye(dim))
    )
    equation = omega.div(stress) + sp.Matrix([0] * (dim - 1) + [-7850 * 9.81])
    return Case(wf.Problem(equation, w, boundary={"left": sp.Eq(w, sp.zeros(dim, 1))}), degree)


def helmholtz(dim, degree):
    x, u, omega = _setting(dim)
    equation = sp.Eq(-omega.laplacian(u) - 3000 * u, 1 + x[0] * x[1])
    return Case(wf.Problem(equation, u, boundary=sp.Eq(u, 0)), degree)


def stokes(dim, degree, reynolds=0):
    """A cavity, whose lid comes to rest at its edges."""
    x, p, omega = _setting(dim)
    w = _vector(x)
    lid = sp.prod([4 * c * (1 - c) for c in x[:-1]]) * x[-1]
    momentum = reynolds * omega.grad(w) * w - omega.laplacian(w) + omega.grad(p)
    boundary = sp.Eq(w, sp.Matrix([lid] + [0] * (dim - 1)))
    problem = wf.Problem([momentum, omega.div(w)], [w, p], boundary=boundary)
    return Case(problem, [degree, degree - 1], unknowns=("w", "u"))


def cavity(dim, degree):
    return stokes(dim, degree, 100)


def cahn_hilliard(dim, degree):
    x, c, omega = _setting(dim, t)
    mu = sp.Function("mu")(*x, t)
    equations = [
        c.diff(t) - omega.laplacian(mu),
        mu - 200 * c * (1 - c) * (1 - 2 * c) + 0.01 * omega.laplacian(c),
    ]
    waves = sp.cos(9 * sp.pi * x[0]) * sp.cos(7 * sp.pi * x[1]) + sp.cos(14 * sp.pi * x[0] * x[1])
    problem = wf.Problem(equations, [c, mu], time=t, initial=[0.63 + waves / 100, None])
    return Case(
        problem, degree, {"t_span": (0, 1e-4), "steps": 20, "scheme": wf.Theta(1)}, ("u", "mu")
    )


def heat(dim, degree):
    x, u, omega = _setting(dim, t)
    equation = sp.Eq(u.diff(t) - omega.laplacian(u), 1 + x[0])
    initial = sp.prod([4 * c * (1 - c) for c in x])
    problem = wf.Problem(equation, u, time=t, boundary=sp.Eq(u, 0), initial=initial)
    return Case(problem, degree, {"t_span": (0, 0.1)})


def crank_nicolson(dim, degree):
    case = heat(dim, degree)
    case.options |= {"steps": 100, "scheme": wf.Theta(0.5)}
    return case


def thermoelasticity(dim, degree):
    x, temperature, omega = _setting(dim)
    w = _vector(x)
    strain = (omega.grad(w) + omega.grad(w).T) / 2
    stress = 1.6e11 * strain + (1.2e11 * strain.trace() - 6.3e6 * (temperature - 293)) * sp.eye(dim)
    boundary = {
        "left": [sp.Eq(w, sp.zeros(dim, 1)), sp.Eq(temperature, 293)],
        "right": sp.Eq(temperature, 393),
    }
    equations = [omega.div(stress), omega.div(45 * omega.grad(temperature)) + 1e4]
    problem = wf.Problem(equations, [w, temperature], boundary=boundary)
    return Case(problem, degree, unknowns=("w", "u"))


def modes(dim, degree):
    """Of a steel block that is clamped at one end."""
    x, _, omega = _setting(dim)
    w, square = _vector(x), sp.Symbol("lambda")
    strain = (omega.grad(w) + omega.grad(w).T) / 2
    stress = 210e9 / 1.3 * (strain + 0.75 * strain.trace() * sp.eye(dim))
    clamped = {"left": sp.Eq(w, sp.zeros(dim, 1))}
    equation = omega.div(stress) + 7850 * square * w
    return Case(wf.Problem(equation, w, boundary=clamped, eigenvalue=square), degree, {"count": 10})


def radiation(dim, degree):
    x, u, omega = _setting(dim)
    equation = sp.Eq(-omega.laplacian(u) - 3600 * u, 1 + x[0] * x[1])
    return Case(wf.Problem(equation, u, boundary=sp.Eq(omega.dn(u), 60 * sp.I * u)), degree)


def newmark(dim, degree):
    x, u, omega = _setting(dim, t)
    equation = sp.Eq(u.diff(t, 2) - omega.laplacian(u), 1 + x[0])
    initial = sp.prod([4 * c * (1 - c) for c in x])
    problem = wf.Problem(equation, u, time=t, boundary=sp.Eq(u, 0), initial=initial)
    options = {"t_span": (0, 1), "steps": 200, "scheme": wf.EnergyConserving(), "keep": "last"}
    return Case(problem, degree, options)


def leapfrog(dim, degree):
    case = newmark(dim, degree)
    case.options |= {"steps": 1000, "scheme": wf.Leapfrog()}
    return case


def interior_penalty(dim, degree):
    return Case(poisson(dim, degree).problem, f"DG{degree}")


def mixed_poisson(dim, degree):
    x, u, omega = _setting(dim)
    w = _vector(x)
    equations = [w + (1 + 9 * x[0] * x[1]) * omega.grad(u), omega.div(w) - 1 - x[0]]
    problem = wf.Problem(equations, [w, u], boundary=sp.Eq(u, 0))
    return Case(problem, [f"RT{degree}", f"DG{degree - 1}"], unknowns=("w", "u"))


def curl_curl(dim, degree):
    x, _, omega = _setting(dim)
    w, n = _vector(x), omega.normal
    source = sp.Matrix([1 + x[k - 1] * x[k] for k in range(dim)])
    wall = w.cross(n) if dim == 3 else w[0] * n[1] - w[1] * n[0]
    return Case(
        wf.Problem(omega.curl(omega.curl(w)) + w - source, w, boundary=wall), f"NED{degree}"
    )
