"""How CI finds the newest Python on a machine."""

import subprocess
import sys

from samples import ROOT, python


def interpreter(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return path


def test_the_newest_that_runs_is_chosen(tmp_path):
    def chosen():
        places = {"PATH": str(tmp_path / "bin"), "PYENV_ROOT": str(tmp_path)}
        return python(ROOT / "tests" / "newest_python.py", **places).stdout.strip()

    interpreter(tmp_path / "bin" / "python3.200", "echo 3 200 0; exit 127")
    on_path = interpreter(tmp_path / "bin" / "python3.99", "echo 3 99 0")
    assert chosen() == str(on_path)
    in_pyenv = interpreter(tmp_path / "versions" / "3.100.1" / "bin" / "python3", "echo 3 100 1")
    assert chosen() == str(in_pyenv)


def test_make_says_that_there_is_none_newer(tmp_path):
    interpreter(tmp_path / "python3.8", "echo 3 8 0")
    alone = f"PYTHON=env PATH={tmp_path} PYENV_ROOT={tmp_path} {sys.executable}"
    run = subprocess.run(["make", "test-newest", alone], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0 and "No Python newer than" in run.stderr
