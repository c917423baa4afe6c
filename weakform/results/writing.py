"""Results as files for ParaView and for spreadsheets."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from weakform.errors import WeakformError
from weakform.files import PathLike, replacing
from weakform.pointwise import DEFAULT_COORDINATES
from weakform.results.archive import as_solution, save
from weakform.runtime.field import Field
from weakform.runtime.solution import Solution
from weakform.runtime.space import Space

SUFFIXES = (".vtu", ".pvtu", ".pvd", ".csv", ".npz")
_VTK_KINDS = {
    "interval": ("line", "line3"),
    "triangle": ("triangle", "triangle6"),
    "tetrahedron": ("tetra", "tetra10"),
    "quadrilateral": ("quad", "quad9"),
    "hexahedron": ("hexahedron", "hexahedron27"),
}


def checked_suffix(path: PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise WeakformError(
            f"Cannot write {path}: the name must end in one of {', '.join(SUFFIXES)}."
        )
    return suffix


def write(field: Field, path: PathLike) -> None:
    """Files take their places only once all are complete, the one at `path` last."""
    solution, target, suffix = as_solution(field), Path(path), checked_suffix(path)
    team = solution._frames[-1].mesh._team
    with team.together(), ExitStack() as stack:
        if suffix in (".csv", ".npz"):
            team.refuse(f"Writing a {suffix} file")
            (save if suffix == ".npz" else _write_csv)(
                solution, stack.enter_context(replacing(target))
            )
        elif suffix == ".pvd":
            _write_series(solution, target, stack)
        else:
            pieces = team.distributed or suffix == ".pvtu"
            _write_grid(solution, target.with_suffix(".pvtu") if pieces else target, stack)
    team.max(0)


def _attribute(text: str) -> str:
    """Text for the inside of an XML attribute, in ASCII."""
    legal = "".join(c if c.isprintable() or c in "\t\n" else " " for c in text)
    escaped = escape(legal, {'"': "&quot;", "\n": "&#10;", "\t": "&#9;"})
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def _write_xml(target: Path, kind: str, lines: Sequence[str], stack: ExitStack) -> None:
    head = ['<?xml version="1.0"?>', f'<VTKFile type="{kind}" version="0.1">', f"<{kind}>"]
    text = "\n".join([*head, *lines, f"</{kind}>", "</VTKFile>", ""])
    stack.enter_context(replacing(target)).write_bytes(text.encode())


def _on_common_nodes(solution: Solution) -> tuple[Space, list[np.ndarray]]:
    space = max((field.space for field in solution._fields), key=lambda own: own.degree)
    fields = (
        f if f.space.degree == space.degree else space.interpolate(f) for f in solution._fields
    )
    return space, [field.values for field in fields]


def _padded(columns: np.ndarray) -> np.ndarray:
    return np.pad(columns, ((0, 0), (0, max(3 - columns.shape[1], 0))))


def _write_grid(solution: Solution, target: Path, stack: ExitStack) -> None:
    """Degree 2 has cells of its own in VTK. Above that, each cell is divided along its nodes."""
    import meshio

    space, values = _on_common_nodes(solution)
    mesh, team = space.mesh, space.mesh._team
    numbering = mesh._numbering(space.degree)
    cells = numbering.dofs[mesh._position]
    if space.degree > 2:
        cells = cells[:, numbering.element.subcells].reshape(-1, len(mesh._cell.corners))
    # meshio writes names into the XML as they are.
    data = {
        _attribute(f.name): v if v.ndim == 1 else _padded(v.T)
        for f, v in zip(solution._fields, values)
    }
    if target.suffix == ".pvtu":
        names = [f"{target.stem}_piece{rank}.vtu" for rank in range(team.size)]
        arrays = [
            f'<PDataArray type="Float64" Name="{name}" NumberOfComponents="{v[0].size}"/>'
            for name, v in data.items()
        ]
        lines = ['<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>']
        lines += ["<PPointData>", *arrays, "</PPointData>"]
        if team.rank == 0:
            lines += [f'<Piece Source="{_attribute(name)}"/>' for name in names]
            _write_xml(target, "PUnstructuredGrid", lines, stack)
        target = target.with_name(names[team.rank])
    grid = meshio.Mesh(
        _padded(space.points), [(_VTK_KINDS[mesh.cell][space.degree == 2], cells)], data
    )
    meshio.vtu.write(stack.enter_context(replacing(target)), grid)


def _write_series(solution: Solution, target: Path, stack: ExitStack) -> None:
    team = solution._frames[-1].mesh._team
    frames = sorted(solution._frames, key=lambda frame: frame.time or 0.0)
    suffix = ".pvtu" if team.distributed else ".vtu"
    names = [f"{target.stem}_{k:04}{suffix}" for k in range(len(frames))]
    lines = [
        f'<DataSet timestep="{float(frame.time or 0)!r}" file="{_attribute(name)}"/>'
        for frame, name in zip(frames, names)
    ]
    if team.rank == 0:
        _write_xml(target, "Collection", lines, stack)
    for frame, name in zip(frames, names):
        _write_grid(Solution(solution._labels, [frame]), target.with_name(name), stack)


def _write_csv(solution: Solution, path: Path) -> None:
    """One row to a node, at the last time; in one dimension, from left to right."""
    space, values = _on_common_nodes(solution)
    names = [
        name or usual for name, usual in zip(solution._labels.coordinates, DEFAULT_COORDINATES)
    ]
    names += [name for unknown in solution._labels.unknowns for name in unknown["components"]]
    table = np.vstack([space.points.T, *values]).T
    table = table[np.argsort(table[:, 0])] if space.mesh.dim == 1 else table
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        # A spreadsheet would run a name that begins like a formula.
        writer.writerow(["'" * name.startswith(tuple("=+-@\t\r")) + name for name in names])
        writer.writerows(table.tolist())
