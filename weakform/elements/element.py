"""A finite element in Ciarlet's sense: a cell, a space of polynomials, and functionals."""

from __future__ import annotations

import enum
import importlib
import itertools
import math
import pkgutil
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import ClassVar, Self

import numpy as np

from weakform.elements import polynomials
from weakform.elements.cells import Cell, named
from weakform.elements.polynomials import Axes, Point, Polynomial
from weakform.errors import UnknownNameError, WeakformError

_FAMILIES: dict[str, type[Element]] = {}


class Shared(enum.Enum):
    """What of a function is the same on the two sides of a facet."""

    VALUE = enum.auto()
    MEAN = enum.auto()
    NORMAL = enum.auto()
    TANGENT = enum.auto()
    NOTHING = enum.auto()


@dataclass(frozen=True, eq=False, repr=False)
class Element(ABC):
    """A family states its `notation`, `inside` and perhaps `span`; all else follows exactly.

    The functionals are values at nodes, or for a `VectorElement`, moments. Unknowns are ordered by
    the entity that holds them: vertices, edges, faces, interior. Cells that share an entity share
    its unknowns.
    """

    cell: Cell
    degree: int

    family: ClassVar[str]
    """For readers, as in "Lagrange"."""
    notation: ClassVar[str]
    """The name of a member, with {} for the degree, as in "P{}". Modules store these."""
    shared: ClassVar[Shared] = Shared.VALUE
    lowest: ClassVar[int] = 1
    highest: ClassVar[int] = 99
    least_dim: ClassVar[int] = 1
    on_cubes: ClassVar[bool] = True
    """These four tell which members there are."""

    def __init_subclass__(cls) -> None:
        if "notation" in vars(cls):
            _FAMILIES[cls.notation] = cls

    @classmethod
    @cache
    def on(cls, cell: Cell, degree: int) -> Self:
        """The one instance for this cell and degree. Elements are compared by identity."""
        return cls(cell, degree)

    def __reduce__(self) -> tuple[Callable[[Cell, int], Element], tuple[Cell, int]]:
        return self.on, (self.cell, self.degree)

    def __repr__(self) -> str:
        return f"{self.name} on {self.cell.name} cells"

    @property
    def name(self) -> str:
        return self.notation.format(self.degree)

    @property
    def value_shape(self) -> tuple[int, ...]:
        return ()

    @abstractmethod
    def inside(self, dim: int) -> Sequence[Point]:
        """The nodes that each entity of this dimension holds, in the entity's own coordinates."""

    def span(self) -> Sequence[Polynomial]:
        """A basis of the space."""
        return polynomials.complete(self.cell, self.degree)

    @cached_property
    def per_entity(self) -> tuple[int, ...]:
        """By dimension, the number of unknowns that an entity holds."""
        return tuple(len(self.inside(dim)) for dim in range(self.cell.dim + 1))

    @cached_property
    def size(self) -> int:
        return sum(n * len(self.cell.entities(dim)) for dim, n in enumerate(self.per_entity))

    @cached_property
    def exact_nodes(self) -> list[Point]:
        nodes = []
        for dim in range(self.cell.dim + 1):
            for index in range(len(self.cell.entities(dim))):
                origin, axes = (a.astype(object) for a in self.cell.embedding(dim, index))
                inside = (np.array(point, dtype=object) for point in self.inside(dim))
                nodes += [tuple(map(Fraction, origin + point @ axes)) for point in inside]
        return nodes

    @cached_property
    def nodes(self) -> np.ndarray:
        return np.array(self.exact_nodes, dtype=float).reshape(self.size, self.cell.dim)

    @cached_property
    def denominator(self) -> int:
        """That which the coordinates of all nodes have in common."""
        return math.lcm(*(x.denominator for node in self.exact_nodes for x in node))

    @cached_property
    def basis(self) -> Sequence[Polynomial]:
        """The shape functions: each is 1 at its own node and 0 at the others."""
        span = self.span()
        values = [[polynomials.value_at(p, node) for node in self.exact_nodes] for p in span]
        if (weights := polynomials.inverse(values)) is None:
            raise WeakformError(
                f"The {self.size} nodes of {self} do not determine its {len(span)} polynomials."
            )
        return [polynomials.combination(row, span) for row in weights]

    def polynomials(self, axes: Axes = ()) -> Sequence[Polynomial]:
        """The derivative of each shape function along reference axes."""
        if not axes:
            return self.basis
        return [polynomials.derivative(p, axes[-1]) for p in self.polynomials(axes[:-1])]

    def order(self, axes: Axes) -> int:
        """That of the derivative which the axes stand for."""
        return len(axes)

    @cached_property
    def polynomial_degree(self) -> int:
        """The highest among the shape functions, which rules of quadrature go by."""
        return max(polynomials.degree_of(self.cell, powers) for p in self.basis for powers in p)

    @cached_property
    def sums_to_one(self) -> bool:
        """If so, a derivative may be taken of differences of values, which keeps its digits."""
        return polynomials.combination([1] * self.size, self.basis) == {(0,) * self.cell.dim: 1}

    def tabulate(self, points: np.ndarray, axes: Axes = ()) -> np.ndarray:
        """The shape functions, or their derivative along `axes`: shape (..., functions)."""
        return polynomials.tabulated(self.basis, points, axes)

    @cached_property
    def closures(self) -> tuple[np.ndarray, ...]:
        """`closures[dim][index]`: the unknowns on one entity, with those on its boundary."""
        dims, numbers = range(self.cell.dim + 1), itertools.count()
        holders = [
            (next(numbers), set(entity))
            for dim in dims
            for entity in self.cell.entities(dim)
            for _ in self.inside(dim)
        ]
        return tuple(
            np.array(
                [[k for k, on in holders if on <= set(whole)] for whole in self.cell.entities(dim)],
                dtype=int,
            )
            for dim in dims
        )


def element_named(cell: Cell | str, name: str) -> Element:
    """The element that a module or a saved solution calls by this name."""
    parts = re.fullmatch(r"(\D*)(\d{1,2})(\D*)", name)
    notation = f"{parts[1]}{{}}{parts[3]}" if parts else name
    if notation not in _FAMILIES:
        families = importlib.import_module(f"{__package__}.families")
        for file in pkgutil.iter_modules(families.__path__):
            importlib.import_module(f"{families.__name__}.{file.name}")
    if not parts or notation not in _FAMILIES:
        raise UnknownNameError("element", name, [known.format("k") for known in _FAMILIES])
    return _FAMILIES[notation].on(named(cell) if isinstance(cell, str) else cell, int(parts[2]))
