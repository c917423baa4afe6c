"""Bratu's equation, which has solutions only up to λ = 3.5138."""

import sympy as sp

import weakform as wf

x, lam = sp.symbols("x lambda")
u = sp.Function("u")(x)

problem = wf.Problem(
    sp.Eq(-u.diff(x, 2), lam * sp.exp(u)), u, boundary=sp.Eq(u, 0), parameters={lam: 1}
)
mesh = wf.mesh.interval(0, 1, 8)
degree = 2

if __name__ == "__main__":
    solver = wf.generate(problem, "interval", degree)
    solution = solver.solve(mesh.refine(2), {lam: 3.5})
    print(f"u(1/2) = {solution(0.5):.6f}; residuals", *(f"{r:.0e}" for r in solution.residuals))
    try:
        solver.solve(mesh.refine(2), {lam: 4}, continuation={lam: 0})
    except wf.ConvergenceError as error:
        print(error)
