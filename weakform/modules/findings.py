"""What a module asks the runtime to look out for. These records are part of format 2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Name = str | int
Formula = Callable[[Any], list[Any]]
"""From `at` to the values of some expressions. It takes arrays and intervals alike."""


@dataclass(frozen=True, eq=False, repr=False)
class Quantity:
    text: str
    function: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Response(Quantity):
    """A function of one component alone that is no polynomial of low degree."""

    component: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Continuity(Quantity):
    """What the weak form takes not to jump, in space or else in time."""

    advice: str
    in_time: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class OpenCondition:
    """A term that could have come from another flux, and so from another natural condition."""

    component: int
    term: str
    flux: str
    weight: Formula
    settled_by: tuple[int, ...] = ()
    """The conditions under which it makes no difference."""


@dataclass(frozen=True)
class Caveat:
    """At fourth order, a shape of the boundary on which a condition may not mean what it says."""

    kind: str
    """Parts that must not be "kinked", "bent" or "rounded"; or "bare": any with no condition."""
    component: int
    parts: tuple[Name, ...] = ()
