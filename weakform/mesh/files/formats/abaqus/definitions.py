"""The keywords that list nodes, elements and sets, and those that place them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files.contents import in_space, joined
from weakform.mesh.files.formats.abaqus import elements
from weakform.mesh.files.formats.abaqus.cards import Card
from weakform.mesh.files.formats.abaqus.model import (
    SPAN,
    Elements,
    Entry,
    Model,
    checked_labels,
    listed,
    shifted,
)
from weakform.mesh.files.kinds import KINDS
from weakform.mesh.files.stream import Stream


@dataclass(frozen=True)
class Frame:
    """Takes a point p to origin + p @ axes."""

    origin: np.ndarray
    axes: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points if self is GLOBAL else self.origin + points @ self.axes


GLOBAL = Frame(np.zeros(3), np.eye(3))


def system(card: Card) -> Frame:
    """An origin, perhaps a point on the x axis, and perhaps a point in the x-y plane."""
    rows = list(card.rows())
    if not rows:
        return GLOBAL
    (line, fields), *more = rows
    origin, along = np.reshape(card.numbers(fields, line, 6), (2, 3)).astype(float)
    if not any(fields[3:]) and not more:
        return Frame(origin, np.eye(3))
    if more:
        x = along - origin
        z = np.cross(x, np.array(card.numbers(more[0][1], more[0][0], 3)) - origin)
    else:
        x, z = (along - origin) * [1, 1, 0], np.array([0.0, 0, 1])
    axes = np.array([x, np.cross(z, x), z])
    if not axes.any(axis=1).all():
        raise card.fail("has points that do not span a plane")
    return Frame(origin, axes / np.linalg.norm(axes, axis=1, keepdims=True))


def placement(card: Card) -> Frame:
    """An instance is shifted, then turned about an axis through two points."""
    from scipy.spatial.transform import Rotation

    rows = [(line, fields[: len(fields) - (not fields[-1])]) for line, fields in card.rows()]
    if not rows:
        return GLOBAL
    rows = [(card.line, [])] * (len(rows) == 1 and len(rows[0][1]) == 7) + rows
    if len(rows) > 2 or len(rows[0][1]) > 3 or any(len(fields) != 7 for _, fields in rows[1:]):
        raise card.fail("needs a shift of three numbers, and perhaps a rotation of seven")
    (line, fields), (other, turn) = [*rows, (card.line, [])][:2]
    numbers = np.array(card.numbers(fields, line, 3) + card.numbers(turn, other, 7), dtype=float)
    shift, start, axis, angle = numbers[:3], numbers[3:6], numbers[6:9] - numbers[3:6], numbers[9]
    if not (np.abs(numbers) < 1e100).all() or (angle and not np.linalg.norm(axis)):
        raise card.fail("has a shift that is not finite, or a rotation without an axis")
    if not angle:
        return Frame(shift, np.eye(3))
    rotation = Rotation.from_rotvec(axis / np.linalg.norm(axis) * (angle % 360), degrees=True)
    axes = rotation.as_matrix().T
    return Frame(start + (shift - start) @ axes, axes)


def cartesian(points: np.ndarray, card: Card) -> np.ndarray:
    """From the coordinates that the parameter SYSTEM names, whose angles are in degrees."""
    name = card.options.get("system", "R").upper()
    if name in ("R", "RC"):
        return points
    if name != "C":
        raise card.fail(f"has SYSTEM={name}, which is not supported. Use SYSTEM=R or SYSTEM=C")
    r, angle = points[:, 0], np.radians(points[:, 1])
    return np.column_stack([r * np.cos(angle), r * np.sin(angle), points[:, 2]])


def nodes(model: Model, card: Card, frame: Frame) -> None:
    table = card.table(float)
    if table is None:
        rows = [card.numbers(fields, line, 4) for line, fields in card.rows() if any(fields)]
        table = np.array(rows, dtype=float).reshape(-1, 4)
    if not ((np.abs(table[:, 0]) < SPAN) & (table[:, 0] % 1 == 0)).all():
        raise card.fail("has a label that is not a whole number")
    points = frame(cartesian(in_space(table[:, 1:4]), card))
    model.add_nodes(table[:, 0].astype(np.int64), points, card)


def element_list(model: Model, card: Card) -> None:
    try:
        kind = elements.kind_of(card)
    except WeakformError:
        # The refusal comes at the end, if its part has an instance.
        return model.add_elements(Elements(card, None, joined([]), joined([])[:, None]), card)
    if unsupported := {"offset", "solidelementnumbering", "file"} & set(card.options):
        raise card.fail(f"has the parameter {min(unsupported).upper()}, which is not supported")
    if kind is None:
        labels = [card.numbers(fields, line, 1, True)[0] for line, fields in card.rows()]
        table = np.array(labels, dtype=np.int64).reshape(-1, 1)
    else:
        width, plain = 1 + KINDS[kind][1], card.table(np.int64)
        fits = plain is not None and plain.shape[1] == width
        table = plain if plain is not None and fits else _connectivity(model, card, kind)
    nodes = table[:, [1, 3, 2]] if kind == "line3" else table[:, 1:]
    if (nodes < 0).any():
        raise card.fail(f"has the node {nodes.min()}")
    nodes = nodes + model.offset("", card) * ((nodes > 0) & (nodes < SPAN))
    model.add_elements(Elements(card, kind, table[:, 0], nodes), card)


def _connectivity(model: Model, card: Card, kind: str) -> np.ndarray:
    """An element goes on over lines until it has its nodes."""
    width, rows = 1 + KINDS[kind][1], []
    row: list[int] = []
    for line, fields in card.rows():
        goes_on = not fields[-1]
        while fields and not fields[-1]:
            fields.pop()
        if model.instances:
            fields = [str(model.label(w, "", card) or w) if "." in w else w for w in fields]
        # A beam may name a node for its orientation. CalculiX also passes over further nodes.
        if not row and len(fields) > width and len(fields) % width == 0:
            rows += np.reshape(card.numbers(fields, line, len(fields), True), (-1, width)).tolist()
            continue
        if row and len(row) + len(fields) > width:
            raise card.fail(f"needs a label and {width - 1} nodes to each element", line)
        row += card.numbers(fields, line, min(len(fields), width), True)
        if kind == "hexahedron27" and len(row) > 21 and not goes_on:
            row += [0] * (width - len(row))
        if len(row) == width:
            rows.append(row)
            row = []
    if row:
        raise card.fail(
            f"is truncated or damaged: it needs {width - 1} nodes to each element", line
        )
    return np.array(rows, dtype=np.int64).reshape(-1, width)


def set_list(model: Model, card: Card) -> None:
    kind, instance = card.keyword, card.options.get("instance", "")
    if not card.options.get(kind):
        raise card.fail(f"needs a name, as in {kind.upper()}=name")
    entries: list[Entry] = []
    if kind == "nset" and "elset" in card.options:
        known = model.element_labels()
        wanted = listed(model.entries("elset", [card.options["elset"]], instance, card), known)
        used = joined(
            [block.nodes[np.isin(block.labels, wanted)].ravel() for block in model.elements]
        )
        entries.append(used[used > 0])
    if "generate" not in card.options and re.fullmatch(r"[0-9, \t\n]*", card.data):
        stream = Stream(card.data.replace(",", " ").encode(), first_line=card.data_line)
        labels = stream.until(len(stream.data), "i8")
        entries.append(checked_labels(labels[labels > 0], card) + model.offset(instance, card))
    elif "generate" not in card.options:
        words = [word for _, fields in card.rows() for word in fields]
        entries += model.entries(kind, words, instance, card)
    for line, fields in card.rows() if "generate" in card.options else ():
        first, last, step = card.numbers(fields, line, 3, True)
        if not 0 < first <= last or step < 0 or any(fields[3:]):
            raise card.fail("needs a first label, a last label and a step on each line", line)
        span = range(min(first, SPAN), min(last + 1, SPAN), min(step or 1, SPAN))
        entries.append(shifted(span, model.offset(instance, card)))
    model.extend(kind, card.options[kind], entries)
