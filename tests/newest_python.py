"""Print the path of the newest Python on PATH or in pyenv, if it is newer than this one."""

import os
import re
import subprocess
import sys
from pathlib import Path

# The dependencies have wheels only for final releases of CPython with its interpreter lock.
QUESTION = """
import ensurepip, sys, sysconfig
usual = sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED")
if usual and sys.version_info.releaselevel == "final":
    print(*sys.version_info[:3])
"""


def answer(*command):
    try:
        run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return run.stdout.strip() if run.returncode == 0 else ""


def candidates():
    for folder in os.get_exec_path():
        found = Path(folder).glob("python3*")
        yield from (path for path in found if re.fullmatch(r"python3(\.\d+)?", path.name))
    pyenv = os.environ.get("PYENV_ROOT") or answer("pyenv", "root") or Path.home() / ".pyenv"
    yield from Path(pyenv).glob("versions/*/bin/python3")


def version(path):
    return tuple(map(int, answer(path, "-c", QUESTION).split()))


if __name__ == "__main__":
    newest, path = max(((version(path), path) for path in candidates()), default=((), None))
    if newest[:2] > sys.version_info[:2]:
        print(path)
    else:
        own = ".".join(map(str, sys.version_info[:2]))
        print(
            f"No Python newer than {own} was found on PATH or in pyenv, so the tests were NOT "
            "run on a newer one.",
            file=sys.stderr,
        )
