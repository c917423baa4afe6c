"""From a mesh in memory to the answer, beside the best of NGSolve's solvers."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import jittered, ms, row, table

_RUNS = 3
_HOPELESS = 2.0
"""A solver of NGSolve's that takes this many times its best so far is not run again."""
_LONGEST = 240


class Row(NamedTuple):
    title: str
    case: str
    degree: int
    counts: tuple
    methods: tuple = ()
    """NGSolve's, the most promising first."""
    agreement: float = 1e-5
    """Relative to the largest value. NGSolve takes initial and boundary values by their moments."""
    lengths: tuple = (1, 1, 1)


DEFINITE = ("sparsecholesky", "bddc", "bddc+h1amg", "local")
IN_SPACE = ("local", "bddc+h1amg", "bddc", "sparsecholesky")
DIRECT = ("sparsecholesky", "umfpack")
LINEAR = ("local", "h1amg", "sparsecholesky")
ROWS = [
    Row("Poisson, varying coefficient, P2, 2D", "poisson", 2, (450,) * 2, DEFINITE),
    Row("The same, P1, 3D", "poisson", 1, (70,) * 3, LINEAR[:2]),
    Row("The same, P2, 3D", "poisson", 2, (36,) * 3, IN_SPACE[:3]),
    Row("Steel cantilever, P2, 3D", "cantilever", 2, (58, 7, 7), DEFINITE, lengths=(1, 0.1, 0.1)),
    Row("Helmholtz, k² = 3000, P2, 2D", "helmholtz", 2, (240,) * 2, DIRECT),
    Row("Stokes, Taylor-Hood, 2D", "stokes", 2, (140,) * 2, (*DIRECT, "minres+bddc")),
    Row(
        "Stokes, Taylor-Hood, 3D",
        "stokes",
        2,
        (12,) * 3,
        ("minres+local", "minres+bddc", *DIRECT),
        1e-3,
    ),
    Row("Driven cavity, Re = 100", "cavity", 2, (60,) * 2, ("umfpack",)),
    Row("Cahn-Hilliard, 20 implicit steps", "cahn_hilliard", 1, (64,) * 2, DIRECT),
    Row("Heat, P2, 2D, 100 Crank-Nicolson steps", "crank_nicolson", 2, (150,) * 2, DEFINITE[:2]),
    Row("The same, default scheme and steps", "heat", 2, (150,) * 2, DEFINITE[:2], 3e-4),
    Row("Heat, P1, 3D, 100 Crank-Nicolson steps", "crank_nicolson", 1, (34,) * 3, LINEAR),
    Row("The same, default scheme and steps", "heat", 1, (34,) * 3, LINEAR, 3e-4),
]
SMALL = Row("Thermoelasticity, SI units, P2, 2D", "thermoelasticity", 2, (60, 8), ("umfpack",))


def _save(folder, each):
    for name, counts in (("small", [4] * len(each.counts)), ("mesh", each.counts)):
        mesh = jittered(counts, each.lengths)
        np.savez(Path(folder, name), points=mesh.points, cells=mesh.cells, **mesh.boundaries)


def _run(folder, each, *method, patience=_LONGEST):
    """None if it takes too long."""
    script = Path(__file__).with_name("one_solve.py")
    command = [sys.executable, script, folder, each.case, str(each.degree), *method]
    threads = {"WEAKFORM_NUM_THREADS": "2"}
    try:
        printed = subprocess.check_output(command, timeout=patience, env=os.environ | threads)
    except subprocess.TimeoutExpired:
        return None
    return json.loads(printed.splitlines()[-1])


def _fastest(runs):
    return min(filter(None, runs), key=lambda run: run["seconds"])


def _require_agreement(each, method, ours, theirs):
    theirs = np.array(theirs["values"])
    gap = np.abs(np.array(ours["values"])[: len(theirs)] - theirs).max() / np.abs(theirs).max()
    if not gap <= each.agreement:
        raise SystemExit(f"{each.title}: NGSolve with {method} disagrees by {gap:.1e}")


def _measured(each):
    """Our best run, NGSolve's, and its method. The two take turns."""
    with tempfile.TemporaryDirectory() as folder:
        _save(folder, each)
        ours, theirs = [], {method: [] for method in each.methods}
        for _ in range(_RUNS):
            ours.append(_run(folder, each))
            for method, runs in theirs.items():
                times = [run["seconds"] for some in theirs.values() for run in some if run]
                limit = _HOPELESS * min(times, default=_LONGEST)
                if not runs or (runs[-1] and runs[-1]["seconds"] < limit):
                    runs.append(_run(folder, each, method, patience=limit + 10))
                    if runs[-1]:
                        _require_agreement(each, method, ours[-1], runs[-1])
    finished = {method: _fastest(runs) for method, runs in theirs.items() if any(runs)}
    method = min(finished, key=lambda method: finished[method]["seconds"])
    return _fastest(ours), finished[method], method


def _compared(each):
    ours, theirs, method = _measured(each)
    ratio = theirs["seconds"] / ours["seconds"]
    row(
        each.title,
        f"{ours['unknowns']:,}",
        ms(ours["seconds"]),
        f"{ms(theirs['seconds'])} ({method})",
        f"{ratio:.1f}",
        f"{ours['memory'] / 1e6:.0f} MB",
        f"{ours['memory'] / theirs['memory']:.2f}",
    )
    return ratio


def solutions():
    columns = "Problem", "Unknowns", "Time", "NGSolve's best", "Ratio", "Memory", "÷ NGSolve's"
    table("Time to solution", *columns)
    ratios = [_compared(each) for each in ROWS]
    row("Geometric mean", "", "", "", f"{np.exp(np.log(ratios).mean()):.1f}", "", "")
    _compared(SMALL)
