"""The mesh that the contents of a file make."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.checks import check_size, flattened
from weakform.mesh.files import completion, contact, naming
from weakform.mesh.files.contents import Block, Contents, check_indices
from weakform.mesh.files.kinds import KINDS, ONE_SHAPE
from weakform.mesh.mesh import Mesh, amended

_NOT_FLAT = {
    1: "its cells are lines that do not lie along the x axis ({}): a curve, beams or a truss, "
    "which are not supported. If they bound a domain, save its cells too (in Gmsh, put it in a "
    "physical group).",
    2: "its cells form a surface that is not flat, or not at constant z ({}). Shells are not "
    "supported. Turn a plane mesh into the x-y plane; if the surface bounds a body, mesh and save "
    "the volume too (in Gmsh, put it in a physical group).",
}


def build(contents: Contents) -> Mesh:
    """Adds to the notes and warnings of `contents` what was changed or left out."""
    blocks = contents.blocks
    for block in blocks:
        check_indices(block, len(contents.points), gaps=True)
    dims = [KINDS[block.kind][0].dim for block in blocks]
    dim = max(dims, default=0)
    if dim == 0:
        raise WeakformError(f"it holds no cells ({contents.place}).")
    top = [block for block, block_dim in zip(blocks, dims) if block_dim == dim]
    check_size(sum(len(block.rows) for block in top))
    points, listed, counts = _of_one_kind(contents, top)
    # A cell in two groups may be listed twice.
    corners = 3 if counts.max() > 1 else len(KINDS[top[0].kind][0].corners)
    first = completion.first_listings(listed[:, :corners])
    fresh = first == np.arange(len(first))
    cells, numbers = (
        listed if fresh.all() else listed[fresh],
        (np.cumsum(fresh, dtype=np.int32) - 1)[first],
    )
    used = np.zeros(len(points), dtype=bool)
    used[cells] = True
    renumber = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
    mesh = _mesh(points[used], cells if used.all() else renumber[cells], dim, top[0].place)
    mesh = naming.name_parts(mesh, contents, renumber, _places(contents, dim, numbers, counts))
    contact.report_contact(mesh, contents)
    return amended(mesh, notes=tuple(dict.fromkeys(contents.notes + contents.warnings)))


def _of_one_kind(contents: Contents, top: list[Block]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the rows of the mesh's cells, and how many rows each cell of the file gave."""
    runs = [
        Block(kind, np.concatenate([block.rows for block in alike]), "")
        for kind, alike in groupby(top, key=lambda block: block.kind)
    ]
    places = {KINDS[block.kind][0]: block.place for block in top[::-1]}
    if len(places) > 1 and KINDS[top[0].kind][0].dim == 3:
        raise WeakformError(
            f"it mixes tetrahedra and hexahedra ({'; '.join(places.values())}), and a mesh has one "
            f"kind of cell. {ONE_SHAPE}"
        )
    points, tables = completion.completed(np.asarray(contents.points, dtype=float), runs)
    if raised := sum(
        len(rows) for run, (cell, rows) in zip(runs, tables)
        if run.rows.shape[1] == len(cell.corners) < rows.shape[1]
    ):  # fmt: skip
        contents.notes.append(f"{raised} cells of first order were raised to second order.")
    collapsed = sum(len(completion.collapsed(*table)[0]) for table in tables)
    if len(places) == 1 and not collapsed:
        listed = np.concatenate([rows for _, rows in tables])
        return points, listed, np.ones(len(listed), dtype=np.int8)
    parts = [completion.triangles(points, *table) for table in tables]
    counts = np.repeat([part.shape[1] for part in parts], list(map(len, parts)))
    if collapsed:
        contents.notes.append(f"{collapsed} collapsed quadrilaterals were taken as triangles.")
    if split := (counts > 1).sum() - collapsed:
        contents.notes.append(f"{split} quadrilaterals were split into two triangles each.")
    return points, np.concatenate([part.reshape(-1, part.shape[2]) for part in parts]), counts


def _places(contents: Contents, dim: int, numbers: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each cell of the file, the first and the last cell of the mesh that it became, or -1."""
    sizes = [len(block.rows) for block in contents.blocks]
    top = np.repeat([KINDS[block.kind][0].dim == dim for block in contents.blocks], sizes)
    places = np.full((2, len(top)), -1, dtype=np.int32)
    if len(numbers) == len(counts):
        places[0][top] = places[1][top] = numbers
    else:
        ends = np.cumsum(counts, dtype=np.int64)
        places[0][top], places[1][top] = numbers[ends - counts], numbers[ends - 1]
    return places


def _mesh(points: np.ndarray, cells: np.ndarray, dim: int, place: str) -> Mesh:
    if points.shape[1] > dim and np.isfinite(points).all():
        points = flattened(points, dim)
        if points.shape[1] > dim:
            raise WeakformError(_NOT_FLAT[dim].format(place))
    elif points.shape[1] < dim:
        raise WeakformError(
            f"it is damaged ({place}): its cells have {dim} dimensions, and its points only "
            f"{points.shape[1]}."
        )
    try:
        return Mesh(points, cells)
    except WeakformError as error:
        raise WeakformError(f"{error} The file lists its cells {place}.") from None
