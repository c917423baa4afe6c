"""From a mesh to a solution, steady and in time; and what comes before: generating and meshing."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
import sympy as sp
from measuring import best, grid, ms, require_equal, row, table, unstructured

import weakform as wf
from weakform.mesh.mesh import topology_of

ROOT = Path(__file__).parents[1]


def skfem_loop(basis, mass, implicit, explicit, source, boundary, initial, steps):
    """Crank-Nicolson over unit time: one factorisation, and one assembly of the load to a step."""
    from scipy.sparse.linalg import splu

    fixed = basis.get_dofs().all()
    free, k = basis.complement_dofs(fixed), 1 / steps
    left, right = (
        (mass + k / 2 * implicit).tocsr()[free],
        (mass - k / 2 * implicit - k * explicit).tocsr()[free],
    )
    factors = splu(left[:, free].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    coupling, x, rim = (
        left[:, fixed],
        np.asarray(basis.global_coordinates()),
        basis.doflocs[:, fixed],
    )
    form = peers.skfem.LinearForm(lambda v, p: p.f * v)
    u, before = initial(basis.doflocs), form.assemble(basis, f=source(x, 0.0))[free]
    for n in range(1, steps + 1):
        load, values = form.assemble(basis, f=source(x, n * k))[free], boundary(rim, n * k)
        u[free] = factors.solve(right @ u + k / 2 * (before + load) - coupling @ values)
        u[fixed], before = values, load
    return u


def in_time():
    import runpy

    skfem = peers.skfem
    table("Time stepping beside a scikit-fem loop", "Problem", "Time", "scikit-fem", "Ratio")
    case, mesh = (
        runpy.run_path(str(ROOT / "examples" / "black_scholes_imex.py")),
        wf.mesh.interval(0, 1, 128),
    )

    def line_by_hand():
        basis = skfem.Basis(
            skfem.MeshLine(mesh.points[:, 0].copy()), skfem.ElementLineP1(), intorder=3
        )
        forms = (
            lambda u, v, p: u * v,
            lambda u, v, p: 0.02 * p.x[0] ** 2 * u.grad[0] * v.grad[0] + 0.1 * u * v,
            lambda u, v, p: p.x[0] * (0.05 * u * v.grad[0] + 0.04 * u.grad[0] * v),
        )
        data = (
            lambda x, t: 0.09 * x[0] ** 2 - 0.05 * t**2 - 2 * t + 0.3,
            lambda x, t: 6 - t**2 - x[0] ** 2,
            lambda x: 6 - x[0] ** 2,
        )
        return skfem_loop(
            basis, *(skfem.BilinearForm(f).assemble(basis) for f in forms), *data, 5000
        )

    def spot(x, t, f=np):
        return f.exp(
            -50 * ((x[0] - 0.5 - f.cos(6 * t) / 4) ** 2 + (x[1] - 0.5 - f.sin(6 * t) / 4) ** 2)
        )

    def plane_by_hand():
        basis = skfem.Basis(
            skfem.MeshTri(square.points.T.copy(), square.cells.T.copy()),
            skfem.ElementTriP1(),
            intorder=5,
        )
        mass, stiffness = (
            skfem.BilinearForm(f).assemble(basis)
            for f in (lambda u, v, p: u * v, peers.SKFEM_FORMS["Laplace"])
        )
        return skfem_loop(
            basis, mass, stiffness, 0 * mass, spot, lambda x, t: 0 * x[0], lambda x: 0 * x[0], 100
        )

    x, y, t = sp.symbols("x y t")
    u, square = sp.Function("u")(x, y, t), grid("triangle", 316)
    heat = wf.Problem(
        u.diff(t) - wf.Domain(x, y).laplacian(u) - spot((x, y), t, sp),
        u,
        time=t,
        boundary=sp.Eq(u, 0),
        initial=0,
    )
    for name, problem, own, steps, by_hand in (
        (
            "Black-Scholes by IMEX, 128 cells, 5,000 steps",
            case["problem"],
            mesh,
            5000,
            line_by_hand,
        ),
        (
            "Heat with a moving source, 100,489 unknowns, 100 steps",
            heat,
            square,
            100,
            plane_by_hand,
        ),
    ):
        solver, options = (
            wf.generate(problem, own.cell),
            {"t_span": (0, 1), "steps": steps, "scheme": wf.Theta(0.5), "keep": "last"},
        )
        seconds, solution = best(
            lambda s=solver, m=own, o=options: s.solve(wf.Mesh(m.points, m.cells), **o), 3
        )
        theirs, values = best(by_hand, 3)
        require_equal("scikit-fem", solution.values + 1e-4, values + 1e-4, 1e-7)
        row(name, ms(seconds), ms(theirs), f"{theirs / seconds:.1f}")


GENERATE = """
import sys, time, sympy as sp, weakform as wf
cell, degree, kind = sys.argv[1:]
x = sp.symbols("x y z")[: 2 if cell == "triangle" else 3]
generate, omega, u = wf.generate, wf.Domain(*x), sp.Function("u")(*x)
start = time.perf_counter()
equation = omega.laplacian(u) + sp.sin(x[0])
if kind == "neo-Hookean":
    u = sp.Matrix([sp.Function(f"u{k}")(*x) for k in range(3)])
    F = sp.eye(3) + omega.grad(u)
    equation = omega.div(F + (sp.Symbol("lam") * sp.log(F.det()) - 1) * F.adjugate().T / F.det())
generate(wf.Problem(equation, u), cell, int(degree), backend="c")
print(time.perf_counter() - start)
"""


def starting():
    table("Start-up", "Work", "Time")
    for case in (
        ("triangle", "2", "Poisson"),
        ("tetrahedron", "4", "Poisson"),
        ("tetrahedron", "2", "neo-Hookean"),
    ):
        with tempfile.TemporaryDirectory() as cache:
            printed = subprocess.check_output(
                [sys.executable, "-c", GENERATE, *case],
                env={**os.environ, "WEAKFORM_CACHE_DIR": cache},
            )
        row(
            f"Equation to compiled solver, empty cache: {case[2]}, P{case[1]} {case[0]}",
            ms(float(printed)),
        )
    stored = (
        "import weakform as wf; "
        f"wf.load({str(ROOT / 'generated' / 'poisson.py')!r}).solve(wf.mesh.rectangle((0, 1), "
        "(0, 1), 8, 8))"
    )
    own, bare = (
        best(lambda c=code: subprocess.check_call([sys.executable, "-c", c]), 15)[0]
        for code in (stored, "import numpy, scipy.sparse.linalg")
    )
    row(
        "Process that loads and solves a small stored problem",
        f"{ms(own)}, {own / bare:.2f} × importing NumPy and SciPy",
    )


def meshes():
    table(
        "Unstructured triangles",
        "Cells",
        "Topology and P2 numbering",
        "Locating as many points",
    )
    wf.Space(unstructured("triangle", 100), 2).interpolate(1)  # Imports, and loads the C routines.
    for count in (224, 708):
        mesh = unstructured("triangle", count)
        start = time.perf_counter()
        field, _ = wf.Space(mesh, 2).interpolate(1), topology_of(mesh).exterior
        topology, points = time.perf_counter() - start, mesh.points[mesh.cells].mean(axis=1)
        row(
            f"{len(mesh.cells):,}",
            ms(topology),
            ms(best(lambda f=field, p=points: f(*p.T), 1)[0]),
        )
