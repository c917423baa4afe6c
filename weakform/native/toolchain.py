"""Compiling C source with the system compiler, and loading the result."""

from __future__ import annotations

import ctypes
import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from weakform.errors import WeakformError
from weakform.native import cache as disk

FLAGS = ("-std=gnu11", "-O2", "-fno-math-errno", "-fno-trapping-math", "-fPIC", "-shared")
_WINDOWS = os.name == "nt"
_EXPORTED = "weakform_exports_its_functions"
"""Some linkers, such as Microsoft's, build a library whose functions nobody can call."""


class CompilerError(WeakformError):
    """There is no C compiler, or it failed."""


def _words(name: str, escapes: bool = not _WINDOWS) -> list[str]:
    """The words of an environment variable. Without `escapes`, a backslash is part of a path."""
    reader = shlex.shlex(os.environ.get(name, ""), posix=True)
    reader.whitespace_split, reader.commenters, reader.escape = True, "", "\\" * escapes
    return list(reader)


def _readings_of_cc() -> Iterator[list[str]]:
    """What CC may mean, as a program and its options: a path with spaces need not be quoted."""
    for escapes in (False,) if _WINDOWS else (True, False):
        with suppress(ValueError):
            yield _words("CC", escapes)
    text = os.environ["CC"].strip()
    for end in [len(text), *(space.start() for space in re.finditer(r"\s+", text))]:
        yield [text[:end], *text[end:].split()]


def _command() -> tuple[str, ...]:
    chosen = os.environ.get("CC", "").strip()
    try:
        flags = _words("WEAKFORM_CFLAGS")
    except ValueError as error:
        raise CompilerError(f"WEAKFORM_CFLAGS cannot be split into flags: {error}.") from None
    for name, *options in _readings_of_cc() if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(name):
            return (os.path.abspath(path), *options, *FLAGS, *flags)
    looked_for = f"CC is {chosen}" if chosen else "looked for cc, gcc and clang"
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
        text.write_bytes(f"{source}\nvoid {_EXPORTED}(void) {{}}\n".encode())
        # On Windows, GCC does not align the stack for AVX, and such code crashes.
        for tuning in ([],) if _WINDOWS else (["-march=native"], []):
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
        key = disk.digest(source, _EXPORTED, identity, _processor(), *command)
        path = disk.fetch(key, ".so") or disk.store(key, ".so", _compile(source, command))
        loaded = ctypes.CDLL(str(path))
        if not hasattr(loaded, _EXPORTED):
            raise CompilerError(f"The C compiler {command[0]} exports no functions. Use GCC.")
        return loaded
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
