"""A population that spreads by jumps alone, as by seeds. Its front moves at the speed 8 / 3."""

import numpy as np
import sympy as sp

import weakform as wf

x, z, t = sp.symbols("x z t")
u, omega = sp.Function("u")(x, t), wf.Domain(x)
arriving = sp.Integral(u.subs(x, x + z) * sp.exp(-sp.Abs(z)) / 2, (z, -sp.oo, sp.oo))
problem = wf.Problem(
    sp.Eq(u.diff(t), arriving - u + u * (1 - u)),
    u,
    time=t,
    boundary={"left": sp.Eq(u, 1), "right": sp.Eq(u, 0)},
    initial=1 / (1 + sp.exp(x / 2)),
)
mesh, degree, t_span, steps = wf.mesh.interval(-30, 120, 150), 3, (0, 12), 48
quantities = {"population": u * omega.dx}

if __name__ == "__main__":
    solution = wf.solve(problem, mesh, degree=degree, t_span=t_span, steps=steps)
    print(np.diff([solution.at(time).integrate(quantities["population"]) for time in (11, 12)]))
    solution.plot(over_time=True).figure.savefig("dispersal.png", dpi=90)
