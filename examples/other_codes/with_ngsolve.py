"""Verifying a solver in NGSolve: a steel plate that radiates on one side, in SI units."""

import ngsolve
import sympy as sp
from netgen.meshing import Element1D, Mesh

import weakform as wf

x, y = sp.symbols("x y")
T, omega = sp.Function("T")(x, y), wf.Domain(x, y)
conductivity, sigma = 50.0, 5.67e-8
problem = wf.Problem(
    sp.Eq(-omega.div(conductivity * omega.grad(T)), 0),
    T,
    boundary={
        ("left", "bottom", "top"): sp.Eq(T, 0),
        "right": sp.Eq(conductivity * omega.dn(T) + sigma * T**4, 0),
    },
)


def converted(mesh):
    grid = Mesh(dim=2)
    grid.AddPoints(mesh.points.copy())
    grid.AddElements(2, grid.AddRegion("plate", dim=2), mesh.cells.copy(), base=0)
    for name in mesh.boundaries:
        index = grid.AddRegion(name, dim=1)
        for ends in mesh.boundaries[name].tolist():
            grid.Add(Element1D([end + 1 for end in ends], index=index))
    return ngsolve.Mesh(grid)


def coefficient(expression):
    """On the right side, where the only condition with a normal is, that is (1, 0)."""
    expression = expression.subs(zip(omega.normal, (1, 0)))
    return sp.lambdify((x, y), expression, ngsolve)(ngsolve.x, ngsolve.y)


def solver(case, mesh, emissivity=1.0):
    grid, right = converted(mesh), ngsolve.ds("right", bonus_intorder=4)
    space = ngsolve.H1(grid, order=2, dirichlet="left|bottom|top")
    trial, test = space.TnT()
    form = ngsolve.BilinearForm(space)
    form += conductivity * ngsolve.grad(trial) * ngsolve.grad(test) * ngsolve.dx
    form += -coefficient(case.source) * test * ngsolve.dx(bonus_intorder=2)
    form += (emissivity * sigma * trial**4 - coefficient(case.boundary["right"])) * test * right
    solution = ngsolve.GridFunction(space)
    solution.Set(coefficient(case.boundary["left"]), ngsolve.BND, bonus_intorder=2)
    ngsolve.solvers.Newton(form, solution, maxerr=1e-7, printing=False)
    return solution.vec.FV().NumPy()[: len(mesh.points)].copy()


def with_a_bug(case, mesh):
    return solver(case, mesh, emissivity=0.9)


if __name__ == "__main__":
    for code in (solver, with_a_bug):
        print(wf.verify(problem, code=code, degree=2), end="\n\n")
