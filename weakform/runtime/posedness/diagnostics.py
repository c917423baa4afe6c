"""When each check of `posedness` runs, and how its findings reach the user."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from weakform.errors import UnknownNameError, WeakformError, warn
from weakform.runtime.equations.system import System
from weakform.runtime.posedness.boundary import lost_slopes, spikes
from weakform.runtime.posedness.convection import Convection
from weakform.runtime.posedness.crossing import crossings
from weakform.runtime.posedness.diffusion import Direction, ellipticity
from weakform.runtime.posedness.explicit import ExplicitGrowth, treats_explicitly
from weakform.runtime.posedness.fast_growth import FastGrowth
from weakform.runtime.posedness.feasibility import Violations, broken_at_start
from weakform.runtime.posedness.layers import overshoots
from weakform.runtime.posedness.locking import locking
from weakform.runtime.posedness.resonance import resonance
from weakform.runtime.posedness.saddle import unstable_pairs
from weakform.runtime.posedness.terms import Snapshot
from weakform.runtime.stepping.characteristics import CharacteristicStepper
from weakform.runtime.stepping.stepper import Stepper
from weakform.runtime.stepping.theta import ThetaStepper

_LOOKS = 8
"""How often in a run that which changes is looked at, if the steps are enough."""
_STEPS_BETWEEN_LOOKS = {True: 32, False: 8}
"""By whether steps are quick, since their matrices are constant."""


def steady_findings(system: System, time: float, state: np.ndarray) -> list[str]:
    """Why the solution of a steady problem may not be trusted."""
    now = Snapshot(system, time, state)
    violations = Violations()
    violations.record(now)
    for message in violations.messages(now):
        raise WeakformError(message)

    def equation() -> tuple[np.ndarray, np.ndarray]:
        operator = system.operator("implicit")
        diagonal = operator.jacobian(time, state)[system.pattern.diagonal]
        return operator.residual(time, state), diagonal

    def matrix() -> np.ndarray:
        if system.latest is not None:
            return system.latest[0]
        return system.operator("implicit").jacobian(time, state)

    found = [*unstable_pairs(now), *locking(now), *ellipticity(now), *crossings(now)]
    for k, component in enumerate(system.manifest.components):
        wiggles = ""
        if component.convects and component.transport:
            flow = Convection(now, k)
            wiggles = "" if system.manifest.stabilised else flow.wiggles()
            found.append(f"{flow.inflow() or flow.outflow(equation)} {wiggles}".strip())
        found += [*lost_slopes(now, k), *spikes(now, k, equation)]
        found += [] if wiggles else overshoots(now, k, matrix)
    found = [note for note in found if note]
    return found if found or system.manifest.shifted else resonance(now)


def _causes(now: Snapshot) -> list[str]:
    """What is known to make a solve fail."""
    components = enumerate(now.system.manifest.components)
    carried = (k for k, component in components if component.convects and component.transport)
    return [*unstable_pairs(now), *(Convection(now, k).inflow() for k in carried)]


def _explain(error: WeakformError, now: Snapshot | None, known: list[str]) -> None:
    # An error may be that of one rank alone, which must not wait for the others.
    if now is not None and not now.system.comm.distributed:
        with suppress(WeakformError), np.errstate(all="ignore"):
            known = [*known, *_causes(now)]
    for note in known if not isinstance(error, UnknownNameError) else ():
        if note and note.partition(":")[0] not in str(error):
            error.args = (f"{error} {note}",)


@contextmanager
def explaining(system: System) -> Iterator[None]:
    """A block in which the failure of a steady solve is given its likely cause."""
    try:
        yield
    except WeakformError as error:
        _explain(error, Snapshot(system, 0.0, np.zeros(system.dofmap.size)), [])
        raise


class Monitor:
    """Follows a run in time. A finding is kept once, by its subject."""

    def __init__(self, start: float, end: float, given_steps: bool) -> None:
        self.origin, self.end, self.given_steps = start, end, given_steps
        self.found: dict[tuple[str, int], str] = {}
        self.said: list[str] = []
        self.lifted: list[str] = []
        """Notes on initial values beyond an obstacle. These have a right answer, so do not warn."""
        self.latest: tuple[float, np.ndarray] | None = None
        self.violations = Violations()
        self.looked = 0, start
        self.growth: ExplicitGrowth | None = None
        self.fast_growth: FastGrowth | None = None
        self.paced = 0

    @property
    def now(self) -> Snapshot:
        assert self.latest is not None
        return Snapshot(self.stepper.system, *self.latest)

    def start(self, stepper: Stepper, time: float, state: np.ndarray) -> None:
        """Hear of the first state on a mesh."""
        system = stepper.system
        self.latest, self.first = (time, state), Snapshot(system, time, state)
        now = self.first
        self.stepper, self.growth = stepper, None
        self.pause = _STEPS_BETWEEN_LOOKS[stepper.operator.constant]
        self.direction = Direction(system, self.origin, self.end)
        self._say(self.direction.start(now))
        matrices = (kernel for kernel in system.manifest.kernels if kernel.rank == 2)
        self.changing = any(m.varies or m.factor or m.holds_unknown for m in matrices)
        if time == self.origin and system.constraints.bounded:
            self.lifted = broken_at_start(now)
            self.violations.record(now)
        self.fast_growth = FastGrowth(stepper) if self.given_steps else None
        if self.fast_growth:
            self.fast_growth.foresee(time, self.end - self.origin)
        if self.given_steps and isinstance(stepper, ThetaStepper) and treats_explicitly(stepper):
            self.growth = ExplicitGrowth(stepper, self.origin, time, state)

    def step(
        self,
        stepper: Stepper,
        before: tuple[float, np.ndarray],
        time: float,
        state: np.ndarray,
        count: int,
    ) -> None:
        """Hear of the state after `count` steps."""
        if stepper is not self.stepper:
            self.start(stepper, *before)
        self.before, self.latest, last = before, (time, state), time == self.end
        if not self.given_steps:
            self.between(before[0], time)
        if stepper.constraints.may_break:
            self.violations.record(self.now)
        if self.growth and (note := self.growth.step(time, state, count, last)):
            self.found["explicit", 0], self.growth = note, None
        due = last or (
            count >= self.looked[0] + self.pause
            and (time - self.looked[1]) / (self.end - self.origin) * _LOOKS >= 1
        )
        paced = last or count == 1 or (due and count >= self.paced + _STEPS_BETWEEN_LOOKS[True])
        if self.fast_growth and paced and ("pace", 0) not in self.found:
            self.paced = count
            self._keep("pace", 0, [self.fast_growth.look(before, time, state)])
        if due:
            self.looked = count, time
            self._look(self.now, last)

    def between(self, start: float, end: float) -> None:
        """Hear of a step, or of its part between two switches of the data."""
        if self.direction.timed:
            self._say(self.direction.step(self.now._replace(time=(start + end) / 2)))

    def _look(self, now: Snapshot, last: bool) -> None:
        manifest = now.system.manifest
        # Characteristics keep the old value where a path enters with none.
        traced = isinstance(self.stepper, CharacteristicStepper)
        followed, earlier = manifest.stabilised or traced, None if traced else self.first.state
        if manifest.divisors:
            self._keep("pole", 0, crossings(now, self.first))
        if self.changing:
            self._keep("direction", 0, self.direction.look(now))
        for k, component in enumerate(manifest.components):
            if component.convects and component.transport and (last or self.changing):
                flow = Convection(now, k)
                self._keep("inflow", k, [flow.inflow(earlier)])
                if last and ("inflow", k) not in self.found:
                    self._keep("inflow", k, [flow.outflow(self._equation)])
                # A high number alone counts at the end; on the way, only if it left its mark.
                if not followed and (wiggles := flow.wiggles(only_if_seen=not last)):
                    self.found["wiggles", k] = wiggles
            self._keep("slope", k, lost_slopes(now, k))

    def _equation(self) -> tuple[np.ndarray, np.ndarray]:
        """The residual at the end, and the diagonal for a change that takes the whole span."""
        (system, time, state), (start, old) = self.now, self.before
        operator = system.operator("implicit", "convection", "explicit")
        data = operator.jacobian(time, state) + operator.mass(time, state) / (time - self.origin)
        residual = operator.residual(time, state, (state - old) / (time - start))
        return residual, data[system.pattern.diagonal]

    def _matrix(self) -> np.ndarray:
        """The Jacobian at the end, for a change that takes the whole span."""
        (_, time, state), operator = self.now, self.stepper.operator
        return operator.jacobian(time, state) + operator.mass(time, state) / (time - self.origin)

    def finish(self) -> list[str]:
        """The findings that the user has yet to hear of."""
        self._keep("pair", 0, unstable_pairs(self.now) or locking(self.now))
        self._keep("obstacle", 0, self.violations.messages(self.now))
        for k in range(len(self.now.system.manifest.components)):
            self._keep("spike", k, spikes(self.now, k, self._equation))
            if ("wiggles", k) not in self.found:
                self._keep("layer", k, overshoots(self.now, k, self._matrix))
            if ("inflow", k) in self.found and ("wiggles", k) in self.found:
                self.found["inflow", k] += " " + self.found.pop(("wiggles", k))
        return list(self.found.values())

    def _keep(self, subject: str, k: int, notes: list[str]) -> None:
        if any(notes) and not (subject == "direction" and self.said):
            self.found.setdefault((subject, k), " ".join(notes))

    def _say(self, notes: list[str]) -> None:
        """Warn at once, since chosen steps can take very long to follow such growth."""
        if notes and not self.said:
            self.said = notes[:1]
            if self.stepper.system.comm.rank == 0 and not self.stepper.system.settings.again:
                warn(notes[0])

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """A block in which a failure is given what was found until then."""
        try:
            yield
        except WeakformError as error:
            _explain(error, self.latest and self.now, [*self.said, *self.found.values()])
            raise
