"""A plane wave scattered by a soft cylinder, inside a perfectly matched layer. Needs gmsh."""

import gmsh
import sympy as sp

import weakform as wf

gmsh.initialize(["", "-v", "0"])
shapes = gmsh.model.occ
air, layer = ([(2, shapes.addRectangle(-a, -a, 0, 2 * a, 2 * a))] for a in (3, 4))
shapes.cut(shapes.fragment(air, layer)[0], [(2, shapes.addDisk(0, 0, 0, 1, 1))])
shapes.synchronize()
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.1)
gmsh.model.mesh.generate(2)
gmsh.model.mesh.setOrder(2)
mesh = wf.mesh.read(gmsh.model)
gmsh.finalize()

x, y, k = sp.symbols("x y k")
mesh, degree = mesh.with_boundary("cylinder", x**2 + y**2 < 1.001), 2
u, omega = sp.Function("u")(x, y), wf.Domain(x, y)
# Beyond 3, each coordinate is stretched into the complex plane, where outgoing waves die away.
s_x, s_y = (1 + 20 * sp.I / k * sp.Max(sp.Abs(c) - 3, 0) ** 2 for c in (x, y))
flux = sp.diag(s_y / s_x, s_x / s_y) * omega.grad(u)
incident = sp.exp(sp.I * k * x)
problem = wf.Problem(
    omega.div(flux) + k**2 * s_x * s_y * u,
    u,
    boundary={"cylinder": sp.Eq(u, -incident)},
    parameters={k: 5},
)
fields = {"total": u + incident}

if __name__ == "__main__":
    scattered = wf.solve(problem, mesh, degree=degree)
    print(f"In the shadow, {scattered(2, 0):.4f}")
    total = scattered.derived(fields["total"], name="u")
    total.plot(cmap="RdBu_r").figure.savefig("scattering.png", dpi=90)
