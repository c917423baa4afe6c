"""The heat equation with the solution t x⁴, by implicit Euler (FreeFEM manual, Evolution
problems).
"""

import sympy as sp

import weakform as wf

x, y, t = sp.symbols("x y t")
u, f = sp.Function("u")(x, y, t), sp.Function("f")(x, y, t)
omega = wf.Domain(x, y)

exact = t * x**4
source = exact.diff(t) - exact.diff(x, 2) / 100
problem = wf.Problem(
    sp.Eq(u.diff(t) - omega.laplacian(u) / 100, f),
    u,
    time=t,
    boundary=sp.Eq(u, exact),
    initial=0,
    parameters={f: source},
)
mesh = wf.mesh.rectangle((0, 1), (0, 1), 16, 16)
t_span = (0, 3)
steps = 30
scheme = wf.Theta(1)

if __name__ == "__main__":
    solution = wf.solve(problem, mesh, t_span=t_span, steps=steps, scheme=scheme)
    for time in (0.1, 3):
        print(f"L2 error at t = {time}: {solution.at(time).error(exact):.6e}")
