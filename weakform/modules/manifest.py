"""What a module says about its problem: the records of format 2, with their defaults.

The generator fills these, a module holds them as plain data, and the runtime reads them back.
A name or a default that is changed here changes what stored modules mean.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from weakform.elements.cells import named
from weakform.elements.domains import IntegrationDomain, integration_domain
from weakform.elements.element import Element, element_named
from weakform.elements.families.lagrange import Lagrange, lagrange
from weakform.elements.polynomials import Axes
from weakform.modules.blocks import CellBlock
from weakform.modules.findings import (
    Caveat,
    Continuity,
    Formula,
    Name,
    OpenCondition,
    Quantity,
    Response,
)
from weakform.modules.integrals import Distant, NonlocalIntegral, Product
from weakform.modules.unknowns import Unknown, pairs_of

FORMAT = 2

Local = dict[int | tuple[int, ...], np.ndarray]
"""By the components of test and trial function, the local arrays of some cells."""
TermFunction = Callable[[CellBlock], Local]

EXACT_AND_CONSTANT = "Exact: the coefficient is constant on each affine cell."


@dataclass(frozen=True, eq=False, repr=False)
class Default:
    """The stored value of a coefficient: one of a number, values by region, and formulas."""

    number: float | None = None
    regions: Mapping[tuple[Name, ...], "Default"] = field(default_factory=dict)
    derivatives: Mapping[Axes, Formula] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Coefficient:
    arguments: tuple[str | None, ...]
    continuous: bool = False
    """Whether it is differentiated across cells, and so must not jump."""
    default: Default | None = None
    part_of: str | None = None
    """The complex coefficient that it is a part of."""
    imaginary: bool = False
    broken: bool = False
    """Whether a field that jumps may be differentiated cell by cell, as in a form by hand."""


@dataclass(frozen=True, eq=False, repr=False)
class KnownFunction:
    """One that is no polynomial of low degree, and so may have switches and narrow features."""

    text: str
    function: Formula
    in_space: bool = True
    in_time: bool = False
    polynomial: bool = False
    """Whether it is one after all, but for the `coefficients`."""
    coefficients: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HoldsData:
    data: tuple[int, ...] = ()
    """The numbers of its known functions."""
    timing: tuple[int, ...] = ()
    """Those of their parts that depend on time alone."""


@dataclass(frozen=True, eq=False, repr=False)
class Value(HoldsData):
    """A boundary value, an obstacle or an initial value."""

    function: Formula
    varies: bool = False
    """With time."""
    rough: bool = False
    """Of an initial value: whether it has a kink or a jump."""
    coefficients: tuple[str, ...] = ()
    fronts: Formula | None = None
    """Functions that change sign there."""


@dataclass(frozen=True, eq=False, repr=False)
class Factor(HoldsData):
    """A function of time that multiplies a kernel."""

    text: str
    function: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Couplings:
    """The terms of a linearised equation, and a formula for their factors."""

    terms: tuple[tuple[int, ...], ...]
    """Axis of the test function, unknown, its axis, its order in time; -1 for no derivative."""
    function: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Slope:
    """The flux that a condition prescribes on some parts, and that of the solution."""

    parts: tuple[Name, ...]
    function: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Component:
    """A scalar unknown, with the equation of the same number."""

    element: str
    evolves: bool = False
    """Whether its rate stands in any equation."""
    has_rate: bool = False
    """Whether its equation holds any rate."""
    multiplier: bool = False
    """Whether it is missing from its own equation, as a pressure is."""
    weighed: bool = False
    """Whether a term with the eigenvalue holds it, or stands in its equation."""
    linear: bool = True
    diffuses: bool = True
    upwinded: bool = False
    """Whether it is discontinuous, and its fluxes were derived."""
    bends: bool = False
    """Whether its equation is of fourth order."""
    initial: Value | None = None
    lower: Value | None = None
    upper: Value | None = None
    convects: bool = False
    transport: Formula | None = None
    """m, b and D, where the equation reads m u' + b·∇u - div(D ∇u) + ..."""
    leading: tuple[str, ...] = ()
    """Which of "time" and "unknown" m and D depend on."""
    uniform: bool = True
    """Whether the factors of all derivatives are the same everywhere."""
    reacts: bool = False
    flux_convects: bool = False
    couplings: Couplings | None = None
    slopes: tuple[Slope, ...] = ()
    flux: Formula | None = None
    """That of its equation, if it has one and takes values on the boundary."""


