"""Compiling C source with the system compiler, and loading the result."""

from __future__ import annotations

import ctypes
import os
import shlex
import shutil
import sys
from functools import cache
from pathlib import Path

from weakform.errors import WeakformError
from weakform.native import cache as disk

FLAGS = ("-std=gnu11", "-O2", "-fno-math-errno", "-fno-trapping-math", "-fPIC", "-shared")


class CompilerError(WeakformError):
    """There is no C compiler, or it failed."""


def _command() -> tuple[str, ...]:
    chosen = shlex.split(os.environ.get("CC", ""))
    for name, *options in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(name):
            return (path, *options, *FLAGS, *shlex.split(os.environ.get("WEAKFORM_CFLAGS", "")))
    looked_for = f"CC is {chosen[0]!r}" if chosen else "looked for cc, gcc and clang"
    raise CompilerError(f"No C compiler was found ({looked_for}).")


@cache
def _processor() -> str:
    """What decides the instructions that -march=native selects."""
    try:
        with open("/proc/cpuinfo") as listing:
            first = listing.read(8192).split("\n\n")[0].splitlines()
        return "".join(s for s in first if s.startswith(("model", "flags", "Features", "CPU ")))
    except OSError:
        import platform

        return platform.node() + platform.machine() + platform.processor()


def _compile(source: str, command: tuple[str, ...]) -> bytes:
    import subprocess
    import tempfile

    with tempfile.TemporaryDirectory(prefix="weakform-") as folder:
        text, binary = Path(folder, "kernels.c"), Path(folder, "kernels.so")
        text.write_bytes(source.encode())
        for tuning in (["-march=native"], []):
            run = subprocess.run(
                [command[0], *command[1:], *tuning, text.name, "-o", binary.name, "-lm"],
                cwd=folder,
                capture_output=True,
                text=True,
                errors="replace",
                check=False,
            )
            if run.returncode == 0 and binary.exists():
                return binary.read_bytes()
    raise CompilerError(f"The C compiler {command[0]} failed. {run.stderr[-600:]}".strip())


@cache
def _load(source: str, command: tuple[str, ...]) -> ctypes.CDLL | CompilerError:
    try:
        program = os.path.realpath(command[0])
        status = os.stat(program)
        identity = f"{program} {status.st_size} {status.st_mtime_ns} {sys.platform}"
        key = disk.digest(source, identity, _processor(), *command)
        path = disk.fetch(key, ".so") or disk.store(key, ".so", _compile(source, command))
        return ctypes.CDLL(str(path))
    except CompilerError as error:
        return error
    except OSError as error:
        return CompilerError(f"Compiled code could not be built or loaded: {error}.")


def library(source: str) -> ctypes.CDLL:
    """The shared library built from `source`, from the cache where it is there."""
    loaded = _load(source, _command())
    if isinstance(loaded, CompilerError):
        raise CompilerError(str(loaded))
    return loaded
