"""Black-Scholes with a manufactured solution, by the IMEX scheme of deal.II's step-78."""

import sympy as sp

import weakform as wf

S, tau = sp.symbols("S tau")
V, v = sp.Function("V")(S, tau), sp.Function("v")(S)
sigma, r = sp.Rational(1, 5), sp.Rational(1, 20)

exact = 6 - tau**2 - S**2
operator = sigma**2 * S**2 / 2 * exact.diff(S, 2) + r * S * exact.diff(S) - r * exact
source = sp.expand(exact.diff(tau) - operator)

implicit = (
    V.diff(tau) * v + sigma**2 * S**2 / 2 * V.diff(S) * v.diff(S) + 2 * r * V * v - source * v
)
explicit = r * S * V * v.diff(S) + sigma**2 * S * V.diff(S) * v
problem = wf.Problem(
    (implicit + wf.explicit(explicit)) * wf.Domain(S).dx,
    V,
    test=v,
    time=tau,
    boundary=sp.Eq(V, exact),
    initial=exact,
)
t_span = (0, 1)
steps = 5000
scheme = wf.Theta(0.5)


def errors(cells):
    """L2 and H1 by two Gauss points to a cell, and Linf from four samples, as published."""
    mesh = wf.mesh.interval(0, 1, cells)
    solution = wf.solve(problem, mesh, t_span=t_span, steps=steps, scheme=scheme)
    rules = {"L2": 2, "H1_semi": 2, "Linf": 4}
    return solution, [solution.error(exact, norm, points=n) for norm, n in rules.items()]


if __name__ == "__main__":
    for level in range(8):
        solution, row = errors(2**level)
        print(f"{2**level:4}", *(f"{error:.3e}" for error in row))
    solution.plot(over_time=True).figure.savefig("black_scholes_imex.png")
