"""The entry point. Exit status: 0 for success, 1 for a failed verification, 2 for bad input."""

from __future__ import annotations

import os
import sys
import warnings
from contextlib import nullcontext

import typer

from weakform.cli import problems, verifying
from weakform.cli.prices.command import price
from weakform.cli.problem_file import launched_ranks
from weakform.errors import WeakformError
from weakform.parallel.mpi import Channels

app = typer.Typer(
    help="Generate, run and verify finite element solvers. FILE is Python code that defines "
    "`problem`, and may define `mesh`, `exact`, `t_span`, `steps`, `scheme`, `degree`, "
    "`element`, "
    "`parameters`, `against`, `quantities` and `fields`.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
_COMMANDS = problems.show, problems.generate, problems.solve, verifying.verify
for command in (*_COMMANDS, verifying.manufacture, price):
    app.command()(command)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    comm = None
    try:
        comm = launched_ranks()
        if comm is not None and comm.rank:
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115
            warnings.simplefilter("ignore")
        with nullcontext() if comm is None else Channels.of(comm).together():
            app()
    except (WeakformError, MemoryError) as error:
        if comm is None or comm.rank == 0:
            print(f"Error: {error or 'out of memory'}", file=sys.stderr, flush=True)
        if comm is not None:
            comm.Barrier()
        sys.exit(2)
