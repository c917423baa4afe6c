"""The records that the symbolic stages hand on. Their expressions are all lowered."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy as sp

from weakform.elements.domains import IntegrationDomain
from weakform.symbolic.atoms import Image, Parts
from weakform.symbolic.calculus import at_zero, jets, nodes
from weakform.symbolic.variables import Variables


@dataclass(frozen=True)
class Equation:
    """div div(moment) - div(flux) + rest = 0. With no moment, no part has a second derivative."""

    flux: tuple[sp.Expr, ...]
    rest: sp.Expr
    moment: tuple[sp.Expr, ...] = ()
    """A symmetric matrix, row by row."""

    @property
    def has_flux(self) -> bool:
        return any(entry != 0 for entry in self.flux)


@dataclass(frozen=True)
class Integral:
    domain: IntegrationDomain
    integrand: sp.Expr
    one_sided: bool = False
    """Whether it needs an outward normal, even if the normal has cancelled out of it."""
    folded: sp.Expr | None = field(default=None, compare=False, repr=False)
    """For readers: the integrand as it was put together, with its jumps and averages."""

    @property
    def parts(self) -> Parts:
        return self.domain.parts


@dataclass(frozen=True)
class Condition:
    """A boundary condition on one component: its value, or else the flux of its equation."""

    parts: Parts
    component: int
    value: sp.Expr | None
    text: str
    elsewhere: bool = False
    """Whether it holds on the outer boundary where the component has no other condition."""
    slope: bool = False
    """At fourth order: whether it is on the slope or the moment, which stand beside others."""
    weak: bool = False
    """Whether it gives a value, which integrals impose."""


class Caveat(NamedTuple):
    """As a module records it."""

    kind: str
    component: int
    parts: Parts


@dataclass(frozen=True)
class Tie:
    """A condition `residual = 0` that is affine in several values: periodic, slip, or on a global
    unknown. The test functions obey it too, so the fluxes that go with it hold by themselves.
    """

    parts: Parts
    residual: sp.Expr
    text: str

    @property
    def values(self) -> list[sp.Symbol]:
        """The unknowns in it: here, and then at other points."""
        return [*jets(self.residual), *(n for n in nodes(self.residual) if isinstance(n, Image))]

    @property
    def components(self) -> list[int]:
        """That of each of the `values`."""
        return [v.key[0] if isinstance(v, Image) else v.slot.component for v in self.values]

    @property
    def offset(self) -> sp.Expr:
        return at_zero(self.residual, self.values)

    @property
    def periodic(self) -> bool:
        return bool(self.residual.has(Image))


@dataclass(frozen=True)
class Ambiguity:
    """A term that may as well have come from another flux, and so another natural condition."""

    component: int
    other: int
    """The component whose derivative is in the term."""
    weight: sp.Expr
    """On the boundary, the two conditions agree where this vanishes."""
    tangential: bool
    """Whether they differ by a derivative of `other` along the boundary, or else by its value."""
    term: str
    flux: str


Sides = tuple[sp.Expr, sp.Expr]


@dataclass(frozen=True)
class AsTyped:
    """Equations and conditions with their two sides, not lowered, and what they led to."""

    equations: tuple[Sides, ...]
    conditions: tuple[tuple[Parts, Sides], ...]
    outcome: tuple[tuple[Integral, ...], tuple[Condition, ...]]
    """A model with other integrals or conditions was rewritten, and is no longer this one."""


@dataclass(frozen=True)
class Model:
    """A problem in weak form: the sum of the integrals vanishes for all test functions."""

    variables: Variables
    equations: tuple[Equation, ...]
    integrals: tuple[Integral, ...]
    conditions: tuple[Condition, ...] = ()
    initial: tuple[sp.Expr | None, ...] = ()
    lower: tuple[sp.Expr | None, ...] = ()
    upper: tuple[sp.Expr | None, ...] = ()
    defaults: dict[str, Any] = field(default_factory=dict)
    ambiguities: tuple[Ambiguity, ...] = ()
    positive: tuple[sp.Expr, ...] = ()
    """What was taken to be positive when obstacles were rewritten."""
    typed: AsTyped | None = None
    solved: bool = False
    """Whether the unknowns stand for a solution, so that each integral is a number."""
    ties: tuple[Tie, ...] = ()
    initial_rate: tuple[sp.Expr | None, ...] = ()
    eigenvalue: sp.Symbol | None = None
    reactions: tuple[Integral, ...] = ()
    """Fluxes in the equations of global unknowns. The value of a component stands for the residual
    of its equation at each node, and the integral for the sum over the nodes.
    """
    heading: tuple[str, ...] = ()
    """That of the problem as it was declared, if this is a rewritten one."""
    strong: bool = False
    """Whether the integrals were derived from equations."""
    settled: bool = False
    """Whether it has been made for some elements, with what follows."""
    method: tuple[str, ...] = ()
    seams: tuple[Tie, ...] = ()
    """The periodic conditions across which cells are joined as at inner facets."""
    caveats: tuple[Caveat, ...] = ()

    @property
    def expressions(self) -> list[sp.Expr]:
        """All that its integrals, conditions and data hold."""
        values = (c.value for c in self.conditions)
        data = (*values, *self.initial, *self.initial_rate, *self.lower, *self.upper)
        return [
            *(integral.integrand for integral in self.integrals),
            *(tie.residual for tie in self.ties),
            *(datum for datum in data if datum is not None),
        ]
