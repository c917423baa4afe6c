"""A progress bar that appears only on a terminal, and only once a run has lasted a while."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_PATIENCE = 1.0


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. None leaves the choice to the terminal."""
    if not (getattr(sys.stderr, "isatty", bool)() if wanted is None else wanted):
        yield lambda fraction: None
        return
    due = time.monotonic() + (0 if wanted else _PATIENCE)
    bars: list[tuple[Progress, TaskID]] = []

    def report(fraction: float) -> None:
        if not bars and time.monotonic() >= due:
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=not wanted)
            bars.append((bar, bar.add_task("Time steps", total=1.0)))
            bar.start()
        for bar, task in bars:
            bar.update(task, completed=fraction)

    try:
        yield report
    finally:
        for bar, _ in bars:
            bar.stop()
