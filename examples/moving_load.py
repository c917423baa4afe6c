"""A force that runs along a taut string, at half the speed of its waves."""

import sympy as sp

import weakform as wf

x, t, speed = sp.symbols("x t speed")
u = sp.Function("u")(x, t)
problem = wf.Problem(
    sp.Eq(u.diff(t, 2) - u.diff(x, 2), sp.DiracDelta(x - speed * t)),
    u,
    time=t,
    boundary=sp.Eq(u, 0),
    initial=0,
    parameters={speed: 0.5},
)
mesh, t_span, scheme = wf.mesh.interval(0, 1, 400), (0, 0.8), wf.Leapfrog()

if __name__ == "__main__":
    solution = wf.solve(problem, mesh, t_span=t_span, scheme=scheme)
    print(f"Behind the force, {solution(0.2):.2f}; ahead of it, {solution(0.6):.2f}")
    solution.plot(over_time=True).figure.savefig("moving_load.png", dpi=90)
