"""Running compiled routines side by side; ctypes releases the interpreter lock."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from weakform.errors import WeakformError

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 256


def thread_count() -> int:
    """WEAKFORM_NUM_THREADS if set, else OMP_NUM_THREADS, else the usable cores up to 8."""
    if text := os.environ.get("WEAKFORM_NUM_THREADS"):
        if not text.isdecimal() or not 1 <= int(text) <= MAX_THREADS:
            raise WeakformError(
                f"WEAKFORM_NUM_THREADS must be from 1 to {MAX_THREADS}, not {text!r}."
            )
        return int(text)
    if (text := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return min(max(int(text), 1), MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def side_by_side(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`[task(item) for item in items]`, with a thread to an item."""
    if len(items) < 2:
        return [task(item) for item in items]
    results: dict[int, Result] = {}
    failures: list[Exception] = []

    def run(index: int) -> None:
        try:
            results[index] = task(items[index])
        except Exception as error:
            failures.append(error)

    # Fresh threads, since a pool does not survive a fork.
    workers = []
    try:
        for index in range(1, len(items)):
            try:
                (worker := threading.Thread(target=run, args=(index,))).start()
                workers.append(worker)
            except RuntimeError:  # The process may have no more threads, or no room for a stack.
                run(index)
        run(0)
    finally:
        for worker in workers:
            worker.join()
    if failures:
        raise failures[0]
    return [results[index] for index in range(len(items))]


def shares(count: int, least: int) -> list[slice]:
    """Split range(count) among the threads, giving each at least `least` items."""
    parts = 1 if count < 2 * least else min(thread_count(), count // least)
    return [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)]
