"""Meshes that other libraries hold in memory. None of those is imported here."""

from __future__ import annotations

import re
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from weakform.errors import WeakformError
from weakform.mesh.checks import checked_indices
from weakform.mesh.files import kinds, tags
from weakform.mesh.files.contents import Contents, Group, Labels, by_value, joined
from weakform.mesh.files.formats import gmsh
from weakform.mesh.files.formats.netgen import read_netgen
from weakform.mesh.files.formats.vtk import cells as vtk
from weakform.mesh.files.kinds import KINDS

_MESHIO_REFUSED = {
    "wedge|.*WEDGE|.*prism": kinds.PRISMS,
    "pyramid|.*PYRAMID": kinds.PYRAMIDS,
    "polyhedron": kinds.POLYHEDRA,
    r"(line|triangle|quad|tetra|hexahedron)\d": kinds.HIGH_ORDER,
}
_MESHIO_AS_VTK = {
    "polygon": 7, "pixel": 8, "voxel": 11, "triangle7": 34, "VTK_LAGRANGE_CURVE": 68,
    "VTK_LAGRANGE_TRIANGLE": 69, "VTK_LAGRANGE_QUADRILATERAL": 70, "VTK_LAGRANGE_TETRAHEDRON": 71,
    "VTK_LAGRANGE_HEXAHEDRON": 72,
}  # fmt: skip


def contents_of(source: object) -> Contents | None:
    """None for an object of no library that is known."""
    classes = source.__mro__ if isinstance(source, type) else type(source).__mro__
    names = {(base.__module__.partition(".")[0], base.__name__) for base in classes}
    if ("gmsh", "model") in names:
        return from_gmsh(source)
    if isinstance(source, type):
        return None
    if ("meshio", "Mesh") in names:
        return from_meshio(source)
    if ("netgen", "Mesh") in names or ("ngsolve", "Mesh") in names:
        return from_netgen(getattr(source, "ngmesh", source))
    return None


def from_netgen(mesh: Any) -> Contents:
    """Netgen's file is the one interface that all its versions share. It rounds the points."""
    with tempfile.TemporaryDirectory(prefix="weakform-") as folder:
        path = Path(folder, "mesh.vol")
        mesh.Save(str(path))
        contents = read_netgen(path.read_bytes(), path)
    if len(contents.points):
        contents.points = np.array(mesh.Coordinates(), dtype=float)
    return contents


def from_gmsh(model: Any) -> Contents:
    """All cells of the current model, with those of lower dimension that are in physical groups."""
    try:
        numbers, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    except Exception as error:
        raise WeakformError(f"Gmsh says: {error}. Read it before gmsh.finalize().") from None
    if not len(numbers):
        raise WeakformError("it has no nodes. Call gmsh.model.mesh.generate() first.")
    contents = Contents("in the model", np.reshape(coordinates, (-1, 3)))
    labels, members = Labels(np.asarray(numbers, dtype=np.int64)), defaultdict(list)
    top = next((dim for dim in (3, 2, 1) if len(model.mesh.getElementTypes(dim))), 0)
    for dim, entity in model.getEntities():
        cut = model.getParent(dim, entity)[0] > dim
        groups = [] if cut else [int(tag) for tag in model.getPhysicalGroupsForEntity(dim, entity)]
        types, _, nodes = model.mesh.getElements(dim, entity)
        place = f"in the entity ({dim}, {entity})"
        if dim > top or (dim == top and not len(types) and not model.getNumberOfPartitions()):
            contents.warnings.append(f"The entity ({dim}, {entity}) of the model is not meshed.")
        for number, connectivity in zip(types, nodes) if dim == top or groups else ():
            kind = gmsh.kind_of(int(number), place)
            rows = labels.of_cells(
                kind, np.reshape(connectivity, (-1, KINDS[kind][1])).astype(np.int64), place
            )
            cells = contents.add(kind, rows, place, gmsh.BETWEEN.get(kind, ""))
            for tag in groups:
                members[dim, abs(tag)].append(cells)
    for key in sorted(members):
        name = model.getPhysicalName(*key) or None
        contents.groups.append(Group(name, key[1], joined(members[key])))
    return contents


