"""The modes of a circular drum. The eigenvalues are the squares of zeros of Bessel functions."""

import sympy as sp

import weakform as wf

x, y, lam = sp.symbols("x y lambda")
u, omega = sp.Function("u")(x, y), wf.Domain(x, y)
problem = wf.Problem(sp.Eq(-omega.laplacian(u), lam * u), u, boundary=sp.Eq(u, 0), eigenvalue=lam)
mesh, degree, count = wf.mesh.disk(24, curved=True), 2, 6

if __name__ == "__main__":
    modes = wf.solve(problem, mesh, degree=degree, count=count)
    print(modes)
    modes.mode(3).plot(cmap="RdBu_r", levels=9).figure.savefig("drum.png", dpi=90)
