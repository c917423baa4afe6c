"""The processes that share a mesh. Alone, every collective operation is trivial.

A vector is *consistent* if each process holds the whole value of its entries, as for a solution,
and *additive* if the values of a shared entry add up to it, as for an assembled residual.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

from weakform.elements.element import Element
from weakform.mesh.topology import Incidence, Topology

Summed = TypeVar("Summed")
"""A number or an array, and what all processes make of theirs."""


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        numbers = (numbers ^ numbers >> np.uint64(shift)) * np.uint64(factor)
    return numbers


class Communicator:
    size = 1
    rank = 0
    distributed = False
    mpi: Any = None
    """The communicator of mpi4py, if there is one."""

    def sum(self, value: Summed) -> Summed:
        return value

    def max(self, value: Summed) -> Summed:
        return value

    def gathered(self, items: list[Summed]) -> list[Summed]:
        """The items of all processes."""
        return items

    def total(self, elements: tuple[Element, ...], additive: np.ndarray) -> np.ndarray:
        """The consistent form of vectors (last axis) on components of the given elements."""
        return additive

    def first(self, elements: tuple[Element, ...], marked: np.ndarray) -> np.ndarray:
        """A mask of one of the marked entries, the same on all processes."""
        return np.arange(len(marked)) == np.argmax(marked)

    def owners(self, elements: tuple[Element, ...]) -> int | np.ndarray:
        """The rank to which each unknown belongs."""
        return 0

    def agreeing(self) -> AbstractContextManager[None]:
        """A block with no collective operation, whose `NotFiniteError` all processes raise."""
        return nullcontext()

    def count(self, elements: tuple[Element, ...], size: int) -> int:
        """The number of unknowns in the whole mesh, where this process has `size`."""
        return size

    def together(self) -> AbstractContextManager[None]:
        """A block in which an error on one process ends all of them."""
        return nullcontext()

    def owned_facets(self, found: Incidence, sharing: np.ndarray) -> tuple[Incidence, np.ndarray]:
        """Of some facets those that this process integrates over, and how many cells have each."""
        return found, sharing

    def refined(self, finer: Topology) -> Communicator:
        """The same processes, on the mesh that uniform refinement made of theirs."""
        return self

    def moved(self, topology: Topology) -> Communicator:
        """The same processes, on their cells with other coordinates."""
        return self

    def cut(self, topology: Topology, vertices: np.ndarray, keys: np.ndarray) -> Communicator:
        """The same processes, on a mesh whose vertices are copies of those, told apart by keys."""
        return self

    def keys(self, vertices: np.ndarray) -> np.ndarray:
        """An unsigned integer for each, which is the same on all processes."""
        return vertices.astype(np.uint64)

    def refuse(self, feature: str) -> None:
        """Raise an error if the mesh is distributed, since `feature` needs all of it."""
