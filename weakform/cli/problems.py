"""The commands that take a problem file."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import weakform as wf
from weakform.cli import problem_file, results
from weakform.elements.cells import SIMPLICES
from weakform.errors import WeakformError, optional_import, require_choice
from weakform.files import replacing
from weakform.mesh.builders import grid
from weakform.mesh.mesh import comm_of, notes_of, require_mesh
from weakform.pointwise import is_symbolic

File = Annotated[Path, typer.Argument(help="A Python file that defines `problem`.")]
Degree = Annotated[str | None, typer.Option(help="Of the elements; for a system, as in 2,1.")]
Element = Annotated[str | None, typer.Option(help="In place of the degree, as in RT1,DG0.")]
Cell = Annotated[str | None, typer.Option(help="The kind of cell; by default that of the mesh.")]
MeshFile = Annotated[Path | None, typer.Option("--mesh", help="A mesh file, in place of `mesh`.")]
Settings = Annotated[list[str] | None, typer.Option("--set", help="A parameter: NAME=NUMBER.")]
Span = Annotated[tuple[float, float] | None, typer.Option(help="The first and the last time.")]
Theta = Annotated[float | None, typer.Option(help="Use the theta-scheme with this theta.")]
SchemeName = Annotated[str | None, typer.Option(help="radau, conserving or leapfrog.")]
Picture = Annotated[Path | None, typer.Option(help="Save a picture here.")]
Backend = Annotated[str, typer.Option(help="auto, c or numpy.")]
Integration = Annotated[str, typer.Option(help="auto, exact or quadrature.")]
Stabilisation = Annotated[str | None, typer.Option(help="supg, for strong convection.")]


def show(
    file: File, latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False
) -> None:
    """Print the problem, its strong form and its weak form."""
    names = problem_file.run_file(file)
    problem = names["problem"]
    mesh, asked = problem_file.mesh_of(names, None), problem_file.degrees(names, None)
    known = (
        {"degree": asked, "cell": mesh and mesh.cell} if {"degree", "element"} & {*names} else {}
    )
    weak = problem.weak_form(**known)
    if latex:
        from weakform.symbolic import printing

        print(printing.latex(weak))
        return
    strong = problem.strong_form()
    print(f"{problem}\nStrong form")
    for equation in strong if isinstance(strong, list) else [strong]:
        print(f"  {equation.lhs} = {equation.rhs}")
    print(f"Weak form\n  {weak}")
    if mesh is not None:
        print(mesh)


def generate(
    file: File,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: generated/FILE.")
    ] = None,
    cell: Cell = None,
    degree: Degree = None,
    element: Element = None,
    integration: Integration = "auto",
    stabilisation: Stabilisation = None,
) -> None:
    """Write the solver module, with its C kernels beside it."""
    names = problem_file.run_file(file)
    mesh, output = _mesh(names, None), output or Path("generated", file.with_suffix(".py").name)
    if output.resolve() == file.resolve():
        raise WeakformError(f"The module would replace {file} itself. Give another --output.")
    solver = wf.generate(
        names["problem"],
        cell or mesh.cell,
        problem_file.degrees(names, degree, element),
        integration=integration,
        stabilisation=stabilisation,
        curved=mesh.curved,
    )
    solver.write(output)
    print(f"{solver}\nWrote {output} and {output.with_suffix('.c')}")


def solve(
    file: File,
    mesh_file: MeshFile = None,
    settings: Settings = None,
    degree: Degree = None,
    element: Element = None,
    refine: Annotated[int, typer.Option(help="How often to refine the mesh.")] = 0,
    t_span: Span = None,
    steps: Annotated[int | None, typer.Option(help="The number of time steps.")] = None,
    theta: Theta = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .vtu, .pvd, .csv or .npz file.")
    ] = None,
    plot: Picture = None,
    backend: Backend = "auto",
    stabilisation: Stabilisation = None,
    linear_solver: Annotated[
        str, typer.Option(help="auto, direct, amg, pardiso or petsc.")
    ] = "auto",
    json: Annotated[bool, typer.Option("--json", help="Print the quantities as JSON.")] = False,
    scheme: SchemeName = None,
    count: Annotated[int | None, typer.Option(help="How many eigenvalues to find.")] = None,
    near: Annotated[
        str | None, typer.Option(help="Those nearest to this, as in 5 or 2+1j.")
    ] = None,
) -> None:
    """Solve the problem; without a mesh, on the unit interval, square or cube.

    It prints the file's `quantities`, and writes its `fields` with the solution.
    """
    from weakform.results.writing import SERIES, checked_suffix
    from weakform.runtime.fields.solution import fields_of

    # What the file's own code prints must not spoil the JSON.
    aside = partial(redirect_stdout, sys.stderr if json else sys.stdout)
    with aside():
        names = problem_file.run_file(file)
    mesh = _mesh(names, mesh_file)
    if (comm := problem_file.launched_ranks()) is not None:
        mesh = wf.distribute(mesh, comm)
    quantities, fields = (results.named(names, kind) for kind in ("quantities", "fields"))
    series = output is not None and checked_suffix(output) in SERIES
    options = in_time(names, t_span, theta, scheme) | problem_file.spectrum(names, count, near)
    if steps is not None or "t_span" in options:
        options["steps"] = names.get("steps") if steps is None else steps
        # A function of the solution may ask for earlier times.
        asking = any(callable(each) and not is_symbolic(each) for each in quantities.values())
        options["keep"] = None if series or asking else "last"
    if plot:
        comm_of(mesh).refuse("--plot")
        check_picture(plot)
    # Ranks write together, and not all of them may have stopped.
    with aside(), results.rescuing(output if series and comm is None else None):
        solution = wf.solve(
            names["problem"],
            mesh.refine(refine),
            problem_file.parameters(names, settings),
            degree=problem_file.degrees(names, degree, element),
            backend=backend,
            stabilisation=stabilisation,
            linear_solver=linear_solver,
            **options,
        )
    modal = isinstance(solution, wf.Modes)
    if not json:
        print(solution, *(f"  note: {note}" for note in notes_of(mesh)), sep="\n")
    if not json and not modal:
        _print_ranges(solution, names.get("exact"))
    if output:
        with aside():
            results.write(fields, solution, output)
        pieces = comm is not None and output.suffix.lower() == ".vtu"
        written = output.with_suffix(".pvtu") if pieces else output
        if comm_of(mesh).rank == 0:
            print(f"Wrote {written}", file=sys.stderr if json else sys.stdout)
    with aside():
        found = results.quantities(quantities, solution)
    if json:
        print(results.as_json(found, solution))
    for name, value in () if json else found.items():
        print(f"{name} = {results.as_text(value)}")
    if plot:
        save_picture(fields_of(solution.mode(0) if modal else solution)[0].plot(), plot)


def _print_ranges(solution: wf.Solution, exact: object) -> None:
    from weakform.results.record import choices
    from weakform.runtime.fields.solution import fields_of, labels_of

    fields = fields_of(solution)
    numbers = results.global_unknowns(solution)
    several = len(fields) + len(numbers) > 1 and isinstance(exact, list | tuple)
    declared = [c.unknown for c in choices(labels_of(solution).unknowns) if not c.unknown.rate_of]
    exacts = list(exact) if several else [exact]  # type: ignore[call-overload]
    exacts = (
        [e for e, u in zip(exacts, declared) if not u.uniform]
        if len(exacts) == len(declared)
        else exacts
    )
    for k, field in enumerate(fields):
        comm, name, values = comm_of(field.space.mesh), field.name, field.values
        name, values = (f"|{name}|", abs(values)) if values.dtype.kind == "c" else (name, values)
        low, high = -comm.max(-values.min()), comm.max(values.max())
        known = len(exacts) == len(fields) and exacts[k] is not None
        distance = f"; L2 distance to `exact` {field.error(exacts[k]):.6e}" if known else ""
        print(f"  {name} lies in [{low:.6g}, {high:.6g}]{distance}")
    for name, value in numbers.items():
        print(f"  {name} = {results.as_text(value)}")


def _mesh(names: dict[str, Any], path: Path | None) -> wf.Mesh:
    from weakform.symbolic.problem import model_of

    mesh, dim = problem_file.mesh_of(names, path), model_of(names["problem"]).variables.dim
    return (
        grid(SIMPLICES[dim], [(0, 1)] * dim, [(64, 32, 8)[dim - 1]] * dim)
        if mesh is None
        else require_mesh(mesh)
    )


def in_time(
    names: dict[str, object],
    t_span: tuple[float, float] | None,
    theta: float | None,
    scheme: str | None,
) -> dict[str, Any]:
    schemes = {"radau": wf.Radau, "conserving": wf.EnergyConserving, "leapfrog": wf.Leapfrog}
    require_choice("--scheme", scheme, (None, *schemes))
    if scheme and theta is not None:
        raise WeakformError("Give either --scheme or --theta, not both.")
    chosen = schemes[scheme]() if scheme else names.get("scheme")
    options = {
        "t_span": t_span or names.get("t_span"),
        "scheme": chosen if theta is None else wf.Theta(theta),
    }
    return {name: value for name, value in options.items() if value is not None}


def check_picture(path: Path) -> None:
    optional_import("matplotlib", "plot", "Plotting").use("Agg")
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"):
        raise WeakformError(
            f"Cannot write {path}: a picture's name ends in .png, .pdf, .svg, .jpg or .eps."
        )


def save_picture(ax: Any, path: Path) -> None:
    with replacing(path) as temporary:
        ax.figure.savefig(temporary, dpi=150)
    typer.echo(f"Wrote {path}", err=True)
