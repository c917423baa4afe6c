"""Problems with a number that is known in closed form or from a series, for `converge`."""

import math
import random

import numpy as np
import sympy as sp

import weakform as wf

x, y, z, t, lam = sp.symbols("x y z t lam")


def jittered(chance, count, cell="triangle"):
    """The unit square, with its inner vertices moved."""
    mesh = wf.mesh.rectangle((0, 1), (0, 1), count, count, cell=cell)
    inner = ((mesh.points > 0) & (mesh.points < 1)).all(axis=1)[:, None]
    noise = np.random.default_rng(chance.getrandbits(30)).uniform(-1, 1, mesh.points.shape)
    points = mesh.points + chance.choice([0, 0.2]) / count * inner * noise
    return wf.Mesh(points, mesh.cells, boundaries=dict(mesh.boundaries))


def torsion(chance):
    """The integral of the stress function of a rectangle, by Saint-Venant's series."""
    u, omega, a = sp.Function("u")(x, y), wf.Domain(x, y), chance.uniform(1, 3)
    series = sum(math.tanh(n * math.pi * a / 2) / n**5 for n in range(1, 4001, 2))
    problem = wf.Problem(sp.Eq(-omega.laplacian(u), 1), u, boundary=sp.Eq(u, 0))
    cell = chance.choice(["triangle", "quadrilateral"])
    mesh = wf.mesh.rectangle((0, a), (0, 1), chance.randint(3, 6), chance.randint(2, 4), cell=cell)
    return problem, mesh, u * omega.dx, a / 12 - 16 / math.pi**5 * series, {}


def layer(chance):
    u, omega, b = sp.Function("u")(x), wf.Domain(x), chance.uniform(2, 40)
    sides = {"left": sp.Eq(u, 0), "right": sp.Eq(u, 1)}
    problem = wf.Problem(b * u.diff(x) - u.diff(x, 2), u, boundary=sides)
    options = [(u * omega.dx, 1 / b - 1 / math.expm1(b))]
    options += [(u.diff(x) * omega.ds("right"), -b / math.expm1(-b))]
    return problem, wf.mesh.interval(0, 1, chance.randint(4, 12)), *chance.choice(options), {}


def harmonic(chance):
    u, omega, k = sp.Function("u")(x, y), wf.Domain(x, y), chance.uniform(1, 5)
    size = 10.0 ** chance.randint(-9, 9)
    problem = wf.Problem(
        omega.laplacian(u), u, boundary=sp.Eq(u, size * sp.exp(k * x) * sp.sin(k * y))
    )
    options = [(u * omega.dx, size * math.expm1(k) * (1 - math.cos(k)) / k**2)]
    options += [
        (
            lambda s: s.integrate(omega.grad(u).dot(omega.grad(u)) * omega.dx) / size,
            size * k * math.expm1(2 * k) / 2,
        )
    ]
    options += [(omega.dn(u) * omega.ds("left"), size * (math.cos(k) - 1))]
    mesh = jittered(chance, chance.randint(3, 5), chance.choice(["triangle", "quadrilateral"]))
    return problem, mesh, *chance.choice(options), {}


def corner(chance):
    """The lowest eigenvalue of the L-shaped membrane, after Fox, Henrici and Moler."""
    u, omega = sp.Function("u")(x, y), wf.Domain(x, y)
    problem = wf.Problem(
        sp.Eq(-omega.laplacian(u), lam * u), u, boundary=sp.Eq(u, 0), eigenvalue=lam
    )
    mesh = wf.mesh.lshape(chance.randint(1, 3) * 2)
    return problem, mesh, lambda modes: modes.eigenvalues[0], 9.6397238440219, {"count": 1}


def drum(chance):
    u, omega = sp.Function("u")(x, y), wf.Domain(x, y)
    problem = wf.Problem(
        sp.Eq(-omega.laplacian(u), lam * u), u, boundary=sp.Eq(u, 0), eigenvalue=lam
    )
    mesh = wf.mesh.disk(chance.randint(2, 4))
    return problem, mesh, lambda modes: modes.eigenvalues[0], 2.404825557695773**2, {"count": 1}


