"""Symbols, meshes and programs that many tests share."""

import itertools
import os
import runpy
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import sympy as sp

import weakform as wf
from weakform.elements.cells import CELLS
from weakform.elements.families.lagrange import lagrange
from weakform.mesh.builders import grid

ROOT = Path(__file__).parents[1]
x, y, z, t = sp.symbols("x y z t")
HALF = sp.Rational(1, 2)


def setting(dim, *more):
    """An unknown u, a test function v, and their domain."""
    coordinates = (x, y, z)[:dim]
    return (
        sp.Function("u")(*coordinates, *more),
        sp.Function("v")(*coordinates),
        wf.Domain(*coordinates),
    )


def vector(name, *arguments, size):
    return sp.Matrix([sp.Function(f"{name}_{k}")(*arguments) for k in range(size)])


def unit(cell, count):
    dim = CELLS[cell].dim
    return grid(CELLS[cell], [(0, 1)] * dim, [count] * dim)


def symmetries(cell):
    """All orders in which the vertices of a cell may be listed."""
    if cell.simplex:
        return np.array(list(itertools.permutations(range(cell.dim + 1))))
    flips = list(itertools.product((0, 1), repeat=cell.dim))
    turns = itertools.permutations(range(cell.dim))
    return np.array(
        [lagrange(cell, 1).index(cell.vertices[:, turn] ^ flip) for turn in turns for flip in flips]
    )


def scrambled(cell, count, seed=0, jitter=0.2):
    """The unit mesh with inner points moved, and points, cells and vertices in random order."""
    mesh, random = unit(cell, count), np.random.default_rng(seed)
    inner = (mesh.points > 0) & (mesh.points < 1)
    points = mesh.points + inner * random.uniform(-jitter, jitter, inner.shape) / count
    orders = random.choice(symmetries(CELLS[cell]), len(mesh.cells))
    number = random.permutation(len(points))
    cells = random.permutation(number[np.take_along_axis(mesh.cells, orders, axis=1)])
    boundaries = {name: number[rows] for name, rows in mesh.boundaries.items()}
    return wf.Mesh(points[np.argsort(number)], cells, boundaries=boundaries)


def twice(mesh):
    """With a copy two units further along each axis, which has no named parts."""
    cells = np.vstack([mesh.cells, mesh.cells + len(mesh.points)])
    return wf.Mesh(np.vstack([mesh.points, mesh.points + 2]), cells, boundaries=mesh.boundaries)


def two_bodies(free):
    """Elastic, and shifted by (1, 1). The second is free "wholly", "to turn", or "not"."""
    w, omega = vector("w", x, y, size=2), wf.Domain(x, y)
    mesh = twice(scrambled("triangle", 20)).with_boundary("foot", lambda x, y: abs(y - 2) < 1e-9)
    mesh = mesh.with_boundary("side", lambda x, y: abs(x - 2) < 1e-9)
    along, across = {"foot": sp.Eq(w[0], 1), "side": sp.Eq(w[1], 1)}, {"side": sp.Eq(w[0], 1)}
    held = {"wholly": {}, "to turn": along, "not": across | {"foot": sp.Eq(w[1], 1)}}[free]
    boundary = {"left": sp.Eq(w, sp.Matrix([1, 1])), **held}
    return wf.Problem(omega.div(omega.grad(w) + omega.grad(w).T), w, boundary=boundary), mesh


def hinged(cell, count, shift):
    """A unit cube and a shifted copy, which share the vertices where they touch."""
    mesh = unit(cell, count)
    both = np.vstack([mesh.points, mesh.points + shift]).round(9)
    points, numbers = np.unique(both, axis=0, return_inverse=True)
    cells = numbers.ravel()[np.vstack([mesh.cells, mesh.cells + len(mesh.points)])]
    return wf.Mesh(points, cells).with_boundary("left", lambda x, *_: x < 1e-9)


def measure(mesh, kind="dx", *parts, integrand=1):
    own = getattr(wf.Domain(*(x, y, z)[: mesh.dim]), kind)
    return wf.assemble(
        wf.Form(integrand * (own(*parts) if parts else own)), wf.Space(mesh), backend="numpy"
    )


def laplace(exact, dim, **options):
    """Poisson's equation with the given solution, and its values on the boundary."""
    u, _, omega = setting(dim)
    source = -omega.laplacian(exact).doit()
    return wf.Problem(sp.Eq(-omega.laplacian(u), source), u, boundary=sp.Eq(u, exact), **options)


@cache
def example(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))


def spy(monkeypatch, owner, name):
    """A list that collects the arguments and the result of each call of a function."""
    calls, original = [], getattr(owner, name)

    def recorded(*arguments, **options):
        calls.append((arguments, original(*arguments, **options)))
        return calls[-1][1]

    monkeypatch.setattr(owner, name, recorded)
    return calls


def python(*arguments, cwd=None, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=cwd,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=300,
    )


def output_of(*arguments, **options):
    run = python(*arguments, **options)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def flux_and_potential(dim, *more):
    """A vector w, a scalar p, and their domain."""
    coordinates = (x, y, z)[:dim]
    w, p = vector("w", *coordinates, *more, size=dim), sp.Function("p")(*coordinates, *more)
    return w, p, wf.Domain(*coordinates)


def tangential(w, omega):
    """The part of a vector that H(curl) takes on the boundary."""
    n = omega.normal
    return w.cross(n) if len(n) == 3 else w[0] * n[1] - w[1] * n[0]


def reordered(mesh, seed=0):
    """The same cells, straight or curved, each with its vertices in a random order."""
    random, cell = np.random.default_rng(seed), CELLS[mesh.cell]
    nodes = lagrange(cell, 1 + mesh.curved)
    corners = cell.vertices[random.choice(symmetries(cell), len(mesh.cells))]
    lattices = np.rint(lagrange(cell, 1).tabulate(nodes.nodes) @ corners * nodes.degree)
    cells = np.take_along_axis(mesh.cells, nodes.index(lattices), axis=1)
    return wf.Mesh(mesh.points, cells, boundaries=mesh.boundaries, regions=mesh.regions)


def rates(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))
