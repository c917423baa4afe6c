"""Verifying finite differences: Crank-Nicolson for a rod, with a flux at its right end."""

import numpy as np
import sympy as sp
from scipy.linalg import solve_banded

import weakform as wf

x, t = sp.symbols("x t")
u = sp.Function("u")(x, t)
problem = wf.Problem(
    sp.Eq(u.diff(t) - u.diff(x, 2) + 2 * u, 0),
    u,
    time=t,
    initial=0,
    boundary={"left": sp.Eq(u, 0), "right": sp.Eq(u.diff(x), 0)},
)


def solver(case, mesh, mirrored=True):
    data, nodes = case.functions, np.sort(mesh.points[:, 0])
    h, times = nodes[1] - nodes[0], np.linspace(*case.t_span, len(nodes))
    step = times[1] - times[0]
    # The bands of -u_xx + 2u. Only a mirror point gives the flux to second order.
    bands = np.outer([-1, 2, -1], np.ones(len(nodes))) / h**2
    bands[1, -1], bands[2, -2] = np.array([1, -1]) * (1 + mirrored) / h**2
    bands[1] += 2

    def load(time):
        values = data.source(nodes, time)
        values[-1] += (1 + mirrored) * data.boundary_right(1.0, time, 1.0) / h
        return values

    def product(values):
        above, below = np.append((bands[0] * values)[1:], 0), np.append(0, (bands[2] * values)[:-1])
        return bands[1] * values + above + below

    matrix, values = step / 2 * bands + [[0], [1], [0]], data.exact(nodes, times[0])
    matrix[1, 0], matrix[0, 1] = 1, 0
    for old, new in zip(times, times[1:]):
        right = values + step / 2 * (load(old) + load(new) - product(values))
        right[0] = data.boundary_left(0.0, new)
        values = solve_banded((1, 1), matrix, right)
    return np.interp(mesh.points[:, 0], nodes, values)


def with_a_bug(case, mesh):
    return solver(case, mesh, mirrored=False)


if __name__ == "__main__":
    for code in (solver, with_a_bug):
        print(wf.verify(problem, code=code), end="\n\n")
