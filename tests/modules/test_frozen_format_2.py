"""What users stored in format 2. The files in format_2/ are never written again."""

import json

import numpy as np
import pytest
from samples import ROOT

import weakform as wf

FOLDER = ROOT / "tests" / "format_2"
STORED = json.loads((FOLDER / "stored.json").read_text())
FIELDS = [name for name, stored in STORED.items() if "values" in stored]


def assert_as_stored(solution, stored, tolerance):
    assert solution.times.tolist() == stored["times"]
    assert solution.contact.sum() == stored["contact"]
    frames = [solution.at(time) for time in solution.times] or [solution]
    for name, values in stored["values"].items():
        if isinstance(values, dict):
            values = np.array(values["real"]) + 1j * np.array(values["imaginary"])
        parts = (frame[name] for frame in frames)
        found = [part(*stored["point"]) if callable(part) else part for part in parts]
        np.testing.assert_allclose(found, values, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("name", FIELDS)
def test_saved_solution_opens_whole(name):
    assert_as_stored(wf.load_solution(FOLDER / f"{name}.npz"), STORED[name], 1e-14)


@pytest.mark.parametrize("name", FIELDS)
def test_stored_module_gives_the_values_it_gave(name, backend):
    saved, stored = wf.load_solution(FOLDER / f"{name}.npz"), STORED[name]
    solver = wf.load(FOLDER / f"{name}.py", backend=backend)
    solution = solver.solve(saved[next(iter(stored["values"]))].space.mesh, **stored["options"])
    assert solver.backend == backend
    assert_as_stored(solution, stored, 1e-8)


def test_stored_eigenproblem(backend):
    saved, stored = wf.load_solution(FOLDER / "bloch.npz"), STORED["bloch"]
    modes = wf.load(FOLDER / "bloch.py", backend=backend).solve(
        saved.space.mesh, **stored["options"]
    )
    assert modes.eigenvalues == pytest.approx(stored["eigenvalues"], rel=1e-10)
    for mode in (saved, modes.mode(0)):
        assert abs(mode(*stored["point"])) == pytest.approx(stored["magnitude"], rel=1e-8)
