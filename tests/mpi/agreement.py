"""Run on several ranks: every kind of problem gives the solution of a single process."""

import sys
import warnings
from contextlib import nullcontext
from pathlib import Path

import meshio
import numpy as np
import pytest
from mpi4py import MPI

from weakform.runtime.linalg.solver import MatrixHints
from weakform.runtime.solving.solver import system_of

sys.path.insert(0, str(Path(__file__).parents[1]))
import sympy as sp
from samples import example, measure, scrambled, setting, t, x, y

import weakform as wf

comm = MPI.COMM_WORLD
warnings.simplefilter("error", wf.WeakformWarning)
u, v, omega = setting(2)


def agree(problem, mesh, refine=0, tolerance=1e-8, **options):
    serial = wf.solve(problem, mesh.refine(refine), **options)
    shared = wf.solve(problem, wf.distribute(mesh, comm).refine(refine), **options)
    for whole, own in zip(serial._fields, shared._fields):
        scale, points = np.abs(serial.values).max() * tolerance, whole.space.points[::7].T
        assert own.values == pytest.approx(whole(*own.space.points.T), abs=scale)
        assert own(*points) == pytest.approx(whole(*points), abs=scale)
        for norm in ("H1", "L2"):
            assert own.error(0, norm) == pytest.approx(whole.error(0, norm), rel=100 * tolerance)
    assert comm.size == 1 or len(shared._fields[0].space.mesh.cells) < 0.7 * len(
        serial._fields[0].space.mesh.cells
    )
    return shared


def from_a_file():
    """Tags: 1 on the left, 2 on the right, 3 on a line inside; the regions 7 and 8."""
    base = scrambled("triangle", 6, jitter=0).with_boundary(3, lambda x, y: y == 0.5, interior=True)
    lines = [base.boundaries[name] for name in ("left", "right", 3)]
    tags = [np.repeat([1, 2, 3], 6), 7 + (base.points[base.cells, 0].mean(axis=1) > 0.5)]
    cells = [("line", np.vstack(lines)), ("triangle", base.cells)]
    if comm.rank == 0:
        meshio.write_points_cells(
            "parts.vtu", np.pad(base.points, ((0, 0), (0, 1))), cells, cell_data={"tag": tags}
        )
    comm.Barrier()
    return wf.mesh.read("parts.vtu")


mesh, k = from_a_file(), sp.Function("k")(x, y)
form = (k * wf.inner(omega.grad(u), omega.grad(v)) + u.diff(y) * v) * omega.dx - v * omega.dx(8)
form += u * v * omega.ds + (u - 2) * v * omega.ds(2) - x * v * omega.ds(3)
problem = wf.Problem(form, u, test=v, boundary={1: sp.Eq(u, y)}, parameters={k: {7: 1, 8: 5}})
for degree in (1, 2, 3):
    agree(problem, mesh, degree % 2, degree=degree)
assert wf.solve(problem, mesh, comm=comm)(0.3, 0.3) == pytest.approx(
    wf.solve(problem, mesh, linear_solver="petsc")(0.3, 0.3)
)
assert measure(wf.distribute(mesh, comm).refine(2), "ds", 3) == pytest.approx(1)

poisson = example("poisson").problem
agree(poisson, wf.mesh.disk(3, curved=True), 1, degree=2)
solid, _, space = setting(3)
cubic = wf.Problem(space.laplacian(solid) - solid**3 + 9, solid, boundary={"left": sp.Eq(solid, y)})
agree(cubic, scrambled("hexahedron", 2), 1, degree=3)
agree(example("elasticity").problem, scrambled("tetrahedron", 2), 1, degree=2)
agree(example("stokes").problem, scrambled("triangle", 6), degree=[2, 1])
assert comm.allreduce(
    agree(example("obstacle").problem, wf.mesh.interval(-1, 1, 8), 2).contact.any()
)
for scheme in (None, wf.Theta(0.5)):
    timed = agree(
        example("heat").problem,
        scrambled("triangle", 6),
        degree=2,
        t_span=(0, 1),
        steps=4,
        scheme=scheme,
    )
agree(example("reaction_diffusion").problem, scrambled("triangle", 4), t_span=(0, 0.1), tol=1e-4)
timed.write("series.pvd")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", wf.WeakformWarning)
    agree(wf.Problem(omega.laplacian(u) - x + 0.5, u), scrambled("triangle", 6), degree=2)

c = sp.Function("c")(x, y)
apart = wf.Problem(
    [omega.laplacian(u), 1e18 * omega.laplacian(c)],
    [u, c],
    boundary=[sp.Eq(u, 1e7 * (x**2 - y**2)), sp.Eq(c, 1e-9 * x * y)],
)
small = wf.solve(apart, scrambled("triangle", 12), degree=2, comm=comm, linear_solver="petsc")[c]
assert small(0.3, 0.4) / 1e-9 == pytest.approx(0.12, abs=1e-8)
one_sided = wf.Problem(
    [omega.laplacian(u) - 3e5 * (c - x), omega.laplacian(c) + 1e-6 * u],
    [u, c],
    boundary=[sp.Eq(u, 0), sp.Eq(c, x)],
)
found = wf.solve(one_sided, scrambled("triangle", 18), comm=comm, linear_solver="petsc")
assert found[c](0.3, 0.4) == pytest.approx(0.3, abs=1e-9)
offset = wf.Problem(omega.laplacian(u), u, boundary=sp.Eq(u, 300 + 1e-6 * x))
assert wf.solve(offset, scrambled("triangle", 12), comm=comm)(0.3, 0.4) == pytest.approx(
    300 + 0.3e-6, abs=1e-10
)
with pytest.warns(wf.WeakformWarning, match="Rounding") if comm.rank == 0 else nullcontext():
    leaking = wf.Problem(omega.laplacian(u), u, boundary=sp.Eq(omega.dn(u), 1e-10 * (3 - u)))
    wf.solve(leaking, scrambled("triangle", 12), comm=comm)