@dataclass(frozen=True, eq=False, repr=False)
class Condition:
    component: int
    parts: tuple[Name, ...] = ()
    value: Value | None = None
    """None for a condition on the flux, which is among the kernels."""
    elsewhere: bool = False
    """Whether it holds on the outer boundary where the component has no other condition."""
    slope: bool = False
    """At fourth order: whether it is on the slope or the moment, which stand beside others."""
    weak: bool = False
    """Whether it gives a value, which kernels impose."""
    beyond: tuple[Product, ...] = ()
    """The value as a sum, if a nonlocal integral takes it beyond the mesh."""


@dataclass(frozen=True, eq=False, repr=False)
class Tie:
    """At each node of some parts, a sum of values times `factors`, and the `offset`, is zero."""

    text: str
    components: tuple[int, ...]
    factors: Formula
    parts: tuple[Name, ...] = ()
    offset: Value | None = None
    images: tuple[Formula, ...] = ()
    """In a periodic condition, the coordinates of the points at which values are taken."""
    at: tuple[int, ...] = ()
    """For each value, which of those; -1 for the node itself."""
    sided: bool = False
    """Whether it holds the normal."""


@dataclass(frozen=True, eq=False, repr=False)
class Reaction:
    """The equations of global unknowns gain the residuals of fields, at the nodes of some parts."""

    pairs: tuple[tuple[int, ...], ...]
    """The component of the global unknown, and that of the field."""
    weights: Formula
    parts: tuple[Name, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Concentrated(HoldsData):
    """The terms of a kernel where they act on points or edges."""

    text: str
    entries: tuple[tuple[int, ...], ...]
    """Component and axis of the test function, then of the trial function; -1 for no axis."""
    factors: Formula
    place: Formula | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Term(HoldsData):
    function: TermFunction
    text: str
    method: str = EXACT_AND_CONSTANT
    samples: Formula | None = None
    """The supplied coefficients that it reads, which are taken at `points`."""
    points: np.ndarray | None = None
    picks: tuple[int, ...] = ()
    """On inner facets, those that it reads, among the first cell's and then the second's."""
    divisible: bool | None = None
    """Whether it may be integrated over pieces of cells; None if its data never call for that."""
    conductivities: tuple[int, ...] = ()
    """Those of its data that stand in front of a gradient."""


@dataclass(frozen=True, eq=False, repr=False)
class Kernel:
    """One integral of a matrix, a vector or a number."""

    name: str
    """That of its C function."""
    role: str
    """mass, stiffness and load where it is linear, else mass, jacobian and residual; or form."""
    terms: tuple[Term, ...]
    rank: int = 2
    part: str = "implicit"
    """Or explicit, convection, correction, eigenvalue; or refinement, with the role product."""
    measure: str = "dx"
    parts: tuple[Name, ...] = ()
    one_sided: bool = False
    linear: bool = True
    varies: bool = False
    """Whether time stands inside the integral."""
    holds_unknown: bool = False
    factor: Factor | None = None
    reads: tuple[str, ...] = ()
    """Which of "state" and "rate"."""
    not_in_c: tuple[str, ...] = ()
    """Functions that C lacks. With any, the kernel runs in NumPy."""
    power: int = 0
    """That of the eigenvalue, which multiplies it."""
    concentrated: Concentrated | None = None
    links: bool = False
    """Whether it stands for u' - w = 0 at each node, for each u and its rate w."""
    one_valued: Quantity | None = None
    """On inner facets, the factors that hold data outside any jump or average."""
    distant: Distant | None = None

    @cached_property
    def domain(self) -> IntegrationDomain:
        return integration_domain(self.measure, self.parts)


@dataclass(frozen=True, eq=False, repr=False)
class ShapeTable:
    """Shape functions, or a derivative of them, that the runtime tabulates for the C kernels."""

    element: str
    points: np.ndarray
    axes: Axes = ()
    measure: str = "dx"


@dataclass(frozen=True, eq=False, repr=False)
class Manifest:
    cell: str
    coordinates: tuple[str, ...]
    curved: bool = False
    stabilised: bool = False
    scalar: str = "float64"
    """The type of the unknowns and of the local arrays."""
    time: str | None = None
    order_in_time: int = 0
    eigenvalue: str | None = None
    parameters: Mapping[str, float | None] = field(default_factory=dict)
    """With their defaults, in the order of `values`."""
    coefficients: Mapping[str, Coefficient] = field(default_factory=dict)
    unknowns: tuple[Unknown, ...] = ()
    components: tuple[Component, ...] = ()
    described: bool = True
    """Whether the components tell how their equations are coupled. Format 1 need not."""
    conditions: tuple[Condition, ...] = ()
    ties: tuple[Tie, ...] = ()
    seams: tuple[Tie, ...] = ()
    """The periodic conditions across which cells are joined as at inner facets."""
    caveats: tuple[Caveat, ...] = ()
    reactions: tuple[Reaction, ...] = ()
    periodic: tuple[Quantity, ...] = ()
    """What the weak form takes to be the same on both sides of a periodic condition."""
    kernels: tuple[Kernel, ...] = ()
    blocks: tuple[tuple[int, ...], ...] = ()
    """The pairs of different components, test and trial, that some matrix couples."""
    data: tuple[KnownFunction, ...] = ()
    responses: tuple[Response, ...] = ()
    jumps_with_state: bool = False
    continuous: tuple[Continuity, ...] = ()
    ambiguous: tuple[OpenCondition, ...] = ()
    positive: tuple[Quantity, ...] = ()
    divisors: tuple[Quantity, ...] = ()
    """Those that hold an unknown and give a term a pole."""
    tables: tuple[np.ndarray | ShapeTable, ...] = ()
    """What the C kernels read."""
    integrals: Mapping[str, NonlocalIntegral] = field(default_factory=dict)
    """By the labels under which formulas ask for them."""

    @cached_property
    def geometry(self) -> Lagrange:
        return lagrange(named(self.cell), 1 + self.curved)

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        return tuple(element_named(self.geometry.cell, c.element) for c in self.components)

    @property
    def bends(self) -> bool:
        return any(component.bends for component in self.components)

    @cached_property
    def shifted(self) -> set[int]:
        """The components that stand in nonlocal integrals."""
        return {each.component for each in self.integrals.values() if each.component is not None}

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        return tuple(element.degree for element in self.elements)

    @cached_property
    def richest(self) -> Element:
        """The element with the most nodes."""
        return max(self.elements, key=lambda element: element.size)

    @cached_property
    def names(self) -> list[str]:
        """One to a component."""
        return [name for unknown in self.unknowns for name in unknown.names]

    @cached_property
    def governed(self) -> list[tuple[Name, ...]]:
        """The parts of each condition and tie."""
        return [*(c.parts for c in self.conditions), *(t.parts for t in self.ties + self.seams)]

    @cached_property
    def owners(self) -> list[Unknown]:
        """The unknown that each component belongs to."""
        return [unknown for unknown in self.unknowns for _ in unknown.names]

    @cached_property
    def rates(self) -> dict[int, int]:
        """For each component of second order in time, that of its rate."""
        return dict(pairs_of(self.unknowns, lambda u, w: w.rate_of == u.name))

    @cached_property
    def imaginary(self) -> dict[int, int]:
        """For each real part of a complex component, the imaginary part."""
        return dict(pairs_of(self.unknowns, Unknown.is_completed_by))

    @cached_property
    def uniform(self) -> list[int]:
        """The components of global unknowns."""
        return [k for k, owner in enumerate(self.owners) if owner.uniform]
