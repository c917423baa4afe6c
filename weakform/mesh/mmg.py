"""Calls of Mmg in another process, which is kept for the next call."""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from weakform.errors import WeakformError

if TYPE_CHECKING:
    import numpy as np

    from weakform.mesh.mmg_worker import Entities

_idle: defaultdict[int, list[subprocess.Popen[bytes]]] = defaultdict(list)
"""Workers by the process that started them, so that a fork does not talk to its parent's."""


def run(*job: object) -> tuple[np.ndarray, Entities]:
    """`mmg_worker.remeshed(*job)`. Threads that call at the same time get a worker each."""
    idle, worker = _idle[os.getpid()], None
    with suppress(IndexError):
        worker = idle.pop()
    if worker is not None and worker.poll() is not None:
        _stop(worker)
        worker = None
    messages = [job] if worker else [sys.path, job]
    worker = worker or _start()
    assert worker.stdin and worker.stdout
    try:
        for message in messages:
            pickle.dump(message, worker.stdin)
        worker.stdin.flush()
        answer = pickle.load(worker.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        raise WeakformError(f"Mmg could not remesh: it ended with {_stop(worker)}.") from None
    except BaseException:
        _stop(worker)
        raise
    idle.append(worker)
    if isinstance(answer, str):
        raise WeakformError(f"Mmg could not remesh: {answer}")
    return answer


def _start() -> subprocess.Popen[bytes]:
    """In a group of its own, which Ctrl-C at the terminal does not reach."""
    try:
        return subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("mmg_worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise WeakformError(f"Cannot start a process for Mmg: {error}.") from error


def _stop(worker: subprocess.Popen[bytes]) -> str:
    worker.kill()
    for stream in filter(None, (worker.stdin, worker.stdout)):
        with suppress(OSError):
            stream.close()
    return f"status {worker.wait()}"


@atexit.register
def _stop_all() -> None:
    for worker in _idle.pop(os.getpid(), ()):
        _stop(worker)
