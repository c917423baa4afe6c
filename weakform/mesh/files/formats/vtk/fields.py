"""The arrays that VTK's XML files hold at points and in cells, as results of other programs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from weakform.mesh.files.formats.vtk.arrays import TYPES, Arrays
from weakform.mesh.files.formats.vtk.xml import geometry_of_piece, pieces_of
from weakform.mesh.files.markup import Node


class Sampled(NamedTuple):
    points: np.ndarray
    arrays: dict[str, np.ndarray]
    """Each with a row to a point."""


def fields_in_xml(data: bytes, path: Path) -> list[Sampled]:
    """At the points, and then at the centres of the cells. Of a series, the last time."""
    pieces = [piece for _, piece in pieces_of(data, path, _piece, last=True)]
    return [_joined(each) for each in zip(*pieces)]


def _piece(arrays: Arrays, whole: Node, piece: Node) -> tuple[Sampled, Sampled]:
    points, (_, starts, counts, members) = geometry_of_piece(arrays, whole, piece)

    def section(tag: str, count: int) -> dict[str, np.ndarray]:
        found = {}
        for node in (n for part in piece.children(tag) for n in part.children("dataarray")):
            width = node.count("numberofcomponents") if node.word("numberofcomponents") else 1
            if node.word("type") in TYPES:
                values = arrays.values(node, count * width).reshape(count, width)
                found[node.attributes.get("name", "")] = values
        return found

    by_cell, centres = section("celldata", len(starts)), np.zeros((len(starts), points.shape[1]))
    if by_cell and len(members):
        if members.min() < 0 or members.max() >= len(points) or counts.min() < 1:
            raise piece.damaged("a cell refers to a point that it does not have")
        if (starts + counts).max() > len(members):
            raise piece.damaged("its cells are cut short")
        centres = np.add.reduceat(points[members], starts) / counts[:, None]
    return Sampled(points, section("pointdata", len(points))), Sampled(centres, by_cell)


def _joined(pieces: Sequence[Sampled]) -> Sampled:
    pieces = [piece for piece in pieces if len(piece.points)] or pieces[:1]
    names = (name for name in pieces[0].arrays if all(name in each.arrays for each in pieces))
    arrays = {name: np.concatenate([each.arrays[name] for each in pieces]) for name in names}
    return Sampled(np.concatenate([each.points for each in pieces]), arrays)
