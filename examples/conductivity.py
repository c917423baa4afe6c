"""Recovering a field of conductivities from measured temperatures, by adjoint gradients."""

import numpy as np
import sympy as sp
from scipy.optimize import minimize

import weakform as wf

x, y = sp.symbols("x y")
T, s, measured = (sp.Function(name)(x, y) for name in ("T", "s", "measured"))
omega, mesh = wf.Domain(x, y), wf.mesh.rectangle((0, 1), (0, 1), 16, 16)
# The conductivity is exp(s), so it stays positive.
problem = wf.Problem(omega.div(sp.exp(s) * omega.grad(T)) + 10, T, boundary=sp.Eq(T, x))

truth = sp.exp(-20 * ((x - 0.35) ** 2 + (y - 0.6) ** 2))
finer = wf.solve(problem, mesh.refine(), {s: truth}, degree=2)
data = {measured: wf.Space(mesh, 2).interpolate(finer)}
misfit = 1e4 * ((T - measured) ** 2 + 1e-8 * wf.inner(omega.grad(s), omega.grad(s))) * omega.dx
space = wf.Space(mesh)


def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
    solution = wf.solve(problem, mesh, {s: wf.Field(space, values)}, degree=2)
    return solution.integrate(misfit, data), solution.sensitivity(misfit, data)["s"].values


def recovered() -> wf.Field:
    start, options = np.zeros(space.size), {"maxiter": 60}
    return wf.Field(
        space, minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x, "s"
    )


if __name__ == "__main__":
    found = recovered()
    print(f"Relative error in L2: {found.error(truth) / space.interpolate(0).error(truth):.1%}")
    found.plot(levels=[0.2, 0.4, 0.6, 0.8]).figure.savefig("conductivity.png", dpi=110)
