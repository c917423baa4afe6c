"""What a solve is doing, shown on a terminal once it has lasted a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_PATIENCE = 1.0


class _Display:
    """One line. A timer starts it, since a factorisation does not return in between."""

    def __init__(self, title: str, lasting: bool) -> None:
        self.title, self.detail, self.lasting = title, "", lasting
        self.fraction: float | None = None
        self._bar: tuple[Progress, TaskID] | None = None

    def start(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

        bar = Progress(
            "{task.description}",
            BarColumn(20),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            "{task.fields[detail]}",
            console=Console(stderr=True),
            transient=not self.lasting,
        )
        self._bar = bar, bar.add_task(self.title, total=None, detail="")
        self.update()
        bar.start()

    def update(self) -> None:
        if self._bar:
            bar, task = self._bar
            known = self.fraction is not None
            bar.update(
                task,
                description=self.title,
                total=1.0 if known else None,
                completed=self.fraction,
                detail=self.detail,
            )

    def stop(self) -> None:
        if self._bar:
            self._bar[0].stop()


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing(title: str, wanted: bool | None) -> Iterator[None]:
    """A block whose progress may be shown. None leaves the choice to the terminal.

    A solve within it, as in a callback, reports to no line.
    """
    shown = getattr(sys.stderr, "isatty", bool)() if wanted is None else wanted
    display = _Display(title, bool(wanted)) if shown and _display.get() is None else None
    token, timer = _display.set(display), None
    try:
        if display and wanted:
            display.start()
        elif display:
            (timer := threading.Timer(_PATIENCE, display.start)).start()
        yield
    finally:
        _display.reset(token)
        if timer:
            timer.cancel()
            timer.join()
        if display:
            display.stop()


def reached(fraction: float | None = None, title: str | None = None) -> None:
    """How far the outermost loop has come."""
    if display := _display.get():
        display.fraction, display.title = fraction, title or display.title
        display.update()


def doing(detail: str) -> None:
    if display := _display.get():
        display.detail = detail
        display.update()