w = setting(2, t)[0]
quick = wf.Problem(w.diff(t) - 1e14 * omega.laplacian(w) - 1, w, time=t, initial=x)
for scheme in (None, wf.Theta(1)):
    mixed = wf.solve(quick, mesh, t_span=(0, 1), steps=3, scheme=scheme, comm=comm)
    assert mixed(0.3, 0.4) == pytest.approx(1.5, rel=1e-9)
moving = wf.Problem(w.diff(t) + w.diff(x) - omega.laplacian(w), w, time=t, initial=x)
for name, options in (
    ("Characteristics", {"scheme": wf.Characteristics()}),
    ("Remeshing", {"remesh": wf.Remesh(2, 50)}),
):
    with pytest.raises(wf.WeakformError, match=f"{name} is not supported"):
        wf.solve(moving, mesh, t_span=(0, 1), steps=4, comm=comm, **options)
with pytest.raises(wf.WeakformError, match="not finite"):
    wf.solve(wf.Problem(omega.laplacian(u) - u + sp.sqrt(x + y - 0.2), u), mesh, comm=comm)
with pytest.raises(wf.WeakformError, match="rigid motion"):
    elastic = example("elasticity")
    wf.solve(
        wf.Problem(
            elastic.problem._residuals, elastic.u, boundary={"left": sp.Eq(elastic.u[0], 0)}
        ),
        elastic.mesh,
        {"lambda": 1, "mu": 1},
        comm=comm,
    )

shared, source = wf.distribute(mesh, comm), sp.Function("T")(x, y, t)
rising, driven = (
    wf.Problem(w.diff(t) - omega.laplacian(w) - f, w, time=t, initial=0) for f in (2 * t, source)
)
square = wf.solve(rising, shared, t_span=(0, 1), steps=5)
assert wf.solve(driven, shared, {source: square}, t_span=(0, 1), steps=3).error(1 / 3) < 1e-8
# With two cells to two ranks, the sides of the interface lie on different ranks.
pair = wf.mesh.interval(0, 1, max(comm.size, 2)).with_region(1, x < 1 / max(comm.size, 2))
pair = pair.with_region(2, x > 1 / max(comm.size, 2))
pair = wf.distribute(pair.with_boundary(3, sp.Eq(x, pair.points[1, 0]), interior=True), comm)
across = wf.Form(sp.Function("k")(x) * wf.Domain(x).ds(3))
assert wf.assemble(across, pair, {"k": {1: 4, 2: 4}}) == 4
with pytest.warns(wf.WeakformWarning, match="two values"):
    wf.assemble(across, pair, {"k": {1: 1, 2: 10}})

spot = sp.exp(-((x - 0.43) ** 2 + (y - 0.21) ** 2) / 1e-6) / (1e-6 * sp.pi)
flash = spot * sp.Heaviside(t - 0.8)
flashed = wf.Problem(w.diff(t) - omega.laplacian(w) - flash, w, time=t, initial=spot)
end = wf.solve(flashed, shared, t_span=(0, 9), steps=4)
heat = wf.assemble(wf.Form(k * omega.dx), shared, {k: end.at(9)})
assert heat == pytest.approx(1 + 8.2, rel=1e-3)
layer = omega.div((1 + spot) * omega.grad(u)) + 1
with warnings.catch_warnings(record=True) as noted:
    warnings.simplefilter("always")
    notes = wf.solve(wf.Problem(layer, u, boundary=sp.Eq(u, 0)), shared).notes
assert "near (0.4" in notes[0] and len(noted) == len(notes) * (comm.rank == 0)
# g . A⁻¹f = f . A⁻ᵀg, for a matrix that is not symmetric.
carried = wf.Problem(5 * u.diff(x) - omega.laplacian(u), u, boundary=sp.Eq(u, 0))
for method in ("auto", "direct"):
    system = system_of(wf.generate(carried, shared.cell), shared, {}, method)
    f, g = np.cos(np.outer([1, 2], np.arange(system.dofmap.size))) + 1
    data = system.operator("implicit").stiffness(0.0)
    for shifted in (data, (1 + 0.5j) * data):
        factors = system.algebra.selection.factorise(
            shifted, system.constraints.fixed, MatrixHints()
        )
        one, other = (
            g @ factors.solve(f + 0 * shifted[0]),
            f @ factors.solve_transposed(g + 0 * shifted[0]),
        )
        assert comm.allreduce(one) == pytest.approx(comm.allreduce(other), rel=1e-8)
if comm.rank == 0:
    print("All agree.")
