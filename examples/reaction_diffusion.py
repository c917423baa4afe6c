"""Two species that diffuse and react, in the Brusselator model."""

import sympy as sp

import weakform as wf

x, y, t, a, b = sp.symbols("x y t a b")
u, w = (sp.Function(name)(x, y, t) for name in "uw")
omega = wf.Domain(x, y)

problem = wf.Problem(
    [
        sp.Eq(u.diff(t), omega.laplacian(u) / 10 + a - (b + 1) * u + u**2 * w),
        sp.Eq(w.diff(t), omega.laplacian(w) / 2 + b * u - u**2 * w),
    ],
    [u, w],
    time=t,
    initial=[1 + sp.cos(sp.pi * x) * sp.cos(sp.pi * y) / 4, 2],
    parameters={a: 1, b: 2},
)
mesh = wf.mesh.rectangle((0, 1), (0, 1), 4, 4)
t_span = (0, 1)

if __name__ == "__main__":
    solution = wf.solve(problem, mesh.refine(2), t_span=t_span, steps=10)
    print(f"At the corner, u = {solution[u](0, 0):.5f} and w = {solution[w](0, 0):.5f}")
