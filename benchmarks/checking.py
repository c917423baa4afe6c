"""What the checks cost: the same solves by this tree and by the first release, which has none."""

import json
import os
import runpy
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import sympy as sp
from measuring import grid, ms, require_equal, row, table

import weakform as wf

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "3241c2e"
x, y, z, t = sp.symbols("x y z t")


def solving(problem, mesh, degree, **options):
    solver = wf.generate(problem, mesh.cell, degree)

    def work():
        fresh = wf.Mesh(mesh.points, mesh.cells, boundaries=dict(mesh.boundaries))
        start = time.perf_counter()
        solution = solver.solve(fresh, **options)
        seconds = time.perf_counter() - start
        return seconds, float(abs(solution.values).max())

    return work


def diffusion(dim, count, degree, reaction=0, **options):
    axes, timed = (x, y, z)[:dim], "t_span" in options
    u, wave = sp.Function("u")(*axes, *[t] * timed), sp.prod(sp.sin(3 * a) for a in axes)
    equation = -wf.Domain(*axes).laplacian(u) + reaction * u**3 - 30 * wave
    mesh = (
        wf.mesh.interval(0, 1, count)
        if dim == 1
        else grid(("triangle", "tetrahedron")[dim - 2], count)
    )
    if not timed:
        return solving(wf.Problem(equation, u, boundary=sp.Eq(u, 0)), mesh, degree)
    problem = wf.Problem(
        u.diff(t) + equation + wave * sp.sin(t), u, time=t, boundary=sp.Eq(u, 0), initial=0
    )
    return solving(problem, mesh, degree, keep="last", **options)


def example(name, mesh, degree, **options):
    problem = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["problem"]
    return solving(problem, mesh, degree, **options)


def moving_source():
    u, centre = sp.Function("u")(x, y, t), (0.5 + sp.cos(6 * t) / 4, 0.5 + sp.sin(6 * t) / 4)
    source = sp.exp(-50 * ((x - centre[0]) ** 2 + (y - centre[1]) ** 2))
    equation = u.diff(t) - wf.Domain(x, y).laplacian(u) - source
    problem = wf.Problem(equation, u, time=t, boundary=sp.Eq(u, 0), initial=0)
    options = {"steps": 100, "scheme": wf.Theta(0.5), "keep": "last"}
    return solving(problem, grid("triangle", 200), 1, **options, **SPAN)


SPAN = {"t_span": (0, 1)}
CASES = {
    "Poisson, P2, 1,089 unknowns": lambda: diffusion(2, 16, 2),
    "Poisson, P2, 16,641 unknowns": lambda: diffusion(2, 64, 2),
    "Poisson, P2, 251,001 unknowns": lambda: diffusion(2, 250, 2),
    "Poisson in 3D, P1, 68,921 unknowns": lambda: diffusion(3, 40, 1),
    "With a cubic reaction, P2, 16,641 unknowns": lambda: diffusion(2, 64, 2, 1),
    "Stokes, Taylor-Hood, 9,539 unknowns": lambda: example("stokes", grid("triangle", 32), [2, 1]),
    "Heat in 1D, 100 P2 cells, 1,000 steps of Radau": lambda: diffusion(
        1, 100, 2, steps=1000, **SPAN
    ),
    "Heat in 2D, 4,225 unknowns, chosen steps": lambda: diffusion(2, 32, 2, **SPAN),
    "With a cubic reaction, 1,089 unknowns, 50 steps": lambda: diffusion(
        2, 16, 2, 1, steps=50, **SPAN
    ),
    "Black-Scholes by IMEX, 128 cells, 5,000 steps": lambda: example(
        "black_scholes_imex",
        wf.mesh.interval(0, 1, 128),
        1,
        steps=5000,
        scheme=wf.Theta(0.5),
        keep="last",
        **SPAN,
    ),
    "Heat with a moving source, 40,401 unknowns, 100 steps": moving_source,
    "Heat in 1D, 40 P2 cells, 10 steps": lambda: diffusion(1, 40, 2, steps=10, **SPAN),
}


def worker(tree):
    """A process that runs each case whose name it reads, so that two can take turns."""
    return subprocess.Popen(
        [sys.executable, __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "PYTHONPATH": str(tree)},
    )


def checks():
    table("The cost of the checks", "Problem", "Time", "First release", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.check_call(["git", "archive", "-o", archive, FIRST_RELEASE], cwd=ROOT)
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        with worker(ROOT) as ours, worker(folder) as theirs:
            for name in CASES:
                runs = {ours: [], theirs: []}
                while len(runs[ours]) < 9 or (
                    len(runs[ours]) < 60 and sum(r[0] for r in runs[ours]) < 3
                ):
                    for process, own in runs.items():
                        print(name, file=process.stdin, flush=True)
                        own.append(json.loads(process.stdout.readline()))
                (seconds, values), (before, expected) = (np.array(own).T for own in runs.values())
                require_equal("The first release", values, expected, 1e-6)
                ratio = np.median(seconds / before)
                row(name, ms(np.median(seconds)), ms(np.median(before)), f"{ratio:.2f}")


if __name__ == "__main__":
    prepared = {}
    for line in sys.stdin:
        if line not in prepared:
            prepared = {line: CASES[line.strip()]()}
        print(json.dumps(prepared[line]()), flush=True)
