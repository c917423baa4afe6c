"""The record of an unknown, in modules and in saved solutions. It is part of their formats."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, product


@dataclass(frozen=True)
class Unknown:
    name: str
    components: tuple[str, ...] = ()
    """Those of a vector."""
    uniform: bool = False
    """Whether it is a global unknown: a field whose values are all tied to its first."""
    rate_of: str | None = None
    part_of: tuple[str, ...] = ()
    """The name of the complex unknown that it is a part of; then those of its components."""
    imaginary: bool = False
    entries: tuple[str, ...] = ()
    """With a vector element it is one component. These are the names of its entries."""

    @property
    def names(self) -> tuple[str, ...]:
        """One to each component."""
        return self.components or (self.name,)

    @property
    def scalars(self) -> tuple[str, ...]:
        """One to each scalar function."""
        suffix = self.name.removeprefix(self.part_of[0]) if self.part_of else ""
        return tuple(entry + suffix for entry in self.entries) or self.names

    def is_completed_by(self, other: "Unknown") -> bool:
        """Whether the two are the real and the imaginary part of one unknown."""
        return other.imaginary and not self.imaginary and self.part_of == other.part_of


def pairs_of(
    unknowns: Sequence[Unknown], related: Callable[[Unknown, Unknown], bool]
) -> Iterator[tuple[int, int]]:
    """The components, one by one, of each two unknowns that are related."""
    firsts = list(zip(unknowns, accumulate((len(u.names) for u in unknowns), initial=0)))
    for (first, a), (second, b) in product(firsts, repeat=2):
        if related(first, second):
            yield from ((a + k, b + k) for k in range(len(first.names)))
