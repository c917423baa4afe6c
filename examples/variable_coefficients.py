"""Diffusion, drift and reaction that vary in space, with a boundary value that moves.

The θ-scheme has order 2 in time at θ = 1/2, and order 1 otherwise (Hilber et al., Computational
Methods for Quantitative Finance, chapter 3).
"""

import sympy as sp

import weakform as wf

x, t = sp.symbols("x t")
u, v = sp.Function("u")(x, t), sp.Function("v")(x)
alpha, beta, gamma = 1 + x**2, sp.cos(x), 1 + x

problem = wf.Problem(
    (u.diff(t) * v + alpha * u.diff(x) * v.diff(x) + beta * u.diff(x) * v + gamma * u * v)
    * wf.Domain(x).dx,
    u,
    test=v,
    time=t,
    boundary=sp.Eq(u, sp.cos(t)),
    initial=1,
)
mesh = wf.mesh.interval([0, 0.15, 0.5, 0.7, 1])
t_span = (0, 1)
scheme = wf.Theta(0.5)

if __name__ == "__main__":
    print(wf.verify(problem, mesh=mesh, scheme=scheme))
