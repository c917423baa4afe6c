"""A band of dye enters a rotating flow, and keeps its sharp edges through half a turn."""

import sympy as sp

import weakform as wf

x, y = sp.symbols("x y")
u, omega = sp.Function("u")(x, y), wf.Domain(x, y)
band = sp.Piecewise((1, (x > sp.Rational(-3, 4)) & (x < sp.Rational(-1, 4))), (0, True))
inflow = {"bottom": sp.Eq(u, band), ("left", "top", "right"): sp.Eq(u, 0)}
problem = wf.Problem(sp.Eq(omega.div(sp.Matrix([y, -x]) * u), 0), u, boundary=inflow)
mesh, element = wf.mesh.rectangle((-1, 1), (0, 1), 96, 48), "DG1"
quantities = {"outflow": sp.Max(x, 0) * u * omega.ds("bottom")}

if __name__ == "__main__":
    dye = wf.solve(problem, mesh, element=element)
    print(f"{dye.integrate(quantities['outflow']):.6f} leaves, of the 0.25 that enters")
    dye.plot().figure.savefig("transport.png", dpi=90)
