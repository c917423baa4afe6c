"""The same matrices in NGSolve, scikit-fem and DOLFINx.

Each peer gives `setup()`, which numbers the unknowns and returns a function that assembles, and
`energy(matrix)`, the value of the form on a test polynomial, by which results are compared.
"""

import numpy as np
import skfem
from ngsolve_meshes import ngsolve_mesh
from skfem.helpers import ddot, div, dot, sym_grad


def probe(x, degree, component=0):
    return 1 + x[component] ** degree + x[1] / 2


class NGSolve:
    def __init__(self, form, mesh, degree):
        self.form, self.mesh, self.degree = form, ngsolve_mesh(mesh.points, mesh.cells, {}), degree

    def setup(self):
        import ngsolve as ng

        with ng.TaskManager():
            self.space = (ng.VectorH1 if self.form == "elasticity" else ng.H1)(
                self.mesh, order=self.degree
            )
        u, v = self.space.TnT()
        x, y, du, dv = ng.x, ng.y, ng.grad(u), ng.grad(v)
        if self.form == "elasticity":
            integrand = 2 * ng.InnerProduct(ng.Sym(du), ng.Sym(dv)) + ng.div(u) * ng.div(v)
        elif self.form == "Black-Scholes":
            spread = ng.CF((x * x, 0.3 * x * y, 0.3 * x * y, y * y), dims=(2, 2)).Compile()
            integrand = spread * du * dv + ng.CF((x, y)) * du * v + u * v
        elif self.form == "Jacobian":
            w = self._probe()
            integrand = (1 + w * w) * du * dv + 2 * w * u * ng.grad(w) * dv
        else:
            integrand = ng.exp(x * y) * du * dv if self.form == "exp(xy)" else du * dv
        bonus = {"exp(xy)": 2, "Black-Scholes": 2, "Jacobian": 4}.get(self.form, 0)
        matrix = ng.BilinearForm(integrand * ng.dx(bonus_intorder=bonus))

        def assemble():
            with ng.TaskManager():
                return matrix.Assemble().mat

        return assemble

    def _probe(self):
        import ngsolve as ng

        w, x = ng.GridFunction(self.space), (ng.x, ng.y, ng.z)
        w.Set(ng.CF(tuple(probe(x, self.degree, k) for k in range(w.dim))))
        return w

    def energy(self, matrix):
        w = self._probe().vec
        return w.InnerProduct((matrix * w).Evaluate())


SKFEM_FORMS = {
    "Laplace": lambda u, v, _: dot(u.grad, v.grad),
    "exp(xy)": lambda u, v, p: p.k * dot(u.grad, v.grad),
    "Black-Scholes": lambda u, v, p: (
        (a := p.x * u.grad).sum(axis=0) * (v + 0.3 * (b := p.x * v.grad).sum(axis=0))
        + 0.7 * dot(a, b)
        + u * v
    ),
    "Jacobian": lambda u, v, p: (
        (1 + p.w**2) * dot(u.grad, v.grad) + 2 * p.w * u * dot(p.w.grad, v.grad)
    ),
    "elasticity": lambda u, v, _: 2 * ddot(sym_grad(u), sym_grad(v)) + div(u) * div(v),
}


class ScikitFem:
    def __init__(self, form, mesh, degree):
        kind, cells = (
            {"triangle": "Tri", "tetrahedron": "Tet", "hexahedron": "Hex"}[mesh.cell],
            mesh.cells,
        )
        cells = cells[:, [0, 3, 1, 4, 2, 7, 5, 6]] if kind == "Hex" else cells
        self.mesh = getattr(skfem, f"Mesh{kind}")(mesh.points.T.copy(), cells.T.copy())
        self.element = getattr(skfem, f"Element{kind}{'P' * (kind != 'Hex')}{degree}")()
        self.form, self.degree = form, degree
        self.order = (
            5
            if kind == "Hex"
            else 2 * degree - 2 + {"exp(xy)": 2, "Black-Scholes": 2, "Jacobian": 4}.get(form, 0)
        )

    def setup(self):
        element = skfem.ElementVector(self.element) if self.form == "elasticity" else self.element
        self.basis = basis = skfem.Basis(self.mesh, element, intorder=max(self.order, 1))
        form = skfem.BilinearForm(SKFEM_FORMS[self.form])
        if self.form == "exp(xy)":
            return lambda: form.assemble(
                basis, k=np.exp(np.prod(basis.global_coordinates()[:2], axis=0))
            )
        return lambda: form.assemble(
            basis, **({"w": self._probe()} if self.form == "Jacobian" else {})
        )

    def _probe(self):
        x, count = self.basis.doflocs, self.mesh.dim() if self.form == "elasticity" else 1
        return np.column_stack(
            [probe(x[:, k::count], self.degree, k) for k in range(count)]
        ).ravel()

    def energy(self, matrix):
        return self._probe() @ matrix @ self._probe()


class Dolfinx:
    """For the Laplace matrix on simplices, in one process."""

    def __init__(self, form, mesh, degree):
        import dolfinx
        import ufl
        from mpi4py import MPI

        if hasattr(ufl, "VectorElement"):
            geometry = ufl.VectorElement("Lagrange", mesh.cell, 1)
        else:
            import basix.ufl

            geometry = basix.ufl.element("Lagrange", mesh.cell, 1, shape=(mesh.dim,))
        self.mesh = dolfinx.mesh.create_mesh(
            MPI.COMM_SELF,
            cells=mesh.cells.astype(np.int64),
            x=mesh.points.copy(),
            **{"domain" if hasattr(ufl, "VectorElement") else "e": ufl.Mesh(geometry)},
        )
        self.degree = degree

    def setup(self):
        import ufl
        from dolfinx import fem
        from dolfinx.fem import petsc

        self.space = getattr(fem, "functionspace", fem.FunctionSpace)(
            self.mesh, ("Lagrange", self.degree)
        )
        gradients = (ufl.grad(f(self.space)) for f in (ufl.TrialFunction, ufl.TestFunction))
        form = fem.form(ufl.inner(*gradients) * ufl.dx)
        matrix = petsc.create_matrix(form)

        def assemble():
            matrix.zeroEntries()
            petsc.assemble_matrix(matrix, form)
            matrix.assemble()
            return matrix

        return assemble

    def energy(self, matrix):
        w, image = matrix.createVecs()
        w.array[:] = probe(self.space.tabulate_dof_coordinates().T, self.degree)
        matrix.mult(w, image)
        return w.dot(image)
