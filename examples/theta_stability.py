"""Which θ are stable for a reaction-diffusion equation (FreeFEM manual, Evolution problems)."""

import numpy as np
import sympy as sp

import weakform as wf

x, y, t = sp.symbols("x y t")
u = sp.Function("u")(x, y, t)

exact = t * x**2 * (1 - x) ** 2
source = exact.diff(t) - exact.diff(x, 2) + exact
problem = wf.Problem(
    sp.Eq(u.diff(t) - wf.Domain(x, y).laplacian(u) + u, source), u, time=t, initial=0
)
mesh = wf.mesh.rectangle((0, 1), (0, 1), 12, 12)
t_span = (0, 3)
steps = 30


def relative_error(theta):
    solution = wf.solve(problem, mesh, t_span=t_span, steps=steps, scheme=wf.Theta(theta))
    nodal = solution.space.interpolate(exact, {t: 3}).values
    return np.abs(solution.values - nodal).max() / nodal.max()


if __name__ == "__main__":
    for theta in (1, 0.5, 0.49):
        try:
            print(f"θ = {theta}: {relative_error(theta):.5e}")
        except wf.WeakformError as error:
            print(error)
