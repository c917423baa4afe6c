"""What users stored with the first release. The files in format_1/ are never written again."""

import json

import numpy as np
import pytest
from samples import ROOT
from scipy.integrate import solve_ivp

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


@pytest.mark.parametrize("name", [name for name in STORED if name != "in_time"])
def test_stored_module_gives_the_values_it_gave(name, backend):
    saved, stored = wf.load_solution(FOLDER / f"{name}.npz"), STORED[name]
    solver = wf.load(FOLDER / f"{name}.py", backend=backend)
    solution = solver.solve(saved[next(iter(stored["values"]))].space.mesh, **stored["options"])
    assert solver.backend == backend
    assert_as_stored(solution, stored, 1e-10)
    for new, old in zip(frames(solution), frames(saved), strict=True):
        np.testing.assert_allclose(new.values, old.values, rtol=0, atol=1e-10)


def test_stored_module_lands_on_the_switch_of_its_source(backend):
    """The values stored after the switch are 1% off: a step took the source for 1/2 at its end."""
    saved, solver = (
        wf.load_solution(FOLDER / "in_time.npz"),
        wf.load(FOLDER / "in_time.py", backend=backend),
    )
    solution = solver.solve(saved.space.mesh, **STORED["in_time"]["options"])
    np.testing.assert_allclose(
        solution.at(0.0625).values, saved.at(0.0625).values, rtol=0, atol=1e-10
    )
    own = solver.matrices(saved.space.mesh)
    mass = own.mass().toarray()
    mass[own.fixed] = np.eye(len(mass))[own.fixed]

    def rate(time, values):
        right = own.load(time) - own.stiffness(time) @ values
        right[own.fixed] = 1  # The boundary value is t.
        return np.linalg.solve(mass, right)

    exact = solve_ivp(rate, (0, 0.25), own.initial(), "LSODA", rtol=1e-8, atol=1e-10).y[:, -1]
    assert np.abs(solution.values - exact).max() < 5e-5 < 1e-3 < np.abs(saved.values - exact).max()
