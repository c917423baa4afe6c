"""Laminar flow along a square duct, at a given flow rate. The pressure gradient is unknown."""

import sympy as sp

import weakform as wf

x, y, gradient, Q = sp.symbols("x y gradient Q")
w, omega = sp.Function("w")(x, y), wf.Domain(x, y)
problem = wf.Problem(
    [sp.Eq(-omega.laplacian(w), gradient), sp.Eq(w * omega.dx, Q)],
    [w, gradient],
    boundary=sp.Eq(w, 0),
    parameters={Q: 1},
)
mesh, degree = wf.mesh.rectangle((0, 1), (0, 1), 32, 32), 2

if __name__ == "__main__":
    flow = wf.solve(problem, mesh, degree=degree)
    print(f"f Re = {2 * flow[gradient]:.3f}")
