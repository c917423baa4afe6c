"""Repeated assembly with discontinuous and vector elements, beside NGSolve's on two threads."""

import ngsolve as ng
import numpy as np
import sympy as sp
from measuring import best, jittered, ms, require_equal, row, table
from ngsolve_meshes import ngsolve_mesh

import weakform as wf

PENALTY = 1000.0
ROWS = [
    ("interior penalty", 1, (300, 300)),
    ("interior penalty", 2, (200, 200)),
    ("interior penalty", 1, (24, 24, 24)),
    ("interior penalty", 2, (15, 15, 15)),
    ("mixed Poisson", 1, (400, 400)),
    ("mixed Poisson", 2, (250, 250)),
    ("mixed Poisson", 1, (36, 36, 36)),
    ("mixed Poisson", 2, (22, 22, 22)),
    ("curl-curl", 1, (400, 400)),
    ("curl-curl", 1, (36, 36, 36)),
    ("curl-curl", 2, (22, 22, 22)),
]


def _probes(x, degree):
    """A scalar that no space holds, and a vector that all of this degree do."""
    vector = [1 + (degree - 1) * x[k - 1] + k for k in range(len(x))]
    return x[0] ** 3 * x[1] + x[-1] ** 4, vector


def ours(name, mesh, degree):
    """The form, its spaces and a vector of values."""
    x = sp.symbols("x y z")[: mesh.dim]
    omega, (u, v), (scalar, vector) = (
        wf.Domain(*x),
        (sp.Function(f)(*x) for f in "uv"),
        _probes(x, degree),
    )
    w, s = (sp.Matrix([sp.Function(f"{f}{k}")(*x) for k in range(mesh.dim)]) for f in "ws")
    if name == "interior penalty":
        jump, mean, dn, space = omega.jump, omega.average, omega.dn, wf.Space(mesh, f"DG{degree}")
        inner = PENALTY * jump(u) * jump(v) - mean(dn(u)) * jump(v) - mean(dn(v)) * jump(u)
        form = wf.inner(omega.grad(u), omega.grad(v)) * omega.dx + inner * omega.dS
        form += (PENALTY * u * v - dn(u) * v - dn(v) * u) * omega.ds
        return wf.Form(form, trial=u, test=v), space, space.project(scalar).values
    if name == "curl-curl":
        form, space = (
            wf.inner(omega.curl(w), omega.curl(s)) + w.dot(s),
            wf.Space(mesh, f"NED{degree}"),
        )
        return wf.Form(form * omega.dx, trial=w, test=s), space, space.interpolate(vector).values
    spaces = [wf.Space(mesh, f"RT{degree}"), wf.Space(mesh, f"DG{degree - 1}")]
    form = (w.dot(s) + u * omega.div(s) + v * omega.div(w)) * omega.dx
    values = spaces[0].interpolate(vector).values, spaces[1].project(scalar).values
    return wf.Form(form, trial=[w, u], test=[s, v]), spaces, np.concatenate(values)


def theirs(name, mesh, degree):
    """The ways to write the form, and the same function."""
    scalar, vector = _probes((ng.x, ng.y, ng.z)[: mesh.dim], degree)
    if name == "interior penalty":
        space, n = ng.L2(mesh, order=degree, dgjumps=True), ng.specialcf.normal(mesh.dim)
        (u, v), field = space.TnT(), ng.GridFunction(space)
        field.Set(scalar, bonus_intorder=4)
        ju, jv = (f - f.Other() for f in (u, v))
        mu, mv = (0.5 * n * (ng.grad(f) + ng.grad(f.Other())) for f in (u, v))
        outer = PENALTY * u * v - n * ng.grad(u) * v - n * ng.grad(v) * u
        form = ng.grad(u) * ng.grad(v) * ng.dx + outer * ng.ds(skeleton=True)
        inner = PENALTY * ju * jv - mu * jv - mv * ju
        return [form + each * ng.dx(skeleton=True) for each in (inner, inner.Compile())], field
    if name == "curl-curl":
        space = ng.HCurl(mesh, order=degree - (degree == 1), type1=True)
        (w, s), field = space.TnT(), ng.GridFunction(space)
        field.Set(ng.CF(tuple(vector)))
        parts = ng.curl(w) * ng.curl(s), w * s
    else:
        space = ng.HDiv(mesh, order=degree - 1, RT=True) * ng.L2(mesh, order=degree - 1)
        ((w, u), (s, v)), field = space.TnT(), ng.GridFunction(space)
        field.components[0].Set(ng.CF(tuple(vector)))
        field.components[1].Set(scalar, bonus_intorder=4)
        parts = w * s, u * ng.div(s) + v * ng.div(w)
    return [(parts[0] + parts[1]) * ng.dx, parts[0] * ng.dx + parts[1] * ng.dx], field


def elements():
    table("Other elements", "Form", "Degree", "Cells", "Unknowns", "Repeated", "× NGSolve")
    ng.SetNumThreads(2)
    ng.SetHeapSize(10**8)
    for name, degree, counts in ROWS:
        mesh = jittered(counts)
        form, spaces, values = ours(name, mesh, degree)
        wf.assemble(form, spaces, backend="c")
        own, matrix = best(lambda form=form, spaces=spaces: wf.assemble(form, spaces, backend="c"))
        times = []
        with ng.TaskManager():
            forms, field = theirs(
                name, ngsolve_mesh(mesh.points, mesh.cells, mesh.boundaries), degree
            )
            require_equal("NGSolve's count of unknowns", len(values), field.space.ndof)
            for each, symmetric in ((each, flag) for each in forms for flag in (False, True)):
                peer = ng.BilinearForm(each, symmetric=symmetric).Assemble()
                times.append(best(peer.Assemble, 3, 1.0)[0])
                energy = ng.InnerProduct((peer.mat * field.vec).Evaluate(), field.vec)
                require_equal("NGSolve", values @ matrix @ values, energy, 1e-6)
        cells = f"{len(mesh.cells):,} {'triangles' if mesh.dim == 2 else 'tetrahedra'}"
        row(name, degree, cells, f"{len(values):,}", ms(own), f"{min(times) / own:.1f}")
