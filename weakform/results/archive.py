"""Saved solutions: a NumPy archive of plain arrays, with a header in JSON."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from weakform.elements.cells import Cell
from weakform.elements.choice import stored_element
from weakform.elements.element import Element
from weakform.elements.families.lagrange import Lagrange
from weakform.errors import WeakformError
from weakform.files import PathLike
from weakform.mesh.builders import onto_circle
from weakform.mesh.checks import checked_indices
from weakform.mesh.mesh import (
    Mesh,
    amended,
    cell_of,
    notes_of,
    numbering_of,
    projection_of,
    sweep_of,
    topology_of,
)
from weakform.mesh.parts import Name, Parts, Piece, checked_piece, checked_region
from weakform.mesh.topology import Topology
from weakform.modules.unknowns import Unknown
from weakform.results.record import Frame, Labels, Record

FORMAT = 1
_ROLES = ("uniform", "rate_of", "part_of", "imaginary", "entries")
"""What an unknown may be beside a plain field. The keys are left out where they do not apply."""


def _cell_unknowns(mesh: Mesh, elements: tuple[Element, ...]) -> np.ndarray:
    numberings = [numbering_of(mesh, element) for element in elements]
    starts = np.cumsum([0, *(numbering.size for numbering in numberings)])
    return np.hstack([each.dofs + start for each, start in zip(numberings, starts)])[
        sweep_of(mesh).rows
    ]


def _stored_labels(labels: Labels) -> dict[str, object]:
    """A Lagrange element is stored as its degree, and any other by its name."""
    return {
        "unknowns": [
            {"name": u.name, "components": u.names, "vector": bool(u.components)}
            | {key: value for key in _ROLES if (value := getattr(u, key))}
            for u in labels.unknowns
        ],
        "degrees": [e.degree if isinstance(e, Lagrange) else e.name for e in labels.elements],
        "coordinates": labels.coordinates,
        "time": labels.time,
        "constants": labels.constants,
        **({"rows": labels.rows} if labels.rows else {}),
    }


def _labels(stored: dict[str, Any], cell: Cell) -> Labels:
    elements = tuple(stored_element(cell, given) for given in stored["degrees"])
    unknowns = [
        Unknown(
            u["name"],
            tuple(u["components"]) if u["vector"] else (),
            u.get("uniform", False),
            u.get("rate_of"),
            tuple(u.get("part_of", ())),
            u.get("imaginary", False),
            tuple(u.get("entries", ())),
        )
        for u in stored["unknowns"]
    ]
    known = (stored[key] for key in ("coordinates", "time", "constants"))
    return replace(Labels(unknowns, elements, *known), rows=stored.get("rows", {}))


def save(solution: Record, path: Path) -> None:
    """The unknowns of each cell are stored too, so a file does not depend on how nodes are
    numbered.
    """
    arrays: dict[str, Any] = {}

    def stored(array: np.ndarray | None) -> str | None:
        if array is not None:
            arrays[f"array{len(arrays)}"] = array
        return None if array is None else f"array{len(arrays) - 1}"

    def described(mesh: Mesh, elements: tuple[Element, ...]) -> dict[str, object]:
        circle = getattr(projection_of(mesh), "args", None)
        record: dict[str, object] = {
            "points": stored(mesh.points),
            "cells": stored(mesh.cells),
            "dofs": stored(_cell_unknowns(mesh, elements)),
            "notes": notes_of(mesh),
            "circle": circle and [circle[0].tolist(), circle[1]],
        }
        for parts in (mesh.boundaries, mesh.regions):
            pieces = [
                [name, [stored(rows) for rows in piece.values()]]
                for name, piece in parts.pieces.items()
            ]
            record[parts.kind] = {
                "pieces": pieces,
                "tags": list(parts.tags.items()),
                "meanings": list(parts.meanings.items()),
                "unlisted": [name for name in parts.pieces if name in parts.unlisted],
            }
        return record

    def whole(record: Record) -> dict[str, object]:
        meshes = list(dict.fromkeys(frame.mesh for frame in record.frames))
        return {
            "labels": _stored_labels(record.labels),
            "meshes": [described(mesh, record.labels.elements) for mesh in meshes],
            "frames": [
                [f.time, meshes.index(f.mesh), stored(f.state), stored(f.contact)]
                for f in record.frames
            ],
            "notes": record.notes,
            "residuals": record.residuals,
            "history": record.history,
            "skipped": record.skipped,
            "meanings": record.meanings,
        }

    header = {"format": FORMAT, **whole(solution)}
    if solution.extras:
        header["fields"] = [whole(_at_all_times(extra, solution)) for extra in solution.extras]
    with path.open("wb") as file:
        np.savez(file, weakform=np.array(json.dumps(header)), **arrays)


def _at_all_times(extra: Callable[[Frame], Record], solution: Record) -> Record:
    records = list(map(extra, solution.frames))
    labels = replace(records[-1].labels, time=solution.labels.time)
    return Record(labels, [record.frames[0] for record in records], skipped=solution.skipped)


def load(path: PathLike) -> list[Record]:
    """The solution, then the fields that were saved with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(str(_array(archive, "weakform")))
            if header["format"] > FORMAT:
                raise WeakformError(
                    f"it has format {header['format']}, and this version of weakform reads formats "
                    f"up to {FORMAT}. Upgrade weakform."
                )
            headers = [header, *header.get("fields", ())]
            return [_record(each, partial(_array, archive)) for each in headers]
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


def _mesh(record: dict[str, Any], array: Callable[[str], np.ndarray]) -> Mesh:
    mesh = Mesh(array(record["points"]), array(record["cells"]))

    def parts(kind: str, check: Callable[[Topology, Name, np.ndarray], Piece]) -> Parts:
        topology, stored = topology_of(mesh), record[kind]
        pieces = {
            name: {d: rows for key in keys for d, rows in check(topology, name, array(key)).items()}
            for name, keys in stored["pieces"]
        }
        tags, meanings = dict(stored["tags"]), dict(stored.get("meanings", ()))
        return Parts(kind, pieces, tags, meanings, frozenset(stored.get("unlisted", ())))

    circle = record["circle"]
    return amended(
        mesh,
        boundaries=parts("boundary", checked_piece),
        regions=parts("region", checked_region),
        notes=tuple(record["notes"]),
        projection=partial(onto_circle, np.array(circle[0]), circle[1]) if circle else None,
    )


def _record(header: dict[str, Any], array: Callable[[str], np.ndarray]) -> Record:
    meshes = [_mesh(record, array) for record in header["meshes"]]
    labels = _labels(header["labels"], cell_of(meshes[0]))
    orders = []
    for mesh, record in zip(meshes, header["meshes"]):
        dofs = _cell_unknowns(mesh, labels.elements)
        orders.append(np.empty(dofs.max() + 1, dtype=int))
        orders[-1][dofs] = checked_indices(
            array(record["dofs"]), dofs.max() + 1, "The unknowns", "cell"
        )
    frames = [
        Frame(
            time,
            meshes[k],
            array(state).astype(float)[orders[k]],
            contact and array(contact)[orders[k]],
        )
        for time, k, state, contact in header["frames"]
    ]
    # In a file that does not tell, a single time may be all that was kept of a run.
    skipped = header.get("skipped", len(frames) == 1 and frames[0].time is not None)
    known = (header[key] for key in ("notes", "residuals", "history"))
    return Record(labels, frames, *known)._replace(skipped=skipped, meanings=header.get("meanings"))
