"""Time schemes, as data."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from weakform.errors import WeakformError, require_count, require_real

FADED = 1e-3
"""Below this share of its largest size, chosen steps do not follow an unknown in proportion."""
FADED_WAVE = 0.1
"""The same for a wave and its rate, each of which passes through zero time and again."""


@dataclass(frozen=True)
class Theta:
    """The θ-scheme: explicit Euler at 0, Crank-Nicolson at 1/2, implicit Euler at 1.

    Terms marked with `explicit` are taken from the old time. Each of the first `rannacher` steps
    (two, if True) is replaced by two half steps of implicit Euler, which damp a kink. Below 1/2
    an unstable step is refused, unless `check_stability` is False.
    """

    theta: float
    _: KW_ONLY
    rannacher: int = 0
    check_stability: bool = True

    def __post_init__(self) -> None:
        theta = require_real("theta", self.theta)
        if not 0 <= theta <= 1:
            raise WeakformError(f"theta must lie between 0 and 1, not {self.theta!r}.")
        count = 2 * self.rannacher if isinstance(self.rannacher, bool) else self.rannacher
        object.__setattr__(self, "theta", theta)
        object.__setattr__(self, "rannacher", require_count("rannacher", count, 0))


@dataclass(frozen=True)
class Radau:
    """Radau IIA: L-stable, of order 2 * stages - 1, and the default scheme.

    With a count of steps, step k of n ends after the fraction (k / n) ** grading of the span.
    Without a `grading`, steps are equal, and after rough initial data the first is subdivided.
    """

    stages: int = 3
    _: KW_ONLY
    grading: float | None = None

    def __post_init__(self) -> None:
        require_count("stages", self.stages, 1, 5)
        if self.grading is not None and not 1 <= require_real("grading", self.grading) <= 10:
            raise WeakformError(f"grading must lie between 1 and 10, not {self.grading!r}.")


@dataclass(frozen=True)
class Characteristics:
    """First-order terms are followed along their paths; the others are taken by implicit Euler."""


@dataclass(frozen=True)
class EnergyConserving:
    """Implicit, of second order, and with no damping of its own: energy is kept at any step.

    For a linear wave it is Newmark's average acceleration. Nonlinear forces are averaged along
    the step, so that their work is the change of their potential.
    """


@dataclass(frozen=True)
class Leapfrog:
    """Explicit central differences, for equations of second order in time, with a lumped mass.

    The stable step is computed. Without `steps`, nine tenths of it are taken; a longer one is
    refused.
    """


Scheme = Theta | Radau | Characteristics | EnergyConserving | Leapfrog
