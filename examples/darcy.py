"""Darcy flow through a chequerboard of two rocks, in mixed form: each cell balances its water."""

import sympy as sp

import weakform as wf

x, y = sp.symbols("x y")
w = sp.Matrix([sp.Function(name)(x, y) for name in ("w_x", "w_y")])
p, omega = sp.Function("p")(x, y), wf.Domain(x, y)
permeability = sp.Piecewise((4, x * y > 0), (1, True))
problem = wf.Problem(
    [sp.Eq(w, -permeability * omega.grad(p)), sp.Eq(omega.div(w), 0)],
    [w, p],
    boundary={"left": sp.Eq(p, 1), "right": sp.Eq(p, 0)},
)
mesh, element = wf.mesh.rectangle((-1, 1), (-1, 1), 64, 64), ["RT2", "DG1"]
quantities = {"outflow": w.dot(omega.normal) * omega.ds("right")}

if __name__ == "__main__":
    flow = wf.solve(problem, mesh, element=element)
    print(f"The effective permeability is {flow.integrate(quantities['outflow']):.3f}")
    flow[w].plot(streamlines=True).figure.savefig("darcy.png", dpi=90)
