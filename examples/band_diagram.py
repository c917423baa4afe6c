"""The energy bands of a square lattice. One module serves every wave vector."""

import numpy as np
import sympy as sp

import weakform as wf

x, y, k_x, k_y, E = sp.symbols("x y k_x k_y E")
psi, omega = sp.Function("psi")(x, y), wf.Domain(x, y)
potential = 2 * sp.cos(2 * x) + 2 * sp.cos(2 * y)
bloch = {
    "left": sp.Eq(psi.subs(x, x + sp.pi), sp.exp(sp.I * k_x * sp.pi) * psi),
    "bottom": sp.Eq(psi.subs(y, y + sp.pi), sp.exp(sp.I * k_y * sp.pi) * psi),
}
problem = wf.Problem(
    sp.Eq(-omega.laplacian(psi) + potential * psi, E * psi),
    psi,
    boundary=bloch,
    eigenvalue=E,
    parameters={k_x: 0, k_y: 0},
)
mesh, degree = wf.mesh.rectangle((0, np.pi), (0, np.pi), 16, 16), 2
corners = {"Γ": (0, 0), "X": (1, 0), "M": (1, 1)}


def bands(path):
    solver = wf.generate(problem, mesh.cell, degree)
    return np.array([solver.solve(mesh, {k_x: a, k_y: b}, near=-4).eigenvalues for a, b in path])


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    names = ["Γ", "X", "M", "Γ"]
    legs = (np.linspace(corners[a], corners[b], 12, False) for a, b in zip(names, names[1:]))
    energies = bands([*np.vstack(list(legs)), corners["Γ"]])
    print(f"The first gap runs from {energies[:, 0].max():.3f} to {energies[:, 1].min():.3f}")
    plt.plot(energies, color="C0")
    plt.xticks(range(0, 37, 12), names)
    plt.ylabel("E")
    plt.savefig("band_diagram.png", dpi=90)
