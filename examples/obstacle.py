"""A string that sags onto a flat floor, and touches it for |x| <= 1/3."""

import sympy as sp

import weakform as wf

x = sp.Symbol("x")
u = sp.Function("u")(x)

third = sp.Rational(1, 3)
exact = sp.Piecewise(((x - third) ** 2, x > third), ((x + third) ** 2, x < -third), (0, True))
problem = wf.Problem(sp.Eq(-u.diff(x, 2), -2), u, boundary=sp.Eq(u, exact), lower=0)
mesh = wf.mesh.interval(-1, 1, 8)

if __name__ == "__main__":
    solution = wf.solve(problem, mesh.refine(5))
    touching = solution.space.points[solution.contact]
    print(f"Contact from {touching.min():.3f} to {touching.max():.3f}")
    print(wf.verify(problem, exact, mesh=mesh))
