"""Timing, meshes and table rows for all benchmarks."""

import gc
import time

import numpy as np
from scipy.spatial import Delaunay

import weakform as wf


def best(work, repeats=5, patience=6.0):
    """The least time of some runs, and the last result. Slow work is repeated less often."""
    times = []
    while (
        len(times) < repeats
        and (len(times) < 2 or sum(times) < patience)
        and sum(times) < 4 * patience
    ):
        result = None
        gc.collect()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def grid(cell, count):
    build = wf.mesh.rectangle if cell == "triangle" else wf.mesh.box
    dim = 2 if cell == "triangle" else 3
    return build(*[(0, 1)] * dim, *[count] * dim, cell=cell)


def jittered(counts, lengths=(1, 1, 1), **cell):
    """A grid whose points are moved by up to a fifth of a cell, within the sides."""
    build = wf.mesh.rectangle if len(counts) == 2 else wf.mesh.box
    mesh = build(*[(0, 1)] * len(counts), *counts, **cell)
    inner = (mesh.points > 0) & (mesh.points < 1)
    moves = np.random.default_rng(0).uniform(-0.2, 0.2, inner.shape) * inner / counts
    points = (mesh.points + moves) * lengths[: len(counts)]
    return wf.Mesh(points, mesh.cells, boundaries=dict(mesh.boundaries))


def unstructured(cell, count):
    """The Delaunay mesh of a shaken grid, with its vertices and cells numbered at random."""
    random, points = np.random.default_rng(0), grid(cell, count).points
    points = random.permutation(points + random.uniform(-0.3, 0.3, points.shape) / count)
    cells = Delaunay(points).simplices
    sizes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return wf.Mesh(points, random.permutation(cells[sizes > 1e-2 * sizes.mean()]))


def require_equal(name, ours, theirs, tolerance=1e-9):
    if not np.allclose(ours, theirs, rtol=tolerance, atol=0):
        raise SystemExit(f"{name} disagrees: {theirs} against {ours}")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def ms(seconds):
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
