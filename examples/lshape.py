"""Adaptive refinement at a re-entrant corner, where the gradient is infinite."""

import sympy as sp

import weakform as wf

x, y = sp.symbols("x y")
u = sp.Function("u")(x, y)

# The angle runs from 0 to 3π/2; its cut lies in the missing quarter.
angle = sp.atan2(-x - y, y - x) + 3 * sp.pi / 4
exact = (x**2 + y**2) ** sp.Rational(1, 3) * sp.sin(2 * angle / 3)
problem = wf.Problem(-wf.Domain(x, y).laplacian(u), u, boundary=sp.Eq(u, exact))
mesh = wf.mesh.lshape(2)

if __name__ == "__main__":
    solution = wf.adapt(problem, mesh, degree=2, max_unknowns=3000, exact=exact)
    print(solution.history)
    solution.space.mesh.plot().figure.savefig("lshape.png")
