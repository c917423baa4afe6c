"""A square Kirchhoff plate under a uniform load: two sides are simply supported, two are free."""

import sympy as sp

import weakform as wf

x, y, nu = sp.symbols("x y nu")
w, omega = sp.Function("w")(x, y), wf.Domain(x, y)
curvature = omega.grad(omega.grad(w))
moment = (1 - nu) * curvature + nu * curvature.trace() * sp.eye(2)
problem = wf.Problem(
    sp.Eq(omega.div(omega.div(moment)), 1),
    w,
    boundary={("left", "right"): sp.Eq(w, 0)},
    parameters={nu: 0.3},
)
mesh, degree = wf.mesh.rectangle((0, 1), (0, 1), 16, 16), 3

if __name__ == "__main__":
    plate = wf.solve(problem, mesh, degree=degree)
    print(f"It sinks by {plate(0.5, 0.5):.5f} at the centre, and {plate(0.5, 0):.5f} at the edge")
    plate.plot(levels=10).figure.savefig("plate.png", dpi=90)
