"""Nodes, elements and sets, as a part or a whole deck defines them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from weakform.mesh.files.contents import Labels, joined
from weakform.mesh.files.formats.abaqus.cards import Card

SPAN = 2**40
"""Labels are local to an instance. Those of instance k are kept apart by adding k * SPAN."""

Entry = np.ndarray | range
"""Labels that a set lists, or a range, of which it takes those that exist in the end."""


@dataclass(frozen=True)
class Elements:
    card: Card
    kind: str | None
    labels: np.ndarray
    nodes: np.ndarray


@dataclass
class Named:
    """A set or a surface. Those of an instance are known to the deck as "instance.name"."""

    name: str
    instance: str = ""
    entries: dict[int, Entry] = field(default_factory=dict)
    """By their identity, so that sets made of sets cannot double again and again."""
    cards: list[Card] = field(default_factory=list)


@dataclass
class Model:
    nodes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    named: dict[tuple[str, str], Named] = field(default_factory=dict)
    """By "nset", "elset", "surface" or "nodal", and the name in capitals, as case is ignored."""
    instances: dict[str, tuple[str, int]] = field(default_factory=dict)
    """By the name in capitals: the name as given, and what is added to its labels."""
    own_nodes: bool = False

    @property
    def size(self) -> int:
        """The larger of the counts of nodes and of elements."""
        nodes = sum(len(labels) for labels, _ in self.nodes)
        return max(nodes, sum(len(block.labels) for block in self.elements))

    def copy(self) -> Model:
        named = {
            key: Named(group.name, "", dict(group.entries), group.cards[:])
            for key, group in self.named.items()
        }
        return Model(self.nodes[:], self.elements[:], named, own_nodes=self.own_nodes)

    def define(self, kind: str, name: str) -> Named:
        return self.named.setdefault((kind, name.upper()), Named(name))

    def extend(self, kind: str, name: str | None, entries: list[Entry]) -> None:
        if name:
            group = self.define(kind, name)
            group.entries.update((id(entry), entry) for entry in entries)

    def add_nodes(self, labels: np.ndarray, points: np.ndarray, card: Card) -> None:
        self.nodes.append((checked_labels(labels, card), points))
        self.extend("nset", card.options.get("nset"), [labels])
        self.own_nodes = True

    def add_elements(self, elements: Elements, card: Card) -> None:
        checked_labels(elements.labels, card)
        self.elements.append(elements)
        self.extend("elset", card.options.get("elset"), [elements.labels])

    def place(self, name: str, part: Model, points: list[np.ndarray]) -> None:
        """Take in an instance, whose nodes have moved to `points`."""
        offset = (len(self.instances) + 1) * SPAN
        self.instances[name.upper()] = name, offset
        self.nodes += [(labels + offset, placed) for (labels, _), placed in zip(part.nodes, points)]
        self.elements += [
            replace(
                block, labels=block.labels + offset, nodes=block.nodes + offset * (block.nodes != 0)
            )
            for block in part.elements
        ]
        for (kind, key), group in part.named.items():
            entries = [shifted(entry, offset) for entry in group.entries.values()]
            self.named[kind, f"{name.upper()}.{key}"] = Named(
                group.name, name, {id(entry): entry for entry in entries}, group.cards
            )

    def offset(self, instance: str, card: Card) -> int:
        """Where the only nodes are those of one instance, a plain label is one of them."""
        if not instance:
            return SPAN if len(self.instances) == 1 and not self.own_nodes else 0
        if instance.upper() not in self.instances:
            raise card.fail(f"names the instance {instance!r}, which is not defined before it")
        return self.instances[instance.upper()][1]

    def label(self, word: str, instance: str, card: Card) -> int | None:
        """The label that a word such as "7" or "Plate-1.7" stands for; None for a name."""
        prefix, _, number = word.rpartition(".")
        if not (number.isascii() and number.isdigit() and len(number) < 13):
            return None
        if prefix and prefix.upper() not in self.instances:
            return None
        return self.offset(prefix or instance, card) + int(number)

    def key(self, kind: str, word: str, instance: str, card: Card) -> tuple[str, str]:
        """A name of one of the kinds, sought in the instance, the deck, and all instances."""
        word = word.upper()
        for keys in (
            [f"{instance.upper()}.{word}"] if instance else [],
            [word, word.partition(".")[2]] if word.count(".") > 1 else [word],
            [f"{prefix}.{word}" for prefix in self.instances],
        ):
            for candidate in kind.split():
                if len(found := [key for key in keys if (candidate, key) in self.named]) == 1:
                    return candidate, found[0]
        noun = "surface" if "surface" in kind else "set"
        raise card.fail(f"names the {noun} {word[:80]!r}, which is not defined before it")

    def entries(self, kind: str, words: list[str], instance: str, card: Card) -> list[Entry]:
        """The members of a list of labels and of other sets."""
        labels, entries = list[int](), list[Entry]()
        for word in filter(None, words):
            if (label := self.label(word, instance, card)) is not None:
                labels.append(label)
            else:
                entries += self.named[self.key(kind, word, instance, card)].entries.values()
        return [*entries, np.array(labels, dtype=np.int64)]

    def node_labels(self) -> Labels:
        return Labels(joined([labels for labels, _ in self.nodes]))

    def element_labels(self) -> Labels:
        return Labels(joined([block.labels for block in self.elements]))

    def points(self) -> np.ndarray:
        return np.concatenate([np.zeros((0, 3)), *(points for _, points in self.nodes)])


def checked_labels(labels: np.ndarray, card: Card) -> np.ndarray:
    if (wrong := (labels < 1) | (labels >= SPAN)).any():
        raise card.fail(f"has the label {labels[wrong][0]}, which is not from 1 to {SPAN - 1}")
    return labels


def shifted(entry: Entry, offset: int) -> Entry:
    if isinstance(entry, range):
        return range(entry.start + offset, entry.stop + offset, entry.step)
    return entry + offset


def listed(entries: Iterable[Entry], known: Labels) -> np.ndarray:
    """The labels of a set. A range is never written out, however wide it is."""
    labels = []
    for entry in entries:
        if isinstance(entry, range):
            within = known.sorted[slice(*np.searchsorted(known.sorted, [entry.start, entry.stop]))]
            entry = within[(within - entry.start) % entry.step == 0]
        labels.append(entry)
    return joined(labels)
