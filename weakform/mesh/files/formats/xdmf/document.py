"""The references of an XDMF file, to its own elements and to the arrays of other files."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.files import hdf, markup, plaintext
from weakform.mesh.files.includes import MAX_DEPTH, Nesting, companion
from weakform.mesh.files.markup import Node
from weakform.mesh.files.stream import Stream

_STEP = re.compile(r"(/{1,2})([\w*:]+)((?:\[[^\]]*\])*)")
_MAX_INCLUDED = 1_000_000


def hdf_size(data: bytes, path: Path) -> int | None:
    """The size of the HDF5 files that a file names; None if it cannot lead to any."""
    text = plaintext.normalised(data).decode()
    if not re.search(r"""(?i)format\s*=\s*["']\s*hdf|href\s*=""", text):
        return None
    size = 0
    for name in set(re.findall(r">\s*([^<>\n]+?):[^<>:]*<", text)):
        with suppress(WeakformError):
            size += companion(name, "", path.parent).stat().st_size
    return size


class Document:
    def __init__(self, data: bytes, chain: tuple[Path, ...], nesting: Nesting) -> None:
        self.root, self.chain, self.nesting = markup.parse(data), chain, nesting
        self._top, self._included = Node("", {}, 1, [self.root]), 0
        self._others: dict[Path, Document] = {}
        self._homes: dict[Node, Document] = {}

    def children(self, node: Node, tag: str, depth: int = 0) -> list[Node]:
        """The children of one kind, with those that are included or referred to."""
        home, found = self._homes.get(node, self), []
        for child in node.nodes:
            for target in (
                self._resolved(child, home, depth) if child.tag in (tag, "include") else ()
            ):
                found += [target] * (target.tag == tag)
        return found

    def child(self, node: Node, tag: str) -> Node:
        if not (found := self.children(node, tag)):
            raise node.damaged(f"it has no <{tag}>")
        return found[0]

    def _resolved(self, node: Node, home: Document, depth: int) -> list[Node]:
        self._included += 1
        if depth > MAX_DEPTH or self._included > _MAX_INCLUDED:
            raise node.damaged("its references form a loop")
        if node.tag == "include":
            home = home.other(node) if node.attributes.get("href") else home
            pointer = node.attributes.get("xpointer", "/*")
        elif "reference" in node.attributes:
            pointer = node.text if node.word("reference") == "xml" else node.attributes["reference"]
        else:
            self._homes[node] = home
            return [node]
        if not (targets := home.select(pointer.strip())):
            raise node.damaged(f"nothing is found at {pointer.strip()[:200]!r}")
        return [
            resolved for target in targets for resolved in self._resolved(target, home, depth + 1)
        ]

    def other(self, node: Node) -> Document:
        path = companion(node.attributes["href"], node.place, self.chain[-1].parent)
        if path not in self._others:
            chain = self.nesting.enter(path, self.chain, node.place)
            self._others[path] = Document(path.read_bytes(), chain, self.nesting)
        return self._others[path]

    def select(self, pointer: str) -> list[Node]:
        """The part of XPath that writers use: steps by tag, attribute and position."""
        if pointer.startswith("element("):
            pointer = re.sub(r"/(\d+)", r"/*[\1]", pointer)
        pointer = re.sub(r"(?s)^\w+\((.*)\)$", r"\1", pointer)
        nodes = [self._top] if pointer and not _STEP.sub("", pointer) else []
        for slashes, tag, conditions in _STEP.findall(pointer):
            parents = nodes + [
                descendant for node in nodes for descendant in node.descendants() if slashes == "//"
            ]
            nodes = []
            for parent in dict.fromkeys(parents):
                found = [child for child in parent.nodes if tag.lower() in ("*", child.tag)]
                for condition in re.findall(r"\[([^\]]*)\]", conditions):
                    found = _matching(found, condition.strip())
                nodes += found
        return nodes

    def shape(self, item: Node) -> list[int]:
        return list(item.vector("dimensions", None, "i8").tolist())

    def values(self, item: Node) -> np.ndarray:
        """The numbers of a <DataItem>, as one row of floats or integers."""
        if item.word("itemtype", "type") not in ("", "uniform", "float", "int"):
            raise WeakformError(
                f"it computes data from other data ({item.place}), which is not supported. Write "
                "the arrays out in full."
            )
        form, number = item.word("format"), item.word("numbertype", "datatype", "type")
        folder, shape = self._homes.get(item, self).chain[-1].parent, self.shape(item)
        dtype = {"int": "i", "uint": "u", "char": "i", "uchar": "u"}.get(number, "f")
        dtype += "1" if "char" in number else item.word("precision") or "4"
        if form == "hdf":
            name, _, dataset = item.text.strip().rpartition(":")
            with hdf.opened(companion(name, item.place, folder)) as file:
                if dataset not in file:
                    raise item.damaged(f"{name} has no dataset {dataset}")
                values = hdf.array(file[dataset]).ravel()
        elif form == "binary":
            if dtype[1:] not in ("4", "8", *"12" * (dtype[0] != "f")) or min(shape, default=-1) < 0:
                raise item.damaged("it needs Dimensions, and a Precision of 1, 2, 4 or 8")
            data = companion(item.text.strip(), item.place, folder).read_bytes()
            stream = Stream(data, ">" if item.word("endian") == "big" else "<")
            stream.position = min(item.count("seek"), len(data)) if item.word("seek") else 0
            values = stream.take(math.prod(shape), dtype)
        else:
            values = item.numbers(dtype)
        if shape and len(values) != math.prod(shape):
            raise item.damaged(f"it holds {len(values):,} numbers, but its Dimensions are {shape}")
        return values.astype(float if values.dtype.kind == "f" else np.int64, copy=False)


def _matching(nodes: list[Node], condition: str) -> list[Node]:
    if re.fullmatch(r"\d{1,9}", condition, re.ASCII):
        return nodes[int(condition) - 1 : int(condition)]
    if tags := re.findall(r"self::(\w+)", condition.lower()):
        return [node for node in nodes if node.tag in tags]
    match = re.fullmatch(r"""@(\w+)\s*=\s*["'](.*)["']""", condition)
    return [node for node in nodes if match and node.attributes.get(match[1].lower()) == match[2]]
