"""Creeping flow in a cavity with a moving lid, on Taylor-Hood elements."""

import sympy as sp

import weakform as wf

x, y, nu = sp.symbols("x y nu")
u = sp.Matrix([sp.Function(name)(x, y) for name in ("u_1", "u_2")])
p = sp.Function("p")(x, y)
omega = wf.Domain(x, y)

problem = wf.Problem(
    [-nu * omega.laplacian(u) + omega.grad(p), omega.div(u)],
    [u, p],
    boundary={
        "top": sp.Eq(u, sp.Matrix([16 * x**2 * (1 - x) ** 2, 0])),
        ("left", "right", "bottom"): sp.Eq(u, sp.zeros(2, 1)),
    },
    parameters={nu: 1},
)
mesh = wf.mesh.rectangle((0, 1), (0, 1), 4, 4)
degree = [2, 1]

if __name__ == "__main__":
    solution = wf.solve(problem, mesh.refine(2), degree=degree)
    print(solution)
    print("Velocity at the centre:", solution[u](0.5, 0.5).round(5))
