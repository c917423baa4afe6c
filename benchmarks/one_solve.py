"""One timed solve, in a process of its own: `one_solve.py FOLDER CASE DEGREE [METHOD]`.

The folder holds `mesh.npz`, and `small.npz` on which the code is warmed up. With a method, NGSolve
solves. The time, the peak memory and the values at some points are printed as JSON.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np


def read(path):
    arrays = dict(np.load(path))
    return arrays.pop("points"), arrays.pop("cells"), arrays


def probes(points):
    shares = np.random.default_rng(1).uniform(0.05, 0.95, (40, points.shape[1]))
    return (shares * points.max(axis=0)).T


def peak_memory():
    """Unlike getrusage, this does not count the parent from which the process was forked."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def ours(folder, name, degree):
    import warnings

    import cases

    import weakform as wf

    for path in ("small.npz", "mesh.npz"):
        points, cells, boundaries = read(folder / path)
        mesh = wf.Mesh(points, cells, boundaries=boundaries)
        with warnings.catch_warnings(action="ignore" if path == "small.npz" else "error"):
            if path == "small.npz":
                case = getattr(cases, name)(mesh.dim, degree)
                solver = wf.generate(case.problem, mesh.cell, case.degree)
            start = time.perf_counter()
            solution = solver.solve(mesh, **case.options)
            seconds = time.perf_counter() - start
    found = {"seconds": seconds, "memory": peak_memory(), "notes": solution.notes}
    fields = [solution[unknown] for unknown in case.unknowns] or [solution]
    values = np.atleast_2d(fields[0](*probes(points)))
    return found | {"values": values.tolist(), "unknowns": sum(f.values.size for f in fields)}


def theirs(folder, name, degree, method):
    import cases_in_ngsolve
    import ngsolve
    from ngsolve_meshes import ngsolve_mesh

    ngsolve.SetNumThreads(2)
    ngsolve.SetHeapSize(10**8)
    for path in ("small.npz", "mesh.npz"):
        points, cells, boundaries = read(folder / path)
        mesh = ngsolve_mesh(points, cells, boundaries)
        start = time.perf_counter()
        with ngsolve.TaskManager():
            field = getattr(cases_in_ngsolve, name)(mesh, degree, method)
        seconds = time.perf_counter() - start
    found = {"seconds": seconds, "memory": peak_memory()}
    return found | {"values": field(mesh(*probes(points))).T.tolist()}


if __name__ == "__main__":
    folder, name, degree, *method = sys.argv[1:]
    print(json.dumps((theirs if method else ours)(Path(folder), name, int(degree), *method)))
