"""Black-Scholes, reduced to constant coefficients and to the heat equation by changes of
variables.
"""

import math

import sympy as sp

import weakform as wf

S, t, x, tau = sp.symbols("S t x tau")
K, T, sigma, r = sp.symbols("K T sigma r")
V, w = sp.Function("V")(S, t), sp.Function("w")(x, tau)
call = {K: 120, T: 0.5, sigma: 0.35, r: 0.02}


def black_scholes(payoff, left, right):
    equation = V.diff(t) + sigma**2 * S**2 / 2 * V.diff(S, 2) + r * S * V.diff(S) - r * V
    return wf.Problem(equation, V, time=t, boundary={"left": left, "right": right}, initial=payoff)


def to_heat(original):
    k = 2 * r / sigma**2
    scale = K * sp.exp(-(k - 1) * x / 2 - (k + 1) ** 2 * tau / 4)
    return original.change_variables(
        {S: K * sp.exp(x), t: T - 2 * tau / sigma**2, V: scale * w}, w, time=tau, parameters=call
    )


problem = to_heat(
    black_scholes(sp.Max(S - K, 0), sp.Eq(V, 0), sp.Eq(V, S - K * sp.exp(-r * (T - t))))
)
mesh = wf.mesh.interval(math.log(20 / 120), math.log(1500 / 120), 101)
t_span = (0, 0.35**2 * 0.5 / 2)
degree = 2

if __name__ == "__main__":
    print(problem.strong_form())
    solution = wf.solve(problem, mesh, degree=degree, t_span=t_span, steps=50)
    print(f"The call is worth {problem.original(solution)(120):.5f}")
