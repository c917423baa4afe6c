"""A heated plate, held at zero on the left and cooled on the right."""

import sympy as sp

import weakform as wf

x, y, t, mu = sp.symbols("x y t mu")
u = sp.Function("u")(x, y, t)
omega = wf.Domain(x, y)

problem = wf.Problem(
    sp.Eq(u.diff(t), omega.div(mu * omega.grad(u)) + 1),
    u,
    time=t,
    boundary={"left": sp.Eq(u, 0), "right": sp.Eq(omega.dn(u), -u)},
    initial=sp.sin(sp.pi * x),
    parameters={mu: 0.01},
)
mesh = wf.mesh.rectangle((0, 1), (0, 1), 4, 4)
t_span = (0, 1)
degree = 2

if __name__ == "__main__":
    solution = wf.solve(problem, mesh.refine(3), {mu: 0.1}, degree=degree, t_span=t_span)
    print(f"u(0.5, 0.5) = {solution(0.5, 0.5):.6f} after {len(solution.times) - 1} steps")
