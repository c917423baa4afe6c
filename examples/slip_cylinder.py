"""Stokes flow round a cylinder on which the fluid slips, inside a wall that moves. Needs gmsh."""

import gmsh
import sympy as sp

import weakform as wf

gmsh.initialize(["", "-v", "0"])
shapes = gmsh.model.occ
shapes.cut(*([(2, shapes.addDisk(0, 0, 0, radius, radius))] for radius in (3, 1)))
shapes.synchronize()
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.15)
gmsh.model.mesh.generate(2)
gmsh.model.mesh.setOrder(2)
mesh = wf.mesh.read(gmsh.model)
gmsh.finalize()

x, y = sp.symbols("x y")
mesh = mesh.with_boundary("cylinder", x**2 + y**2 < 2).with_boundary("wall", x**2 + y**2 > 2)
w, p = sp.Matrix([sp.Function(f"w_{i}")(x, y) for i in "12"]), sp.Function("p")(x, y)
omega, degree = wf.Domain(x, y), [2, 1]
stress = omega.grad(w) + omega.grad(w).T - p * sp.eye(2)
problem = wf.Problem(
    [omega.div(stress), omega.div(w)],
    [w, p],
    boundary={"cylinder": sp.Eq(w.dot(omega.normal), 0), "wall": sp.Eq(w, sp.Matrix([1, 0]))},
)
quantities = {"drag": lambda flow: -flow.reaction("cylinder")[0]}

if __name__ == "__main__":
    flow = wf.solve(problem, mesh, degree=degree)
    print(f"The drag is {quantities['drag'](flow):.4f}")
    flow[w].plot(streamlines=True).figure.savefig("slip_cylinder.png", dpi=90)
