"""The keywords that generate nodes and elements from others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from weakform.mesh.files.contents import check_generated
from weakform.mesh.files.formats.abaqus.cards import Card
from weakform.mesh.files.formats.abaqus.definitions import Frame, cartesian
from weakform.mesh.files.formats.abaqus.model import SPAN, Model, listed


def _points(model: Model, labels: np.ndarray, card: Card, line: int) -> np.ndarray:
    rows = model.node_labels().find(labels)
    if (rows < 0).any():
        raise card.fail(f"has the node {labels[rows < 0][0]}, which is not defined before it", line)
    return model.points()[rows]


def _counts(card: Card, fields: list[str], line: int, count: int) -> list[int]:
    numbers = card.numbers(fields, line, count, True)
    if any(abs(number) >= SPAN // 2**8 for number in numbers):
        raise card.fail("has a label, a count or an increment that is too large", line)
    return numbers


def ngen(model: Model, card: Card, frame: Frame) -> None:
    """Nodes at equal steps between two others, on a line or on an arc about a centre."""
    shape = card.options.get("line", "L").upper()
    if shape not in ("L", "C"):
        raise card.fail(f"has LINE={shape}, which is not supported. Write the nodes out")
    for line, fields in card.rows():
        first, last, step, centre = _counts(card, fields, line, 4)
        count, rest = divmod(last - first, step or 1)
        if count < 1 or rest:
            raise card.fail("needs two labels that lie whole increments apart", line)
        check_generated(count + model.size, card.place)
        start, end = _points(model, np.array([first, last]), card, line)
        share = np.linspace(0, 1, count + 1)[:, None]
        points = start + share * (end - start)
        if shape == "C":
            middle, normal = np.reshape(card.numbers(fields[4:], line, 6), (2, 3)).astype(float)
            middle = frame(cartesian(middle[None], card))[0]
            middle = _points(model, np.array([centre]), card, line)[0] if centre else middle
            points = middle + _arc(start - middle, end - middle, normal @ frame.axes, share, card)
        points[0], points[-1] = start, end
        model.add_nodes(first + (step or 1) * np.arange(count + 1), points, card)


def _arc(
    start: np.ndarray, end: np.ndarray, normal: np.ndarray, share: np.ndarray, card: Card
) -> np.ndarray:
    radius = np.linalg.norm(start)
    across = np.cross(normal if normal.any() else np.cross(start, end), start)
    if not across.any() or not np.isclose(np.linalg.norm(end), radius, rtol=1e-3, atol=0):
        raise card.fail("has an arc whose ends are not on one circle, or that needs a normal")
    across *= radius / np.linalg.norm(across)
    angles = share * (np.arctan2(end @ across, end @ start) % (2 * np.pi))
    growth = 1 + share * (np.linalg.norm(end) / radius - 1)
    return growth * (np.cos(angles) * start + np.sin(angles) * across)


def nfill(model: Model, card: Card) -> None:
    """Nodes on the lines between two sets. Each interval is `bias` times the next."""
    if {"singular", "twostep"} & set(card.options):
        raise card.fail("has SINGULAR or TWO STEP, which are not supported. Write the nodes out")
    (bias,) = card.numbers([card.options.get("bias", "1")], card.line, 1)
    for line, fields in card.rows():
        count, step = _counts(card, fields[2:], line, 2)
        keys = [model.key("nset", word, "", card) for word in [*fields, ""][:2]]
        bounds = [listed(model.named[key].entries.values(), model.node_labels()) for key in keys]
        first, last = (np.unique(bound) for bound in bounds)
        if len(first) != len(last) or (first + count * (step or 1) != last).any() or count < 1:
            raise card.fail("needs two sets whose labels lie the given intervals apart", line)
        check_generated(count * (len(first) + 1) + model.size, card.place)
        reach = np.append(0, np.cumsum(np.float64(bias) ** -np.arange(count)))
        share = (reach / reach[-1])[:, None, None]
        start, end = (_points(model, bound, card, line) for bound in (first, last))
        labels = first + (step or 1) * np.arange(count + 1)[:, None]
        model.add_nodes(labels.ravel(), ((1 - share) * start + share * end).reshape(-1, 3), card)


def elgen(model: Model, card: Card) -> None:
    """Rows, layers and blocks of copies of an element."""
    for line, fields in card.rows():
        master, *numbers = _counts(card, fields, line, 10)
        source = next((block for block in model.elements if master in block.labels), None)
        if source is None or min(numbers[::3]) < 0:
            raise card.fail(f"needs an element {master} before it, and positive counts", line)
        counts, nodes, labels = ([number or 1 for number in numbers[k::3]] for k in range(3))
        check_generated(model.size + counts[0] * counts[1] * counts[2], card.place)
        steps = np.indices(counts[::-1]).reshape(3, -1)[::-1].T[1:]
        row = source.nodes[source.labels == master][:1]
        copies = replace(
            source, labels=master + steps @ labels, nodes=row + (row > 0) * (steps @ nodes)[:, None]
        )
        model.add_elements(copies, card)
        model.extend("elset", card.options.get("elset"), [np.array([master])])
