"""Poisson's equation with about 2,000,000 unknowns, on one MPI rank and on two."""

import json
import resource
import sys
import time
from pathlib import Path

import sympy as sp
from measuring import grid, ms, require_equal, row, table

import weakform as wf
from weakform.runtime.solving.solver import system_of


def on_rank():
    from mpi4py import MPI

    comm, coordinates = MPI.COMM_WORLD, sp.symbols("x y z")
    u = sp.Function("u")(*coordinates)
    solver = wf.generate(
        wf.Problem(wf.Domain(*coordinates).laplacian(u) + 1, u, boundary=sp.Eq(u, 0)), "tetrahedron"
    )
    solver.solve(grid("tetrahedron", 16), comm=comm)
    mesh = wf.distribute(grid("tetrahedron", 31), comm).refine(2)

    def now():
        comm.Barrier()
        return time.perf_counter()

    start, system = now(), system_of(solver, mesh, None)
    operator, algebra = system.operator("implicit"), system.algebra
    data, load = operator.stiffness(0.0), operator.load(0.0)
    petsc = algebra.selection.solvers["petsc"]
    petsc.distributed(algebra.space.matrix(data)).destroy()
    assembled = now()
    values = system.factorise(data)(load)
    record = {
        "assembly": assembled - start,
        "solve": now() - assembled,
        "iterations": petsc.iterations[-1],
    }
    record["memory"] = (
        comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX) / 2**20
    )
    record["energy"], record["unknowns"] = (
        comm.allreduce(values @ load),
        system.dofmap.global_size,
    )
    if comm.rank == 0:
        print(json.dumps(record))


def compare():
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "mpi"))
    from launching import launch

    runs = [launch(ranks, "-m", "mpi4py", __file__, "rank") for ranks in (1, 2)]
    one, two = (json.loads(run.stdout or sys.exit(run.stderr)) for run in runs)
    require_equal("Two ranks", one["energy"], two["energy"])
    table(
        f"Poisson on P1 tetrahedra, {one['unknowns']:,} unknowns", "", "1 rank", "2 ranks", "Ratio"
    )
    for name in ("assembly", "solve"):
        row(name, ms(one[name]), ms(two[name]), f"{one[name] / two[name]:.2f} times as fast")
    row(
        "peak memory of a rank",
        *(f"{own['memory']:.2f} GiB" for own in (one, two)),
        f"{two['memory'] / one['memory']:.2f}",
    )
    row("iterations", one["iterations"], two["iterations"], "")


if __name__ == "__main__":
    on_rank() if sys.argv[1:] else compare()
