"""One solver on one problem, in a process of its own: `one_solve.py FOLDER [CASE DEGREE METHOD]`.

The folder holds `mesh.npz`, `small.npz` on which the code is warmed up, and the generated module
with its options. With a method, NGSolve solves. The results are printed as JSON.
"""

import gc
import json
import pickle
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def read(path):
    arrays = dict(np.load(path))
    return arrays.pop("points"), arrays.pop("cells"), arrays


def probes(points):
    shares = np.random.default_rng(1).uniform(0.05, 0.95, (40, points.shape[1]))
    return (shares * points.max(axis=0)).T


def as_rows(values):
    """Real ones: any imaginary parts follow."""
    rows = np.atleast_2d(values)
    return (np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows).tolist()


def peak_memory():
    """Unlike getrusage, this does not count the parent from which the process was forked."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def measured(folder, build, solve):
    """The better of two solves, each on a new mesh; the peak memory is that of the first.

    A virtual machine may take milliseconds to hand out a megabyte that the process has not had.
    """
    solve(build(*read(folder / "small.npz")))
    arrays, found = read(folder / "mesh.npz"), {"seconds": np.inf}
    for _ in range(2):
        mesh = result = None
        gc.collect()
        mesh = build(*arrays)
        start = time.perf_counter()
        result = solve(mesh)
        seconds = time.perf_counter() - start
        found.setdefault("first", seconds)
        found.setdefault("memory", peak_memory())
        found["seconds"] = min(found["seconds"], seconds)
    return found, mesh, result, probes(arrays[0])


def ours(folder):
    import weakform as wf

    warnings.simplefilter("ignore", wf.WeakformWarning)  # The small mesh resolves nothing.
    solver = wf.load(folder / "module.py", backend="c")
    options, names = pickle.loads((folder / "options.pickle").read_bytes())
    found, _, solution, points = measured(
        folder,
        lambda points, cells, sides: wf.Mesh(points, cells, boundaries=sides),
        lambda mesh: solver.solve(mesh, **options),
    )
    if isinstance(solution, wf.Modes):
        found |= {"notes": solution.notes, "unknowns": solution.mode(0).values.size}
        return found | {"values": [solution.eigenvalues.tolist()]}
    fields = [solution[name] for name in names] or [solution]
    found |= {"notes": solution.notes, "unknowns": sum(field.values.size for field in fields)}
    return found | {"values": as_rows(fields[0](*points))}


def theirs(folder, name, degree, method):
    import cases_in_ngsolve
    import ngsolve
    from ngsolve_meshes import ngsolve_mesh

    def solve(mesh):
        with ngsolve.TaskManager():
            return getattr(cases_in_ngsolve, name)(mesh, int(degree), method)

    ngsolve.SetNumThreads(2)
    ngsolve.SetHeapSize(10**8)
    found, mesh, field, points = measured(folder, ngsolve_mesh, solve)
    return found | {"values": as_rows(field if isinstance(field, list) else field(mesh(*points)).T)}


if __name__ == "__main__":
    folder, *peer = sys.argv[1:]
    print(json.dumps(theirs(Path(folder), *peer) if peer else ours(Path(folder))))
