"""A long solve shows what it is doing, on a terminal only."""

import io
import time

import pytest
import sympy as sp
from samples import scrambled, setting

import weakform as wf
from weakform import progress

u, _, omega = setting(2)
PROBLEM = wf.Problem(omega.laplacian(u) - u**3 + 50, u, boundary=sp.Eq(u, 0))


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_steady_solve_names_its_step_and_iteration(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "150")
    wf.solve(PROBLEM, scrambled("triangle", 30), linear_solver="amg", progress=True)
    shown = capsys.readouterr().err
    assert "Newton step" in shown and "iteration" in shown


@pytest.mark.parametrize(
    ("stream", "wanted"), [(Terminal, None), (Terminal, False), (io.StringIO, None)]
)
def test_it_appears_during_work_that_does_not_return(stream, wanted, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.01)
    monkeypatch.setattr("sys.stderr", screen := stream())
    monkeypatch.setenv("TERM", "xterm")
    expected, deadline = stream is Terminal and wanted is None, time.monotonic() + 30
    with progress.showing("Solving", wanted):
        progress.doing("factorising")
        time.sleep(0.05)
        while expected and "factorising" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert ("factorising" in screen.getvalue()) == expected
