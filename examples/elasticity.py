"""An elastic block, clamped on the left, sliding on the bottom and pulled on the right."""

import sympy as sp

import weakform as wf

x, y, z, lam, mu, pull = sp.symbols("x y z lambda mu pull")
u = sp.Matrix([sp.Function(f"u_{axis}")(x, y, z) for axis in "123"])
omega = wf.Domain(x, y, z)

strain = (omega.grad(u) + omega.grad(u).T) / 2
stress = 2 * mu * strain + lam * strain.trace() * sp.eye(3)
problem = wf.Problem(
    -omega.div(stress),
    u,
    boundary={
        "left": sp.Eq(u, sp.zeros(3, 1)),
        "bottom": sp.Eq(u[1], 0),
        "right": sp.Eq(stress * omega.normal, sp.Matrix([pull, 0, 0])),
    },
    parameters={lam: 1.25, mu: 1, pull: 0.1},
)
mesh = wf.mesh.box((0, 1), (0, 1), (0, 1), 2, 2, 2)
degree = 2

if __name__ == "__main__":
    solution = wf.solve(problem, mesh.refine(), degree=degree)
    print("Displacement of the far corner:", solution(1, 1, 1).round(5))
    solution.write("elasticity.vtu")