def from_meshio(mesh: Any) -> Contents:
    points = np.asarray(mesh.points, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise WeakformError(f"its points need the shape (n, 1 to 3), not {points.shape}.")
    contents = Contents("in its blocks", points)
    blocks = [_add_block(contents, block, f"in block {k}") for k, block in enumerate(mesh.cells)]
    data = {
        name: np.concatenate([np.ravel(part) for part in parts if np.size(part)])
        for name, parts in mesh.cell_data.items()
        if contents.size and [np.size(part) for part in parts] == list(map(len, blocks))
    }
    data = {name: values for name, values in data.items() if values.dtype.kind in "iuf"}
    _add_tags(contents, mesh, data)
    for name, parts in mesh.cell_sets.items():
        if name != "gmsh:bounding_entities":
            members = [
                cells[checked_indices(indices, len(cells), f"The set {name!r}", "entry").ravel()]
                for cells, indices in zip(blocks, parts)
                if indices is not None and np.size(indices)
            ]
            # meshio's tags give each cell one physical group, and its sets give all of them.
            tag = _field(mesh.field_data.get(name))[0]
            contents.groups.append(Group(str(name), tag, joined(members)))
    for name, indices in mesh.point_sets.items():
        nodes = checked_indices(indices, len(points), f"The set {name!r}", "entry").ravel()
        contents.groups.append(Group(str(name), None, nodes, of_points=True))
    return contents


def _add_block(contents: Contents, block: Any, place: str) -> np.ndarray:
    if not len(block.data):
        return joined([])
    if block.type not in KINDS and block.type not in _MESHIO_AS_VTK:
        known = (
            description
            for pattern, description in _MESHIO_REFUSED.items()
            if re.match(pattern, block.type)
        )
        raise kinds.unsupported(next(known, f"cells of the type {block.type}"), place)
    rows = checked_indices(block.data, len(contents.points), f"Its {block.type} cells", "cell")
    if block.type in KINDS:
        return contents.add(block.type, rows, place)
    first = contents.size
    return first + vtk.add_cells(contents, vtk.uniform(_MESHIO_AS_VTK[block.type], rows), place)


def _field(value: ArrayLike) -> tuple[int | None, int | None]:
    """The tag and the dimension that an entry of field_data gives a name to."""
    pair = np.asarray(value)
    return (
        (int(pair[0]), int(pair[1]))
        if pair.shape == (2,) and pair.dtype.kind in "iu"
        else (None, None)
    )


def _add_tags(contents: Contents, mesh: Any, data: dict[str, np.ndarray]) -> None:
    """Names are in `field_data` for Gmsh and Netgen, and in `cell_tags` for MED."""
    physical = "gmsh:physical" in data or "gmsh:geometrical" in data
    data.pop("gmsh:geometrical", None)
    if (values := tags.chosen(data, contents)) is None:
        return
    values = np.abs(values) if physical else values
    names = {_field(value): str(name) for name, value in mesh.field_data.items()}
    families = getattr(mesh, "cell_tags", None) or {}
    sizes = [len(block.rows) for block in contents.blocks]
    for dim, cells in by_value(np.repeat([KINDS[b.kind][0].dim for b in contents.blocks], sizes)):
        for tag, rows in by_value(values[cells]):
            if tag or not physical:
                group = Group(names.get((tag, dim)), tag, cells[rows], listed=not families)
                contents.groups.append(group)
                contents.groups += [
                    Group(family, None, cells[rows]) for family in families.get(tag, ())
                ]
    for tag, rows in by_value(np.ravel(mesh.point_data.get("point_tags", []))):
        for name in (getattr(mesh, "point_tags", None) or {}).get(tag, ()):
            contents.groups.append(Group(name, None, rows, of_points=True))
