"""The commands that verify: our own code, a stored module, or another program."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import weakform as wf
from weakform.cli import problem_file
from weakform.cli.problems import (
    Backend,
    Cell,
    Degree,
    Element,
    File,
    MeshFile,
    Picture,
    SchemeName,
    Settings,
    Span,
    Stabilisation,
    Theta,
    check_picture,
    in_time,
    save_picture,
)
from weakform.errors import WeakformError
from weakform.files import write_text
from weakform.runtime.solving.solver import declared_by


def manufacture(
    file: File,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .py, .c, .f90 or .jl file.")
    ] = None,
    mesh_file: MeshFile = None,
    settings: Settings = None,
    t_span: Span = None,
) -> None:
    """Print a manufactured solution with its source and data, or write them for another program."""
    names = problem_file.run_file(file)
    if output and output.resolve() == file.resolve():
        raise WeakformError(f"The case would replace {file} itself. Give another --output.")
    case = wf.manufacture(
        names["problem"],
        names.get("exact"),
        parameters=problem_file.parameters(names, settings),
        mesh=problem_file.mesh_of(names, mesh_file),
        t_span=t_span or names.get("t_span"),
    )
    if output:
        case.write(output)
    print(case, *[f"Wrote {output}"] * bool(output), sep="\n")


def verify(
    file: File,
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    results: Annotated[
        list[Path] | None,
        typer.Option(help="Files that another program wrote for `manufacture`, one to a mesh."),
    ] = None,
    field: Annotated[
        list[str] | None, typer.Option(help="The array of each unknown in those files.")
    ] = None,
    module: Annotated[
        Path | None, typer.Option(help="A stored module, whose own kernels are run.")
    ] = None,
    mesh_file: MeshFile = None,
    settings: Settings = None,
    degree: Degree = None,
    element: Element = None,
    cell: Cell = None,
    levels: Annotated[int | None, typer.Option(help="How many meshes to solve on.")] = None,
    t_span: Span = None,
    theta: Theta = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save as .html, .json, .tex or text.")
    ] = None,
    plot: Picture = None,
    backend: Backend = "auto",
    quadrature_degree: Annotated[int | None, typer.Option(help="Of every quadrature rule.")] = None,
    stabilisation: Stabilisation = None,
    scheme: SchemeName = None,
) -> None:
    """Measure convergence to a manufactured solution. The exit status is 1 if it fails."""
    with redirect_stdout(sys.stderr if json else sys.stdout):
        names, comm = problem_file.run_file(file), problem_file.launched_ranks()
    if plot:
        check_picture(plot)
    if more and not results:
        raise WeakformError(f"{more[0]} is one file too many. Those of results follow --results.")
    if results and module:
        raise WeakformError("Give either --results or --module, not both.")
    inputs = [file, *(more or ()), *(results or ()), *filter(None, [module, mesh_file])]
    if output and output.resolve() in [path.resolve() for path in inputs]:
        raise WeakformError(f"The report would replace {output}. Give another --output.")
    flags = {"quadrature_degree": quadrature_degree, "stabilisation": stabilisation, "comm": comm}
    options: dict[str, Any] = {name: flag for name, flag in flags.items() if flag is not None}
    options |= in_time(names, t_span, theta, scheme) | ({"field": field} if field else {})
    problem, asked = (
        names["problem"],
        problem_file.degrees({} if module else names, degree, element),
    )
    if module:
        problem = declared_by(wf.load(module, backend=backend), problem, {})
        options["against"] = names.get("against")
    elif results:
        options["results"] = [*results, *(more or ())]
        if theta is None and scheme is None:
            options.pop("scheme", None)
    else:
        options |= {"against": names.get("against"), "backend": backend}
    report = wf.verify(
        problem,
        names.get("exact"),
        degree=asked,
        cell=cell,
        mesh=problem_file.mesh_of(names, mesh_file),
        parameters=problem_file.parameters(names, settings),
        levels=levels,
        **options,
    )
    formats = {".json": report.to_json, ".tex": report.to_latex}
    formats |= dict.fromkeys((".html", ".htm"), report.to_html)
    print(formats.get(".json" if json else ".tex" if latex else "", report.__repr__)(), flush=True)
    if output and (comm is None or comm.rank == 0):
        write_text(output, formats.get(output.suffix.lower(), report.__repr__)() + "\n")
    if plot and (comm is None or comm.rank == 0):
        save_picture(report.plot(), plot)
    if not report.passed:
        raise typer.Exit(1)
