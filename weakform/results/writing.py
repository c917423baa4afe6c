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
from weakform.mesh.mesh import comm_of, geometry_of, lagrange_on, numbering_of, topology_of
from weakform.mesh.numbering import Numbering, node_points
from weakform.pointwise import DEFAULT_COORDINATES
from weakform.results.archive import save
from weakform.results.cells import vtk_cells
from weakform.results.record import Record, by_unknown

SUFFIXES = (".vtu", ".pvtu", ".pvd", ".csv", ".npz")
_VTK_KINDS = {
    "interval": ("line", "line"),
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


def write(solution: Record, path: PathLike) -> None:
    """Files take their places only once all are complete, the one at `path` last."""
    target, suffix = Path(path), checked_suffix(path)
    comm = comm_of(solution.frames[-1].mesh)
    with comm.together(), ExitStack() as stack:
        if suffix in (".csv", ".npz"):
            comm.refuse(f"Writing a {suffix} file")
            (save if suffix == ".npz" else _write_csv)(
                solution, stack.enter_context(replacing(target))
            )
        elif suffix == ".pvd":
            _write_series(solution, target, stack)
        else:
            pieces = comm.distributed or suffix == ".pvtu"
            _write_grid(solution, target.with_suffix(".pvtu") if pieces else target, stack)
    comm.max(0)


def _attribute(text: str) -> str:
    """Text for the inside of an XML attribute, in ASCII."""
    legal = "".join(c if c.isprintable() or c in "\t\n" else " " for c in text)
    escaped = escape(legal, {'"': "&quot;", "\n": "&#10;", "\t": "&#9;"})
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def _write_xml(target: Path, kind: str, lines: Sequence[str], stack: ExitStack) -> None:
    head = ['<?xml version="1.0"?>', f'<VTKFile type="{kind}" version="0.1">', f"<{kind}>"]
    text = "\n".join([*head, *lines, f"</{kind}>", "</VTKFile>", ""])
    stack.enter_context(replacing(target)).write_bytes(text.encode())


def _on_common_nodes(
    solution: Record, least: int = 1
) -> tuple[Numbering, np.ndarray, dict[str, np.ndarray]]:
    """The nodes of the highest degree, their points, and each unknown there at the last time."""
    mesh, values = solution.frames[-1].mesh, {}
    degree = max(least, *(element.polynomial_degree for element in solution.labels.elements))
    nodes = numbering_of(mesh, lagrange_on(mesh, degree))
    for name, element, nodal in by_unknown(solution.labels, solution.frames[-1]):
        values[name], lower = nodal, numbering_of(mesh, element)
        if lower is not nodes:
            values[name] = np.empty((*nodal.shape[:-1], nodes.size))
            weights = lower.element.tabulate(nodes.element.nodes)
            values[name][..., nodes.dofs] = nodal[..., lower.dofs] @ weights.T
    return nodes, node_points(topology_of(mesh), nodes), values


def _padded(columns: np.ndarray) -> np.ndarray:
    return np.pad(columns, ((0, 0), (0, max(3 - columns.shape[1], 0))))


def _write_grid(solution: Record, target: Path, stack: ExitStack) -> None:
    import meshio

    mesh = solution.frames[-1].mesh
    numbering, points, values = _on_common_nodes(solution, geometry_of(mesh).degree)
    comm, degree = comm_of(mesh), numbering.element.degree
    nodes, cells = vtk_cells(mesh, numbering)
    points, values = points[nodes], {name: nodal[..., nodes] for name, nodal in values.items()}
    # meshio writes names into the XML as they are.
    data = {_attribute(name): v if v.ndim == 1 else _padded(v.T) for name, v in values.items()}
    if target.suffix == ".pvtu":
        names = [f"{target.stem}_piece{rank}.vtu" for rank in range(comm.size)]
        arrays = [
            f'<PDataArray type="Float64" Name="{name}" NumberOfComponents="{v[0].size}"/>'
            for name, v in data.items()
        ]
        lines = ['<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>']
        lines += ["<PPointData>", *arrays, "</PPointData>"]
        if comm.rank == 0:
            lines += [f'<Piece Source="{_attribute(name)}"/>' for name in names]
            _write_xml(target, "PUnstructuredGrid", lines, stack)
        target = target.with_name(names[comm.rank])
    grid = meshio.Mesh(_padded(points), [(_VTK_KINDS[mesh.cell][degree == 2], cells)], data)
    meshio.vtu.write(stack.enter_context(replacing(target)), grid)


def _write_series(solution: Record, target: Path, stack: ExitStack) -> None:
    comm = comm_of(solution.frames[-1].mesh)
    frames = sorted(solution.frames, key=lambda frame: frame.time or 0.0)
    suffix = ".pvtu" if comm.distributed else ".vtu"
    names = [f"{target.stem}_{k:04}{suffix}" for k in range(len(frames))]
    lines = [
        f'<DataSet timestep="{float(frame.time or 0)!r}" file="{_attribute(name)}"/>'
        for frame, name in zip(frames, names)
    ]
    if comm.rank == 0:
        _write_xml(target, "Collection", lines, stack)
    for frame, name in zip(frames, names):
        _write_grid(Record(solution.labels, [frame]), target.with_name(name), stack)


def _write_csv(solution: Record, path: Path) -> None:
    """One row to a node, at the last time; in one dimension, from left to right."""
    _, points, values = _on_common_nodes(solution)
    names = [name or usual for name, usual in zip(solution.labels.coordinates, DEFAULT_COORDINATES)]
    names += [name for unknown in solution.labels.unknowns for name in unknown.names]
    table = np.vstack([points.T, *values.values()]).T
    table = table[np.argsort(table[:, 0])] if points.shape[1] == 1 else table
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        # A spreadsheet would run a name that begins like a formula.
        writer.writerow(["'" * name.startswith(tuple("=+-@\t\r")) + name for name in names])
        writer.writerows(table.tolist())
