"""Finding the C compiler, and doing without what some C libraries and linkers lack."""

import shutil

import pytest
from samples import laplace, unit, x, y

import weakform as wf
from weakform.native import toolchain

SEVEN = "int seven(void) { return SEVEN; }"


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        (r"C:\mingw\bin\gcc", "{} -DSEVEN=7"),
        (r"C:\Program Files\gcc", '"{}" -DSEVEN=7'),
        (r"C:\Program Files\gcc", "{} -DSEVEN=7"),
        ("Bob's cc", "{} -DSEVEN=7"),
        ("my cc", r"./my\ cc '-DSEVEN=3 + 4'"),
    ],
)
def test_compiler_paths_with_backslashes_and_spaces(name, setting, tmp_path, monkeypatch):
    (tmp_path / name).write_text(f'#!/bin/sh\nexec "{shutil.which("cc")}" "$@"\n')
    (tmp_path / name).chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", setting.format(tmp_path / name))
    assert toolchain.library(SEVEN).seven() == 7


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("CC", r'"C:\no\cc', r'CC is "C:\\no\\cc'),
        ("WEAKFORM_CFLAGS", "-I'open", "WEAKFORM_CFLAGS cannot be split"),
        ("WEAKFORM_CFLAGS", "-O0 -fvisibility=hidden", "exports no functions"),
    ],
)
def test_a_toolchain_that_cannot_serve_leaves_numpy(variable, value, message, monkeypatch):
    monkeypatch.setenv(variable, value)
    with pytest.warns(wf.WeakformWarning, match=message):
        solver = wf.generate(laplace(x**2, 1), "interval", 2)
    assert solver.backend == "numpy" and solver.solve(unit("interval", 2)).error(x**2) < 1e-14


def test_large_cells_need_no_aligned_alloc(tmp_path, monkeypatch):
    monkeypatch.setenv("WEAKFORM_CFLAGS", "-O0 -Daligned_alloc=not_in_this_library")
    solver = wf.generate(laplace(x**3 * y, 3), "hexahedron", 3, backend="c")
    assert "malloc(" in solver._module.source.c
    assert solver.solve(unit("hexahedron", 1)).error(x**3 * y) < 1e-12
