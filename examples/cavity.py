"""Maxwell's modes in an L-shaped cavity. The first is unbounded at the inner corner."""

import sympy as sp

import weakform as wf

x, y, lam = sp.symbols("x y lambda")
E = sp.Matrix([sp.Function(name)(x, y) for name in ("E_x", "E_y")])
omega = wf.Domain(x, y)
conductor = sp.Eq(E[0] * omega.normal[1] - E[1] * omega.normal[0], 0)
problem = wf.Problem(
    sp.Eq(omega.curl(omega.curl(E)), lam * E), E, boundary=conductor, eigenvalue=lam
)
mesh, element, count = wf.mesh.lshape(32), "NED2", 5

if __name__ == "__main__":
    modes = wf.solve(problem, mesh, element=element, count=count)
    print(modes)
    modes.mode(1).plot(arrows=True).figure.savefig("cavity.png", dpi=90)
