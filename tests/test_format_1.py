"""What users stored with the first release. The files in format_1/ are never written again."""

import json

import numpy as np
import pytest
from samples import ROOT

import weakform as wf

FOLDER = ROOT / "tests" / "format_1"
STORED = json.loads((FOLDER / "stored.json").read_text())


def frames(solution):
    return [solution.at(time) for time in solution.times] or [solution]


def assert_as_stored(solution, stored, tolerance):
    assert solution.times.tolist() == stored["times"]
    assert list(solution.notes) == stored["notes"]
    assert solution.contact.sum() == stored["contact"]
    for name, values in stored["values"].items():
        found = [frame[name](*stored["point"]) for frame in frames(solution)]
        np.testing.assert_allclose(found, values, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("name", STORED)
def test_saved_solution_opens_whole(name):
    saved, stored = wf.load_solution(FOLDER / f"{name}.npz"), STORED[name]
    assert_as_stored(saved, stored, 1e-14)
    mesh = saved[next(iter(stored["values"]))].space.mesh
    assert [list(mesh.boundaries), list(mesh.regions)] == [stored["boundaries"], stored["regions"]]


@pytest.mark.parametrize("name", STORED)
def test_stored_module_gives_the_values_it_gave(name, backend):
    saved, stored = wf.load_solution(FOLDER / f"{name}.npz"), STORED[name]
    solver = wf.load(FOLDER / f"{name}.py", backend=backend)
    solution = solver.solve(saved[next(iter(stored["values"]))].space.mesh, **stored["options"])
    assert solver.backend == backend
    assert_as_stored(solution, stored, 1e-10)
    for new, old in zip(frames(solution), frames(saved), strict=True):
        np.testing.assert_allclose(new.values, old.values, rtol=0, atol=1e-10)
