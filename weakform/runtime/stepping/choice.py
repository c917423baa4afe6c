"""The stepper of each scheme, and which schemes suit a problem."""

from __future__ import annotations

from collections.abc import Callable

from weakform.errors import WeakformError
from weakform.runtime.equations.system import System
from weakform.runtime.stepping.characteristics import CharacteristicStepper
from weakform.runtime.stepping.conserving import ConservingStepper
from weakform.runtime.stepping.leapfrog import LeapfrogStepper
from weakform.runtime.stepping.radau import RadauStepper
from weakform.runtime.stepping.schemes import (
    Characteristics,
    EnergyConserving,
    Leapfrog,
    Radau,
    Scheme,
    Theta,
)
from weakform.runtime.stepping.stepper import Stepper
from weakform.runtime.stepping.theta import ThetaStepper

STEPPERS: dict[type, Callable[..., Stepper]] = {
    Theta: ThetaStepper,
    Radau: RadauStepper,
    Characteristics: CharacteristicStepper,
    EnergyConserving: ConservingStepper,
    Leapfrog: LeapfrogStepper,
}
"""By the class of a scheme: what makes its stepper, from a system and the scheme."""


def stepper_of(system: System, scheme: Scheme) -> Stepper:
    return next(make for kind, make in STEPPERS.items() if isinstance(scheme, kind))(system, scheme)


def checked_scheme(system: System, scheme: Scheme | None) -> Scheme:
    if scheme is None:
        return Radau() if system.operator("explicit").empty else Theta(0.5, rannacher=2)
    if not isinstance(scheme, tuple(STEPPERS)):
        raise WeakformError(
            "scheme must be Theta(θ), Radau(), EnergyConserving(), Leapfrog() or "
            f"Characteristics(), not {scheme!r}."
        )
    if isinstance(scheme, EnergyConserving) or getattr(scheme, "theta", 1) < 0.5:
        system.refuse_integrals(str(scheme))
    if isinstance(scheme, Characteristics):
        system.refuse_kinds("Characteristics")
        system.require_lagrange("Characteristics")
    if isinstance(scheme, Theta) and scheme.theta < 0.5 and system.manifest.rates:
        raise WeakformError(
            f"{scheme} makes any wave grow. For explicit steps, use scheme=Leapfrog()."
        )
    return scheme
