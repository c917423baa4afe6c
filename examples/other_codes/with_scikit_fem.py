"""Verifying a solver in scikit-fem: convection and diffusion, with a Robin condition."""

import numpy as np
import skfem
import sympy as sp
from skfem.helpers import dot, grad

import weakform as wf

x, y = sp.symbols("x y")
u, omega = sp.Function("u")(x, y), wf.Domain(x, y)
problem = wf.Problem(
    sp.Eq(-omega.div((1 + x) * omega.grad(u)) + 2 * u.diff(y) + u, 0),
    u,
    boundary={"left": sp.Eq(u, 0), "top": sp.Eq((1 + x) * omega.dn(u) + 3 * u, 0)},
)


def solver(case, mesh, velocity=2.0, transfer=3.0):
    data = case.functions
    grid = skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy()).with_defaults()
    cells = skfem.Basis(grid, skfem.ElementTriP2())
    top, others = cells.boundary("top"), cells.boundary(["right", "bottom"])

    @skfem.BilinearForm
    def operator(u, v, w):
        return (1 + w.x[0]) * dot(grad(u), grad(v)) + (velocity * grad(u)[1] + u) * v

    matrix = operator.assemble(cells)
    matrix += skfem.BilinearForm(lambda u, v, w: transfer * u * v).assemble(top)
    load = skfem.LinearForm(lambda v, w: data.source(*w.x) * v).assemble(cells)
    load += skfem.LinearForm(lambda v, w: data.boundary_top(*w.x, *w.n) * v).assemble(top)
    load += skfem.LinearForm(lambda v, w: data.boundary_rest(*w.x, *w.n) * v).assemble(others)
    values = data.boundary_left(*cells.doflocs)
    values = skfem.solve(*skfem.condense(matrix, load, x=values, D=cells.get_dofs("left")))
    return lambda x, y: cells.interpolator(values)(np.array([x, y]))


def with_a_bug(case, mesh):
    return solver(case, mesh, velocity=-2.0)


if __name__ == "__main__":
    for code in (solver, with_a_bug):
        print(wf.verify(problem, code=code, degree=2), end="\n\n")
