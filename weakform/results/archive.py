"""Saved solutions: a NumPy archive of plain arrays, with a header in JSON."""

from __future__ import annotations

import io
import json
import math
import zipfile
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from weakform.elements.lagrange import checked_degree
from weakform.errors import WeakformError
from weakform.files import PathLike
from weakform.mesh.builders import onto_circle
from weakform.mesh.checks import checked_indices
from weakform.mesh.mesh import Mesh
from weakform.runtime.field import Field
from weakform.runtime.history import History, Level
from weakform.runtime.layout import layout_of
from weakform.runtime.solution import Frame, Labels, Solution

FORMAT = 1


def as_solution(field: Field) -> Solution:
    if isinstance(field, Solution):
        return field
    rows, vector = np.atleast_2d(field.values), field.values.ndim > 1
    names = [f"{field.name}_{k + 1}" for k in range(len(rows))] if vector else [field.name]
    unknown = {"name": field.name, "components": names, "vector": vector}
    labels = Labels(
        [unknown], (field.space.degree,) * len(rows), field._coordinates, None, field._constants
    )
    return Solution(labels, [Frame(None, field.space.mesh, rows.ravel())])


def save(solution: Solution, path: Path) -> None:
    """The unknowns of each cell are stored too, so a file does not depend on how nodes are numbered."""
    arrays: dict[str, Any] = {}

    def stored(array: np.ndarray | None) -> str | None:
        if array is not None:
            arrays[f"array{len(arrays)}"] = array
        return None if array is None else f"array{len(arrays) - 1}"

    def described(mesh: Mesh) -> dict[str, Any]:
        circle = getattr(mesh._projection, "args", None)
        record: dict[str, Any] = {
            "points": stored(mesh.points),
            "cells": stored(mesh.cells),
            "dofs": stored(layout_of(mesh, solution._labels.degrees).dofs[mesh._position]),
            "notes": mesh._notes,
            "circle": circle and [circle[0].tolist(), circle[1]],
        }
        for parts in (mesh._boundaries, mesh._regions):
            pieces = [
                [name, [stored(rows) for rows in piece.values()]]
                for name, piece in parts.pieces.items()
            ]
            record[parts.kind] = {"pieces": pieces, "tags": list(parts.tags.items())}
        return record

    meshes = list(dict.fromkeys(frame.mesh for frame in solution._frames))
    header = {
        "format": FORMAT,
        "labels": asdict(solution._labels),
        "meshes": [described(mesh) for mesh in meshes],
        "frames": [
            [f.time, meshes.index(f.mesh), stored(f.state), stored(f.contact)]
            for f in solution._frames
        ],
        "notes": solution.notes,
        "residuals": solution.residuals,
        "history": solution.history,
    }
    with path.open("wb") as file:
        np.savez(file, weakform=np.array(json.dumps(header)), **arrays)


def load_solution(path: PathLike) -> Solution:
    """Open a solution or field that was written to a .npz file, with its mesh and all kept times."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(str(_array(archive, "weakform")))
            if header["format"] > FORMAT:
                raise WeakformError(
                    f"it has format {header['format']}, and this version of weakform reads formats "
                    f"up to {FORMAT}. Upgrade weakform."
                )
            return _solution(header, partial(_array, archive))
    except WeakformError as error:
        raise WeakformError(f"Cannot load {path}: {error}") from None
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"it is damaged, or no saved solution ({error})"
        raise WeakformError(f"Cannot load {path}: {cause}.") from error


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Unlike np.load, this allocates nothing on the word of a header."""
    stream = io.BytesIO(archive.read(f"{name}.npy"))
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    flat = np.frombuffer(stream.getbuffer()[stream.tell() :], dtype, math.prod(shape))
    return flat.reshape(shape, order="F" if fortran else "C")


def _mesh(record: dict[str, Any], array: Any) -> Mesh:
    mesh = Mesh(array(record["points"]), array(record["cells"]))
    for kind, attribute, check in (
        ("boundary", "_boundaries", mesh._checked_piece),
        ("region", "_regions", mesh._checked_region),
    ):
        pieces = {
            name: {dim: rows for key in keys for dim, rows in check(name, array(key)).items()}
            for name, keys in record[kind]["pieces"]
        }
        setattr(
            mesh,
            attribute,
            replace(getattr(mesh, attribute), pieces=pieces, tags=dict(record[kind]["tags"])),
        )
    mesh._notes = tuple(record["notes"])
    if record["circle"]:
        mesh._projection = partial(onto_circle, np.array(record["circle"][0]), record["circle"][1])
    return mesh


def _solution(header: dict[str, Any], array: Any) -> Solution:
    labels = Labels(**header["labels"])
    meshes = [_mesh(record, array) for record in header["meshes"]]
    labels = replace(
        labels, degrees=tuple(checked_degree(meshes[0]._cell, p) for p in labels.degrees)
    )
    orders = []
    for mesh, record in zip(meshes, header["meshes"]):
        layout = layout_of(mesh, labels.degrees)
        orders.append(np.empty(layout.size, dtype=int))
        dofs = checked_indices(array(record["dofs"]), layout.size, "The unknowns", "cell")
        orders[-1][layout.dofs[mesh._position]] = dofs
    frames = [
        Frame(
            time,
            meshes[k],
            array(state).astype(float)[orders[k]],
            contact and array(contact)[orders[k]],
        )
        for time, k, state, contact in header["frames"]
    ]
    solution = Solution(labels, frames)
    solution.notes, solution.residuals = tuple(header["notes"]), tuple(header["residuals"])
    solution.history = header["history"] and History(Level(*level) for level in header["history"])
    return solution
