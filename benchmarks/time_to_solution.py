"""From a mesh in memory to the answer, beside the best of NGSolve's solvers."""

import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import cases
import numpy as np
from measuring import jittered, ms, row, table

import weakform as wf

_RUNS = 2
_HOPELESS = 1.2
"""A solver of NGSolve's that takes this many times its best so far is not run again."""
_LONGEST, _STARTING = 240, 2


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
KINDS = [
    Row(
        "Ten modes of a steel block, P2, 3D",
        "modes",
        2,
        (40, 12, 9),
        ("arpack+sparsecholesky", "lobpcg+bddc", "lobpcg+sparsecholesky"),
        lengths=(1, 0.3, 0.22),
    ),
    Row("Complex Helmholtz, k = 60, P2, 2D", "radiation", 2, (240,) * 2, DIRECT),
    Row("Wave, P2, 2D, 200 implicit steps", "newmark", 2, (180,) * 2, DEFINITE[:1], 1e-4),
    Row("Wave, P1, 2D, 1,000 explicit steps", "leapfrog", 1, (360,) * 2, ("diagonal",)),
]
BROKEN = ("auxiliary", "sparsecholesky")
MIXED = ("hybrid+sparsecholesky", "hybrid+local", "hybrid+bddc", "umfpack")
CURLS = ("hcurlamg", "local", "bddc", "sparsecholesky")
METHODS = [
    Row("Interior penalty, DG2, 2D", "interior_penalty", 2, (130,) * 2, BROKEN[::-1]),
    Row("The same, DG1, 3D", "interior_penalty", 1, (20,) * 3, BROKEN, 5e-3),
    Row("Mixed Poisson, RT1 and DG0, 2D", "mixed_poisson", 1, (200,) * 2, MIXED),
    Row("The same, RT2 and DG1, 2D", "mixed_poisson", 2, (120,) * 2, MIXED),
    Row("The same, RT1 and DG0, 3D", "mixed_poisson", 1, (22,) * 3, MIXED[1:3] + MIXED[:1], 1e-4),
    Row("Curl-curl, NED1, 2D", "curl_curl", 1, (260,) * 2, CURLS[::-1]),
    Row("The same, NED1, 3D", "curl_curl", 1, (28,) * 3, CURLS, 1e-3),
    Row("The same, NED2, 3D", "curl_curl", 2, (15,) * 3, ("bddc", "local", "sparsecholesky")),
]
SMALL = Row("Thermoelasticity, SI units, P2, 2D", "thermoelasticity", 2, (60, 8), ("umfpack",))


def _save(folder, each):
    for name, counts in (("small", [4] * len(each.counts)), ("mesh", each.counts)):
        mesh = jittered(counts, each.lengths)
        np.savez(Path(folder, name), points=mesh.points, cells=mesh.cells, **mesh.boundaries)
    case = getattr(cases, each.case)(mesh.dim, each.degree)
    wf.generate(case.problem, mesh.cell, case.degree).write(Path(folder, "module.py"))
    Path(folder, "options.pickle").write_bytes(pickle.dumps((case.options, case.unknowns)))


def _run(folder, each, *method, patience=_LONGEST):
    """None if it takes too long."""
    script = Path(__file__).with_name("one_solve.py")
    command = [sys.executable, script, folder]
    command += [each.case, str(each.degree), *method] if method else []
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
    """Our best run, NGSolve's, and its method."""
    with tempfile.TemporaryDirectory() as folder:
        _save(folder, each)
        ours, best, winner = _fastest(_run(folder, each) for _ in range(_RUNS)), None, None
        for method in each.methods:
            limit = _HOPELESS * best["seconds"] if best else _LONGEST
            for _ in range(_RUNS):
                if not (run := _run(folder, each, method, patience=2 * limit + _STARTING)):
                    break
                _require_agreement(each, method, ours, run)
                if best is None or run["seconds"] < best["seconds"]:
                    best, winner = run, method
                if run["seconds"] > limit:
                    break
    return ours, best, winner


def _compared(each):
    ours, theirs, method = _measured(each)
    ratio, first = (theirs[key] / ours[key] for key in ("seconds", "first"))
    row(
        each.title,
        f"{ours['unknowns']:,}",
        ms(ours["seconds"]),
        f"{ms(theirs['seconds'])} ({method})",
        f"{ratio:.1f}",
        f"{first:.1f}",
        f"{ours['memory'] / 1e6:.0f} MB",
        f"{ours['memory'] / theirs['memory']:.2f}",
    )
    return ratio, first


def _head(title):
    columns = "Problem", "Unknowns", "Time", "NGSolve's best", "Ratio", "First solve"
    table(title, *columns, "Memory", "÷ NGSolve's")


def kinds():
    _head("Modes, complex fields and waves")
    for each in KINDS:
        _compared(each)


def methods():
    _head("Other elements")
    for each in METHODS:
        _compared(each)


def solutions():
    _head("Time to solution")
    ratios = [_compared(each) for each in ROWS]
    row("Geometric mean", "", "", "", *np.exp(np.log(ratios).mean(axis=0)).round(1), "", "")
    _compared(SMALL)


GROWING = [
    (ROWS[0], (158,) * 2, (500,) * 2),
    (ROWS[1], (46,) * 3, (100,) * 3),
    (ROWS[2], (23,) * 3, (50,) * 3),
    (ROWS[3]._replace(lengths=(1, 1, 1), title="Steel cube, P2"), (15,) * 3, (33,) * 3),
    (ROWS[5], (105,) * 2, (333,) * 2),
    (ROWS[6], (15,) * 3, (34,) * 3),
]


def scaling():
    columns = "Problem", "Unknowns", "Iterations", "Time", "For ten times the unknowns", "Memory"
    table("Growth on the paths that iterate", *columns)
    for each, *counts in GROWING:
        runs = []
        for sized in (each._replace(counts=count) for count in counts):
            with tempfile.TemporaryDirectory() as folder:
                _save(folder, sized)
                runs.append(_fastest(_run(folder, sized) for _ in range(2)))
        (small, large), more = runs, runs[1]["unknowns"] / runs[0]["unknowns"]
        row(
            each.title,
            f"{small['unknowns']:,} to {large['unknowns']:,}",
            " to ".join(re.findall(r"took (\S+) iterations", run["notes"][-1])[0] for run in runs),
            f"{ms(small['seconds'])} to {ms(large['seconds'])}",
            f"{(large['seconds'] / small['seconds']) ** (1 / np.log10(more)):.1f}",
            f"{large['memory'] / 1e9:.1f} GB",
        )
