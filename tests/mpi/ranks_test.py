"""Tests with real MPI ranks. `make test-mpi` runs them; `make test` does not collect this file."""

import json
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from launching import launch

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_give_the_serial_solution(ranks, tmp_path):
    run = launch(ranks, "-m", "mpi4py", HERE / "agreement.py", cwd=tmp_path)
    assert run.stdout == "All agree.\n", run.stderr
    last = ElementTree.parse(tmp_path / "series.pvd").findall(".//DataSet")[-1].get("file")
    assert len(ElementTree.parse(tmp_path / last).findall(".//Piece")) == ranks


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_find_what_one_process_finds(ranks, tmp_path):
    run = launch(ranks, "-m", "mpi4py", HERE / "posedness.py", cwd=tmp_path)
    assert run.stdout == "All agree.\n", run.stderr


@pytest.mark.parametrize("ranks", [2, 3])
def test_results_are_those_of_one_process(ranks, tmp_path):
    run = launch(ranks, "-m", "mpi4py", HERE / "results.py", cwd=tmp_path)
    assert run.stdout == "All agree.\n", run.stderr


@pytest.mark.parametrize("ranks", [2, 3])
def test_each_kind_agrees_or_is_refused(ranks, tmp_path):
    run = launch(ranks, "-m", "mpi4py", HERE / "kinds.py", cwd=tmp_path)
    assert run.stdout == "All agree.\n", run.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_field_split(ranks, tmp_path):
    run = launch(ranks, "-m", "mpi4py", HERE / "splitting.py", cwd=tmp_path)
    assert run.stdout == "All agree.\n", run.stderr


def test_command_prints_once_and_writes_pieces(tmp_path):
    arguments = "solve", EXAMPLES / "poisson.py", "--refine", 2, "--output", "out.vtu"
    run = launch(
        3, "-m", "weakform", *arguments, cwd=tmp_path, WEAKFORM_CACHE_DIR=str(tmp_path / "cache")
    )
    assert run.returncode == 0 and run.stdout.count("Solution for u") == 1, run.stderr
    sources = [
        piece.get("Source")
        for piece in ElementTree.parse(tmp_path / "out.pvtu").findall(".//Piece")
    ]
    pieces = [meshio.read(tmp_path / name) for name in sources]
    assert sum(len(piece.cells[0]) for piece in pieces) == 2 * 32**2
    for piece in pieces:
        assert piece.point_data["u"] == pytest.approx(
            np.sin(np.pi * piece.points[:, :2]).prod(axis=1), abs=1e-5
        )


@pytest.mark.parametrize("name", ["poisson", "burgers"])
def test_verify(name):
    run = launch(2, "-m", "weakform", "verify", EXAMPLES / f"{name}.py", "--json", "--levels", 3)
    assert run.returncode == 0, run.stdout + run.stderr
    assert json.loads(run.stdout)["rates"]["L2"] == pytest.approx(3, abs=0.1)


def test_options_reach_petsc_and_failure_is_an_error():
    run = launch(
        2,
        "-m",
        "weakform",
        "solve",
        EXAMPLES / "poisson.py",
        PETSC_OPTIONS="-pc_type none -ksp_max_it 2",
    )
    assert run.returncode == 2 and run.stderr.count("did not converge") == 1


def test_error_on_one_rank_ends_all(tmp_path):
    (tmp_path / "p.py").write_text(
        (EXAMPLES / "poisson.py").read_text()
        + """
from mpi4py import MPI
def source(x, y):
    if MPI.COMM_WORLD.rank == 1:
        raise RuntimeError("only here")
    return x
f = sp.Function("f")(x, y)
problem = wf.Problem(omega.laplacian(u) - u + f, u, parameters={f: source})
"""
    )
    run = launch(2, "-m", "weakform", "solve", "p.py", cwd=tmp_path)
    assert run.returncode != 0 and "Error on rank 1: only here" in run.stderr
