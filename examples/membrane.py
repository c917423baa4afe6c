"""An elliptic membrane under outward pressure: the NAFEMS benchmark LE1. Needs gmsh."""

import math

import gmsh
import sympy as sp

import weakform as wf

gmsh.initialize(["", "-v", "0"])
shapes = gmsh.model.occ
outer, inner = ([(2, shapes.addDisk(0, 0, 0, *axes))] for axes in ((3.25, 2.75), (2, 1)))
shapes.intersect(shapes.cut(outer, inner)[0], [(2, shapes.addRectangle(0, 0, 0, 4, 4))])
shapes.synchronize()
gmsh.model.mesh.setSizeCallback(lambda *at: 0.01 + math.dist(at[2:4], (2, 0)) / 15)
gmsh.model.mesh.generate(2)
gmsh.model.mesh.setOrder(2)
mesh = wf.mesh.read(gmsh.model)
gmsh.finalize()

x, y, E, nu, pull = sp.symbols("x y E nu pull")
mesh = mesh.with_boundary("x axis", y < 1e-9).with_boundary("y axis", x < 1e-9)
mesh = mesh.with_boundary("rim", (x / 3.25) ** 2 + (y / 2.75) ** 2 > 0.999)
u, omega, degree = sp.Matrix([sp.Function(f"u_{i}")(x, y) for i in "12"]), wf.Domain(x, y), 2
strain = (omega.grad(u) + omega.grad(u).T) / 2
stress = E / (1 - nu**2) * ((1 - nu) * strain + nu * strain.trace() * sp.eye(2))
loaded = sp.Eq(stress * omega.normal, pull * omega.normal)
problem = wf.Problem(
    omega.div(stress),
    u,
    boundary={"x axis": sp.Eq(u[1], 0), "y axis": sp.Eq(u[0], 0), "rim": loaded},
    parameters={E: 210e9, nu: 0.3, pull: 10e6},
)
quantities = {"strain energy": wf.inner(stress, strain) / 2 * omega.dx}
fields = {"stress": stress}

if __name__ == "__main__":
    solution = wf.solve(problem, mesh, degree=degree)
    hoop = solution.derived(stress[1, 1] / 1e6, name="sigma_yy")
    print(f"{hoop(2, 0):.2f} MPa; the supports take {solution.reaction(('x axis', 'y axis'))} N/m")
    hoop.plot(deformed=solution).figure.savefig("membrane.png", dpi=110)
