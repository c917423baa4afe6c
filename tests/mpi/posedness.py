"""Each finding about a problem is made on all ranks, though only some of them see its cause."""

import warnings

import numpy as np
import sympy as sp
from mpi4py import MPI

import weakform as wf

x, y, t = sp.symbols("x y t")
plane = wf.Domain(x, y)
u, p = (sp.Function(name)(x, y) for name in "up")
a, b = (sp.Function(name)(x, y, t) for name in "ab")
w = sp.Matrix([sp.Function(name)(x, y) for name in ("w_1", "w_2")])
square = wf.mesh.rectangle((0, 1), (0, 1), 12, 12)
RUN = {"t_span": (0, 1), "steps": 20, "linear_solver": "direct"}
held, heat = sp.Eq(u, 0), a.diff(t) - plane.laplacian(a)
stress = plane.grad(w) + plane.grad(w).T + 10_000 * plane.div(w) * sp.eye(2)
corner = 2 * sp.exp(-10 * (x**2 + y**2))


def axis(condition):
    return wf.Problem(plane.div(x * plane.grad(u)), u, boundary={"left": condition, "right": held})


def helmholtz(multiple):
    return wf.Problem(plane.laplacian(u) + multiple * sp.pi**2 * u + 1, u, boundary=held)


def in_time(equation, **data):
    return wf.Problem(equation, a, time=t, **data)


CASES = [
    ("resonance", helmholtz(2), {}),
    ("resonance", helmholtz(2), {"degree": 2}),
    (None, helmholtz(3), {}),
    ("not imposed", axis(sp.Eq(plane.dn(u), 1)), {}),
    ("depend on the mesh", axis(sp.Eq(u, 1)), {}),
    ("Péclet", wf.Problem(u.diff(x) - plane.laplacian(u) / 100, u, boundary=sp.Eq(u, x)), {}),
    (
        "flow leaves",
        in_time(a.diff(t) + a.diff(x), initial=x, boundary={"right": sp.Eq(a, 1)}),
        {"stabilisation": "supg", **RUN},
    ),
    (
        "inf-sup",
        wf.Problem(
            [plane.grad(p) - plane.laplacian(w) - sp.Matrix([y, 0]), plane.div(w) + p / 10_000],
            [w, p],
            boundary=sp.Eq(w, sp.zeros(2, 1)),
        ),
        {"linear_solver": "direct"},
    ),
    (
        "lock",
        wf.Problem(
            plane.div(stress) + sp.Matrix([0, 1]), w, boundary={"left": sp.Eq(w, sp.zeros(2, 1))}
        ),
        {"linear_solver": "direct"},
    ),
    (None, wf.Problem(plane.laplacian(u) - 100 * u / (0.3 + u), u, boundary=sp.Eq(u, 1)), {}),
    ("divisor", wf.Problem(plane.laplacian(u) - 1e-7 / (u - 0.1), u, boundary=sp.Eq(u, x)), {}),
    ("for the growth", in_time(heat - 100 * a, initial=x), RUN),
    ("overshoots", wf.Problem(1e-8 * plane.laplacian(u) - u + 1, u, boundary={"left": held}), {}),
    ("does not meet", wf.Problem(u.diff(x) - 1, u, boundary=held), {"stabilisation": "supg"}),
    ("obstacle", in_time(heat, initial=1, lower=0, boundary={"left": sp.Eq(a, 1 - 2 * t)}), RUN),
    ("initial value", in_time(heat, initial=x + y - 0.1, lower=0), RUN),
    ("too long", in_time(heat + wf.explicit(100 * a), initial=x), RUN),
    (None, in_time(heat + wf.explicit(10 * a) - sp.sin(9 * t), initial=x), RUN),
    (
        "ill-posed",
        wf.Problem(
            [
                heat - plane.div(corner * plane.grad(b)),
                b.diff(t) - plane.div(plane.grad(b) + corner * plane.grad(a)),
            ],
            [a, b],
            time=t,
            initial=[x, y],
        ),
        {"linear_solver": "direct", "t_span": (0, 1e-3), "steps": 2},
    ),
]

warnings.simplefilter("ignore", wf.WeakformWarning)
for expected, problem, options in CASES:
    notes = wf.solve(problem, square, comm=MPI.COMM_WORLD, **options).notes
    notes = tuple(note for note in notes if not note.startswith("Linear solver"))
    assert any(expected in note for note in notes) if expected else not notes, (expected, notes)
    assert len(set(MPI.COMM_WORLD.allgather(notes))) == 1, notes

# Two insulated bodies keep their means, 0.5 and 2.5.
cells = np.vstack([square.cells, square.cells + len(square.points)])
bodies = wf.Mesh(np.vstack([square.points, square.points + 2]), cells)
options = RUN | {"t_span": (0, 1e10), "comm": MPI.COMM_WORLD}
settled = wf.solve(wf.Problem(heat, a, time=t, initial=x), bodies, **options)
assert settled.error(sp.Piecewise((0.5, x < 1.5), (2.5, True))) < 1e-9
if MPI.COMM_WORLD.rank == 0:
    print("All agree.")