def bratu(chance):
    u, theta = sp.Function("u")(x), chance.uniform(0.5, 3.5)
    load = theta**2 / (2 * math.cosh(theta / 4) ** 2)
    problem = wf.Problem(u.diff(x, 2) + load * sp.exp(u), u, boundary=sp.Eq(u, 0))
    mesh = wf.mesh.interval(0, 1, 2 * chance.randint(1, 4))
    return problem, mesh, lambda s: s(0.5), 2 * math.log(math.cosh(theta / 4)), {}


def cooling(chance):
    """A slab that starts at 1, with its faces at 0."""
    u, omega, end = sp.Function("u")(x, t), wf.Domain(x), chance.uniform(0.02, 0.3)
    problem = wf.Problem(u.diff(t) - u.diff(x, 2), u, time=t, initial=1, boundary=sp.Eq(u, 0))
    modes = (n * math.pi for n in range(1, 99, 2))
    schemes = [
        {},
        {"scheme": wf.Theta(1), "steps": 8},
        {"scheme": wf.Theta(0.5, rannacher=2), "steps": 6},
    ]
    truth = sum(8 / k**2 * math.exp(-(k**2) * end) for k in modes)
    mesh = wf.mesh.interval(0, 1, chance.randint(4, 10))
    return problem, mesh, u * omega.dx, truth, {"t_span": (0, end), **chance.choice(schemes)}


def string(chance):
    u, end = sp.Function("u")(x, t), chance.uniform(0.2, 1.4)
    problem = wf.Problem(
        u.diff(t, 2) - u.diff(x, 2), u, time=t, initial=sp.sin(sp.pi * x), boundary=sp.Eq(u, 0)
    )
    schemes = [{}, {"scheme": wf.EnergyConserving(), "steps": 10}]
    options = {"t_span": (0, end), **chance.choice(schemes)}
    return problem, wf.mesh.interval(0, 1, 4), lambda s: s(0.5), math.cos(math.pi * end), options


def root(chance):
    """A conductivity that vanishes at one end gives an order that is no whole number."""
    u, omega, a = sp.Function("u")(x), wf.Domain(x), chance.uniform(0.6, 0.95)
    problem = wf.Problem(omega.div(x ** (1 - a) * omega.grad(u)), u, boundary=sp.Eq(u, x))
    return problem, wf.mesh.interval(0, 1, chance.randint(3, 9)), u * omega.dx, 1 / (1 + a), {}


def cube(chance):
    u, omega, k = sp.Function("u")(x, y, z), wf.Domain(x, y, z), chance.uniform(0.5, 2)
    problem = wf.Problem(omega.laplacian(u) - k**2 * u, u, boundary={"left": sp.Eq(u, 1)})
    mesh = wf.mesh.box(
        (0, 1), (0, 1), (0, 1), 2, 1, 1, cell=chance.choice(["tetrahedron", "hexahedron"])
    )
    return problem, mesh, u * omega.dx, math.tanh(k) / k, {"degree": 1}


def anywhere(chance):
    """A value between the nodes, whose error is erratic."""
    u, omega, a, b = sp.Function("u")(x, y), wf.Domain(x, y), chance.random(), chance.random()
    problem = wf.Problem(omega.laplacian(u), u, boundary=sp.Eq(u, sp.exp(2 * x) * sp.sin(2 * y)))
    return problem, jittered(chance, 3), lambda s: s(a, b), math.exp(2 * a) * math.sin(2 * b), {}


FAMILIES = [torsion, layer, harmonic, harmonic, corner, drum, bratu, cooling, string, root, cube]
FAMILIES += [anywhere]


def studied(seed):
    """The family, what `converge` finds, and the truth."""
    chance, family = random.Random(seed), FAMILIES[seed % len(FAMILIES)]
    problem, mesh, quantity, truth, options = family(chance)
    options = {"degree": chance.choice([1, 1, 2]), **options}
    return family.__name__, wf.converge(problem, mesh, quantity, **options), truth
