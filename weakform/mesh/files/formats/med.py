"""Salome's MED files, which are HDF5. Each cell has a family, and each family lists its groups."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import hdf, kinds, tags
from weakform.mesh.files.contents import Contents, Group, by_value, joined
from weakform.mesh.files.kinds import KINDS

if TYPE_CHECKING:
    import h5py

_TYPES = {
    "PO1": "vertex", "SE2": "line", "SE3": "line3", "TR3": "triangle", "TR6": "triangle6",
    "TR7": "triangle6", "QU4": "quad", "QU8": "quad8", "QU9": "quad9", "TE4": "tetra",
    "T10": "tetra10", "HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27",
}  # fmt: skip
_REFUSED = {
    **dict.fromkeys(("PE6", "P15", "P18", "O12"), kinds.PRISMS),
    **dict.fromkeys(("PY5", "P13"), kinds.PYRAMIDS),
    **dict.fromkeys(("POG", "PO2"), kinds.POLYGONS),
    "POE": kinds.POLYHEDRA,
    "SE4": kinds.HIGH_ORDER,
}
_BETWEEN = {
    "hexahedron27": "01 12 23 03 45 56 67 47 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"
}


def read_med(data: bytes, path: Path) -> Contents:
    with hdf.opened(data) as file:
        names = list(file.get("ENS_MAA", ()))
        if len(names) != 1:
            raise WeakformError(
                f"it holds {len(names)} meshes {names}. Export one mesh to a file of its own."
            )
        mesh = file["ENS_MAA"][names[0]]
        contents = Contents(f"in {mesh.name}")
        steps = [mesh] if "NOE" in mesh else [mesh[name] for name in sorted(mesh)]
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise WeakformError(
                "it holds a structured grid, or points that are not Cartesian, which are not "
                "supported. Export it as an unstructured Cartesian mesh."
            )
        if len(steps) > 1:
            contents.warnings.append(f"Its mesh has {len(steps)} steps in time. This is the first.")
        families = mesh["FAS"] if "FAS" in mesh else file.get("FAS", {}).get(names[0], {})
        nodes = steps[0]["NOE"]
        contents.points = hdf.array(nodes["COO"]).reshape(int(mesh.attrs["ESP"]), -1).T
        numbers = _add_cells(contents, steps[0])
        if numbers.any() or (given := tags.chosen(_fields(file, steps[0]), contents)) is None:
            _add_groups(contents, numbers, families.get("ELEME", {}), False)
        else:
            contents.tag(np.arange(contents.size), given.reshape(contents.size))
        if "FAM" in nodes:
            _add_groups(contents, hdf.array(nodes["FAM"]), families.get("NOEUD", {}), True)
        return contents


def _add_cells(contents: Contents, step: h5py.Group) -> np.ndarray:
    """Returns the family of each cell."""
    families = []
    for entity in ("MAI", "FAC", "ARE"):
        for code, block in step.get(entity, {}).items():
            place = f"in {block.name}"
            if code not in _TYPES:
                raise kinds.unsupported(_REFUSED.get(code, f"cells of the type {code}"), place)
            if "NOD" not in block:
                raise kinds.unsupported("cells that are given by their faces", place)
            kind, width = _TYPES[code], KINDS[_TYPES[code]][1]
            rows = hdf.array(block["NOD"]).reshape(width + (code == "TR7"), -1).T[:, :width]
            if (rows < 1).any():
                raise WeakformError(f"it is damaged ({place}): its nodes must count from 1.")
            contents.add(kind, rows.astype(np.int64) - 1, place, _BETWEEN.get(kind, ""))
            numbers = hdf.array(block["FAM"]) if "FAM" in block else np.zeros(len(rows), dtype=int)
            families.append(numbers.reshape(len(rows)))
    return joined(families)


def _fields(file: h5py.File, step: h5py.Group) -> dict[str, np.ndarray]:
    """The fields that have one number to each cell, at their first time."""
    found = {}
    for name, times in file.get("CHA", {}).items():
        for time in list(times.values())[:1]:
            paths = {
                f"MAI.{code}/MED_NO_PROFILE_INTERNAL/CO": block
                for code, block in step["MAI"].items()
            }
            if all(
                p in time and time[p].size == block["NOD"].attrs["NBR"]
                for p, block in paths.items()
            ):
                found[name] = np.concatenate([hdf.array(time[path]) for path in paths])
    return found


def _add_groups(
    contents: Contents, numbers: np.ndarray, families: h5py.Group, of_points: bool
) -> None:
    groups = {
        int(family.attrs["NUM"]): [
            hdf.text(row) for row in hdf.array(family["GRO/NOM"]).reshape(-1, 80)
        ]
        for family in families.values()
        if "GRO/NOM" in family
    }
    members: dict[str, list[np.ndarray]] = defaultdict(list)
    for number, rows in by_value(numbers):
        for name in filter(None, groups.get(number, [])):
            members[name].append(rows)
        if not of_points:
            contents.groups.append(Group(None, number, rows, listed=bool(number) and not groups))
    contents.groups += [
        Group(name, None, joined(parts), of_points) for name, parts in members.items()
    ]
