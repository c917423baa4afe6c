"""Steady flow past a cylinder at Re = 20: Schäfer and Turek's benchmark 2D-1. Needs gmsh."""

import math

import gmsh
import sympy as sp

import weakform as wf

gmsh.initialize(["", "-v", "0"])
shapes = gmsh.model.occ
channel, disk = shapes.addRectangle(0, 0, 0, 2.2, 0.41), shapes.addDisk(0.2, 0.2, 0, 0.05, 0.05)
shapes.cut([(2, channel)], [(2, disk)])
shapes.synchronize()
gmsh.model.mesh.setSizeCallback(lambda *at: min(0.01, math.dist(at[2:4], (0.2, 0.2)) / 20))
gmsh.model.mesh.generate(2)
gmsh.model.mesh.setOrder(2)
mesh = wf.mesh.read(gmsh.model)
gmsh.finalize()

x, y, nu = sp.symbols("x y nu")
mesh = mesh.with_boundary("inlet", x < 1e-9).with_boundary("walls", abs(y - 0.205) > 0.2049)
mesh = mesh.with_boundary("cylinder", (x - 0.2) ** 2 + (y - 0.2) ** 2 < 0.06**2)
u, p = sp.Matrix([sp.Function(f"u_{i}")(x, y) for i in "12"]), sp.Function("p")(x, y)
omega, degree, inflow = wf.Domain(x, y), [2, 1], sp.Matrix([1.2 * y * (0.41 - y) / 0.41**2, 0])
problem = wf.Problem(
    [omega.grad(u) * u - nu * omega.laplacian(u) + omega.grad(p), omega.div(u)],
    [u, p],
    boundary={"inlet": sp.Eq(u, inflow), ("walls", "cylinder"): sp.Eq(u, sp.zeros(2, 1))},
    parameters={nu: 0.001},
)
quantities = {
    "drag and lift": lambda flow: -500 * flow.reaction("cylinder"),
    "pressure drop": lambda flow: flow[p](0.15, 0.2) - flow[p](0.25, 0.2),
}
fields = {"vorticity": u[1].diff(x) - u[0].diff(y)}

if __name__ == "__main__":
    flow = wf.solve(problem, mesh, degree=degree)
    print({name: quantity(flow) for name, quantity in quantities.items()})
    flow[u].plot(streamlines=True).figure.savefig("cylinder.png", dpi=150, bbox_inches="tight")
