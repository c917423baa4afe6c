"""Poisson's equation on the unit square, with a known solution."""

import sympy as sp

import weakform as wf

x, y = sp.symbols("x y")
u = sp.Function("u")(x, y)
omega = wf.Domain(x, y)

exact = sp.sin(sp.pi * x) * sp.sin(sp.pi * y)
problem = wf.Problem(sp.Eq(-omega.laplacian(u), 2 * sp.pi**2 * exact), u, boundary=sp.Eq(u, 0))
mesh = wf.mesh.rectangle((0, 1), (0, 1), 8, 8)
degree = 2

if __name__ == "__main__":
    print(problem.weak_form())
    print(wf.verify(problem, exact, degree=degree))
