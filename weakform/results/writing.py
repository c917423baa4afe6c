"""Results as files for ParaView and for spreadsheets."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from weakform.elements.element import Shared
from weakform.elements.families.vectors import unwrapped
from weakform.errors import WeakformError
from weakform.files import PathLike, replacing
from weakform.mesh.cutting import in_single_cells, with_all_cuts
from weakform.mesh.mesh import (
    Mesh,
    comm_of,
    dofs_of,
    geometry_of,
    lagrange_on,
    numbering_of,
    topology_of,
)
from weakform.mesh.nodal import in_each_cell
from weakform.mesh.numbering import Numbering, node_points
from weakform.pointwise import DEFAULT_COORDINATES
from weakform.results.archive import save
from weakform.results.cells import vtk_cells
from weakform.results.record import Record, by_unknown
from weakform.text import inert

SUFFIXES = (".vtu", ".pvtu", ".pvd", ".csv", ".npz")
SERIES = (".pvd", ".npz")
"""Those that hold all the kept times."""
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
        _check_names(solution)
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


def _records(solution: Record) -> list[Record]:
    """The solution, and its further fields at the last time."""
    return [solution, *(extra(solution.frames[-1]) for extra in solution.extras)]


def _check_names(solution: Record) -> None:
    names = [unknown.name for record in _records(solution) for unknown in record.labels.unknowns]
    for name in (name for name in names if names.count(name) > 1):
        raise WeakformError(
            f"Two of the fields to write are called {name}. Give each its own name, as in "
            'solution.derived(expression, name="flux").'
        )


def _on_common_nodes(
    records: Sequence[Record], least: int = 1
) -> tuple[Mesh, Numbering, dict[str, np.ndarray]]:
    """A mesh that is cut wherever a field jumps, its nodes of the highest degree, and each field
    there at the last time.
    """
    mesh, values = with_all_cuts([record.frames[-1].mesh for record in records]), {}
    elements = [unwrapped(element)[0] for record in records for element in record.labels.elements]
    if any(element.shared is not Shared.VALUE for element in elements):
        mesh = in_single_cells(records[0].frames[-1].mesh)
    richest = lagrange_on(mesh, max(least, *(element.polynomial_degree for element in elements)))
    nodes = numbering_of(mesh, richest)
    for labels, (*_, frame), *_ in records:
        for name, element, nodal in by_unknown(labels, frame):
            values[name] = nodal
            if numbering_of(frame.mesh, element) is not nodes:
                local = in_each_cell(frame.mesh, element, nodal, richest.nodes)
                values[name] = np.empty((*local.shape[:-2], nodes.size))
                values[name][..., dofs_of(mesh, richest)] = local
    return mesh, nodes, values


def _for_vtk(values: np.ndarray) -> np.ndarray:
    """A row to each point: a vector has three entries, and a tensor three rows of three."""
    if values.ndim == 3 and max(values.shape[:2]) <= 3:
        values = np.pad(values, [(0, 3 - len(values)), (0, 3 - values.shape[1]), (0, 0)])
    return values if values.ndim == 1 else _padded(values.reshape(-1, values.shape[-1]).T)


def _padded(columns: np.ndarray) -> np.ndarray:
    return np.pad(columns, ((0, 0), (0, max(3 - columns.shape[1], 0))))


def _write_grid(solution: Record, target: Path, stack: ExitStack) -> None:
    import meshio

    least = geometry_of(solution.frames[-1].mesh).degree
    mesh, numbering, values = _on_common_nodes(_records(solution), least)
    points = node_points(topology_of(mesh), numbering)
    comm, degree = comm_of(mesh), numbering.element.degree
    nodes, cells = vtk_cells(mesh, numbering)
    points, values = points[nodes], {name: nodal[..., nodes] for name, nodal in values.items()}
    # meshio writes names into the XML as they are.
    data = {_attribute(name): _for_vtk(v) for name, v in values.items()}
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
        _write_grid(solution._replace(frames=[frame]), target.with_name(name), stack)


def _write_csv(solution: Record, path: Path) -> None:
    """One row to a node, at the last time; in one dimension, from left to right."""
    mesh, numbering, values = _on_common_nodes(records := _records(solution))
    points = node_points(topology_of(mesh), numbering)
    names = [name or usual for name, usual in zip(solution.labels.coordinates, DEFAULT_COORDINATES)]
    names += [name for r in records for unknown in r.labels.unknowns for name in unknown.scalars]
    table = np.vstack([points.T, *(v.reshape(-1, len(points)) for v in values.values())]).T
    if mesh.dim == 1:
        # At a jump, the value from the left comes first.
        sides = np.empty(len(points))
        sides[numbering.dofs] = points[numbering.dofs, 0].mean(axis=1, keepdims=True)
        table = table[np.lexsort((sides, table[:, 0]))]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(inert, names))
        writer.writerows(table.tolist())
