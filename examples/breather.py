"""A breather of the sine-Gordon equation, by steps that conserve its energy."""

import sympy as sp

import weakform as wf

x, t = sp.symbols("x t")
u, omega = sp.Function("u")(x, t), wf.Domain(x)
frequency, decay = sp.Rational(3, 5), sp.Rational(4, 5)
exact = 4 * sp.atan(decay * sp.cos(frequency * t) / (frequency * sp.cosh(decay * x)))
problem = wf.Problem(u.diff(t, 2) - u.diff(x, 2) + sp.sin(u), u, time=t, initial=exact)
mesh, degree = wf.mesh.interval(-20, 20, 200), 2
t_span, steps, scheme = (0, 20), 400, wf.EnergyConserving()
quantities = {"energy": (u.diff(t) ** 2 / 2 + u.diff(x) ** 2 / 2 + 1 - sp.cos(u)) * omega.dx}

if __name__ == "__main__":
    solution = wf.solve(problem, mesh, degree=degree, t_span=t_span, steps=steps, scheme=scheme)
    print([solution.at(time).integrate(quantities["energy"]) for time in t_span])
    solution.plot(over_time=True).figure.savefig("breather.png", dpi=90)
