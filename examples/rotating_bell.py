"""A bell carried once around the unit disk, along characteristics (FreeFEM manual)."""

import sympy as sp

import weakform as wf

x, y, t = sp.symbols("x y t")
u = sp.Function("u")(x, y, t)

problem = wf.Problem(
    u.diff(t) - y * u.diff(x) + x * u.diff(y),
    u,
    time=t,
    initial=sp.exp(-10 * ((x - 0.3) ** 2 + (y - 0.3) ** 2)),
)
mesh = wf.mesh.disk(12)
t_span = (0, 37 * 0.17)
steps = 37
scheme = wf.Characteristics()

if __name__ == "__main__":
    for degree in (1, 2):
        solution = wf.solve(problem, mesh, degree=degree, t_span=t_span, steps=steps, scheme=scheme)
        print(f"Degree {degree}: the peak is {solution.values.max():.3f}")
