"""The records of nonlocal integrals, in format 2."""

from dataclasses import dataclass

from weakform.modules.findings import Formula


@dataclass(frozen=True, eq=False, repr=False)
class NonlocalIntegral:
    """Over z, of the `density` times a component at x + z, or else times a known `function`."""

    text: str
    density: Formula
    """Its one coordinate is z."""
    limits: Formula
    component: int | None = None
    function: Formula | None = None
    """Its coordinates are x and z. With neither, the integral is a number."""
    coefficients: tuple[str, ...] = ()
    """Those in the density."""


@dataclass(frozen=True, eq=False, repr=False)
class Product:
    """A term of a boundary value: a `shape` along the line, times a function of time."""

    shape: Formula
    factor: Formula | None = None
    varies: bool = False
    """Whether the shape itself changes in time."""


@dataclass(frozen=True, eq=False, repr=False)
class Distant:
    """How a kernel's share of the residual changes with the integrals of unknowns in it."""

    entries: tuple[tuple[int, ...], ...]
    """The test function's component, the order of its derivative, and that of the integral's."""
    labels: tuple[str, ...]
    factors: Formula
    linear: bool = False
    """Whether the factors hold no unknown."""
    varies: bool = False
