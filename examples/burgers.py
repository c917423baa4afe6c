"""A travelling front of the viscous Burgers equation."""

import sympy as sp

import weakform as wf

x, t, nu = sp.symbols("x t nu")
u = sp.Function("u")(x, t)

exact = (1 - sp.tanh((x - t / 2) / (4 * nu))) / 2
problem = wf.Problem(
    sp.Eq(u.diff(t) + u * u.diff(x), nu * u.diff(x, 2)),
    u,
    time=t,
    boundary=sp.Eq(u, exact),
    initial=exact,
    parameters={nu: 0.1},
)
mesh = wf.mesh.interval(-1, 2, 16)
t_span = (0, 1)
degree = 2

if __name__ == "__main__":
    print(wf.verify(problem, exact, degree=degree, mesh=mesh))
