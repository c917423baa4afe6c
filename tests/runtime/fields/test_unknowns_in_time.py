"""One unknown of a system in time is a solution in time."""

import pickle
from functools import cache
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
import sympy as sp
from samples import t, unit, vector, x

import weakform as wf

u, w = sp.Function("u")(x, t), vector("w", x, t, size=2)
TIMES = [0, 0.25, 0.5, 0.75, 1]


@cache
def system():
    """u = 1 + t and w = (2 t, 3 t²), each the same everywhere."""
    equations = [u.diff(t) - u.diff(x, 2) - 1, w.diff(t) - w.diff(x, 2) - sp.Matrix([2, 6 * t])]
    problem = wf.Problem(equations, [u, w], time=t, initial=[1, 0])
    return wf.solve(problem, unit("interval", 3), degree=[1, 2], t_span=(0, 1), steps=4)


@pytest.mark.parametrize(
    ("unknown", "exact"), [(u, 1 + t), (w, [2 * t, 3 * t**2]), (w[1], 3 * t**2), ("w_0", 2 * t)]
)
def test_all_times_are_kept_saved_and_drawn(unknown, exact, tmp_path):
    part = system()[unknown]
    assert part.times.tolist() == TIMES and part.error(exact) < 1e-12
    assert part.at(0.6).error(exact) < 1e-12 and part.at(0.6).times.tolist() == [0.6]
    part.write(tmp_path / "part.npz")
    system().write(tmp_path / "whole.npz")
    for copy in (
        wf.load_solution(tmp_path / "part.npz"),
        wf.load_solution(tmp_path / "whole.npz")[unknown],
        pickle.loads(pickle.dumps(part)),
    ):
        assert copy.times.tolist() == TIMES and copy.at(0.25).error(exact) < 1e-12
    drawn = part.plot(plt.subplots()[1], over_time=True).collections[0].get_array()
    plt.close("all")
    lengths = [float(sp.Matrix([exact]).subs(t, time).norm()) for time in TIMES]
    assert drawn.reshape(5, -1)[:, 0].tolist() == pytest.approx(lengths, abs=1e-12)


def test_series_holds_one_unknown_at_all_times(tmp_path):
    part = pickle.loads(pickle.dumps(system()))[w][w[1]]
    part.name = "speed"
    part.write(tmp_path / "w.pvd")
    entries = ElementTree.parse(tmp_path / "w.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == TIMES
    for entry, time in zip(entries, TIMES):
        data = meshio.read(tmp_path / entry.get("file")).point_data
        assert list(data) == ["speed"] and data["speed"] == pytest.approx(3 * time**2, abs=1e-12)


def test_a_field_without_times_is_not_drawn_over_time():
    with pytest.raises(wf.WeakformError, match="needs a solution in time"):
        wf.Space(unit("interval", 2)).interpolate(x).plot(over_time=True)


def test_contact_is_that_of_the_unknown():
    v = sp.Function("v")(x, t)
    equations = [f.diff(t) - f.diff(x, 2) + 1 for f in (u, v)]
    problem = wf.Problem(equations, [u, v], time=t, initial=[1, 1], lower=[None, 0.4])
    solution = wf.solve(problem, unit("interval", 2), t_span=(0, 1), steps=4, scheme=wf.Theta(1))
    assert solution[v].contact.all() and not solution[v].at(0.5).contact.any()
    assert not solution[u].contact.any()


def test_times_far_from_zero_are_told_apart():
    problem = wf.Problem(u.diff(t) - u.diff(x, 2) - 1, u, time=t, initial=0)
    start, step = 2.0**30, 2.0**-10
    solution = wf.solve(problem, unit("interval", 2), t_span=(start, start + 2 * step), steps=2)
    assert solution.at(start + step / 4).values == pytest.approx(np.full(3, step / 4))
