"""Comparing a module's kernels, by their numbers, with those that are generated afresh."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh
from weakform.runtime.equations.system import System
from weakform.verification.stored.actions import Action, Trial, actions, outline
from weakform.verification.stored.distortion import distorted

_ROUNDING = 1e-11
_MOST_UNKNOWNS = {1: 1500, 2: 9000, 3: 6000}
_FALLS = 0.7
"""A gap that comes from quadrature shrinks by more than this when the cells are halved."""
_FITS = 0.02


@dataclass
class Pair:
    stored: System
    fresh: System
    trials: Sequence[Trial]

    @cached_property
    def evaluated(self) -> list[tuple[int, Trial, dict, dict]]:
        """For each trial: its number, itself, and the actions of both modules."""
        found = []
        for number, trial in enumerate(self.trials):
            try:
                ours = actions(self.fresh, trial)
            except WeakformError:  # The equation does not allow this state.
                continue
            found.append((number, trial, actions(self.stored, trial), ours))
        return found


class _Gap(NamedTuple):
    """In one sum, for one trial."""

    key: tuple[int, str]
    values: np.ndarray
    theirs: list[Action]
    ours: list[Action]


def compare(pair_on: Callable[[Mesh], Pair], mesh: Mesh) -> tuple[list[str], list[float]]:
    """What differs, and the factor by which each equation is a multiple of the fresh one."""
    pair = pair_on(distorted(mesh, False))
    manifest, ones = pair.fresh.manifest, [1.0] * len(pair.fresh.manifest.components)
    lines = [*_in_c(pair)]
    if outline(pair.stored.manifest) == outline(manifest):
        lines += _term_by_term(pair)
        if not (lines or manifest.ties or manifest.seams):
            try:
                pair = pair_on(distorted(mesh, True))
            except WeakformError:  # The problem may need its own shape, as for a point source.
                return [], ones
            lines = [*_in_c(pair), *_term_by_term(pair)]
        return lines, ones
    options = [(_lasting(pair, pair_on, mesh, ones), ones)]
    if options[0][0] and (factors := _factors(pair)) != ones:
        options.append((_lasting(pair, pair_on, mesh, factors), factors))
    named = [([_culprit(gap) for gap in gaps], factors) for gaps, factors in options]
    found, factors = min(named, key=lambda option: (bool(option[0]), None in option[0]))
    vague = "In the equation, the kernels differ from those of the problem in more than one term"
    return lines + ([line for line in found if line] or [vague] * bool(found)), factors


def _differs(gap: np.ndarray, sizes: np.ndarray, system: System) -> bool:
    h = np.ptp(system.mesh.points, axis=0).min() / len(system.mesh.cells) ** (1 / system.mesh.dim)
    rounding = _ROUNDING + 1e-14 * np.abs(system.mesh.points).max() / h
    floor = np.concatenate(
        [np.full(b.stop - b.start, sizes[b].max()) for b in system.dofmap.blocks]
    )
    return bool((np.abs(gap) > rounding * (sizes + floor / 10)).any())


def _in_c(pair: Pair) -> Iterator[str]:
    """The C kernels against the NumPy terms beside them."""
    for _, trial, theirs, _ in pair.evaluated if pair.stored.settings.compiled else ():
        for total, kernels in actions(pair.stored, trial, whole=True).items():
            for whole in kernels:
                terms = [each for each in theirs[total] if each.kernel is whole.kernel]
                gap = whole.values - sum(each.values for each in terms)
                if _differs(gap, sum(each.sizes for each in terms), pair.stored):  # type: ignore[arg-type]
                    yield (
                        f"{whole.where}, the C kernel {whole.kernel.name} differs from its NumPy "
                        f"terms, {whole.text}"
                    )


def _term_by_term(pair: Pair) -> Iterator[str]:
    named = set()
    for _, _, theirs, ours in pair.evaluated:
        for found, meant in ((a, b) for total in ours for a, b in zip(theirs[total], ours[total])):
            gap = found.values - meant.values
            if (meant.kernel, meant.text) not in named and _differs(gap, meant.sizes, pair.fresh):
                named.add((meant.kernel, meant.text))
                if (share := _multiple(gap, meant.values)) is not None:
                    yield _factor_line(meant, 1 + share)
                else:
                    off = np.abs(gap).max() / (np.abs(meant.values).max() or np.abs(gap).max())
                    yield f"{meant.where}, {_name(meant)} is off by up to {100 * off:.2g}%"


def _name(action: Action) -> str:
    return f"the {action.kernel.role} term {action.text}"


def _factor_line(action: Action, found: float, meant: float = 1) -> str:
    shown = f"{round(found, 9) + 0:.{max(3, 3 - int(np.log10(abs(found - meant))))}g}"
    return f"{action.where}, the factor of {_name(action)} is {shown}, but should be {meant:g}"


def _multiple(gap: np.ndarray, values: np.ndarray) -> float | None:
    share = gap @ values / (values @ values or np.inf)
    return (
        float(share) if np.linalg.norm(gap - share * values) < _FITS * np.linalg.norm(gap) else None
    )


def _gaps(pair: Pair, factors: Sequence[float]) -> list[_Gap]:
    """In the equations that are solved: two forms may differ in the rows of fixed unknowns."""
    system, found = pair.fresh, []
    weights = np.repeat(factors, [block.stop - block.start for block in system.dofmap.blocks])

    def free(action: Action, by: np.ndarray | float = 1.0) -> Action:
        values = by * action.values
        values = values if system.ties is None else system.ties.condensed(values)
        return action._replace(values=np.where(system.constraints.fixed, 0, values))

    for number, _, theirs, ours in pair.evaluated:
        # The first release has no sums but these, and the others only serve special schemes.
        for total in (t for t in theirs | ours if not t.startswith(("correction", "refinement"))):
            first = [free(action) for action in theirs[total]]
            second = [free(action, weights) for action in ours[total]]
            gap = sum(a.values for a in first) - sum(a.values for a in second)
            if _differs(np.asarray(gap), sum(a.sizes for a in (*first, *second)), system):  # type: ignore[arg-type]
                found.append(_Gap((number, total), np.asarray(gap), first, second))
    return found


def _lasting(
    pair: Pair, pair_on: Callable[[Mesh], Pair], mesh: Mesh, factors: Sequence[float]
) -> list[_Gap]:
    """The gaps that refinement does not take away, and that another rule cannot have caused."""
    history = [gaps := _gaps(pair, factors)]
    while gaps and (
        len(history) < 3 or pair.fresh.dofmap.size * 2**mesh.dim < _MOST_UNKNOWNS[mesh.dim]
    ):
        pair = pair_on(distorted(mesh := mesh.refine(), False))
        history.append(gaps := _gaps(pair, factors))

    def size(gap: _Gap, back: int) -> float:
        return sum(np.abs(each.values).sum() for each in history[-1 - back] if each.key == gap.key)

    # A jump in the data meets the points of a rule at random.
    rough = any(not datum.polynomial for datum in pair.fresh.manifest.data)
    return [
        gap
        for gap in gaps
        if size(gap, 0) > _FALLS * size(gap, 1)
        if not rough or size(gap, 0) > _FALLS**2 * size(gap, 2) or _culprit(gap)
    ]


def _factors(pair: Pair) -> list[float]:
    _, _, theirs, ours = pair.evaluated[0]
    first, second = (
        np.where(pair.fresh.constraints.fixed, 0, sum(a.values for a in each["jacobian"]))
        for each in (theirs, ours)
    )
    fitted = (
        first[b] @ second[b] / (second[b] @ second[b] or np.inf) for b in pair.fresh.dofmap.blocks
    )
    return [
        float(np.sign(c) or 1) if not c or abs(abs(c) - 1) < 0.2 else _simplest(c) for c in fitted
    ]


def _simplest(number: float) -> float:
    near = (float(Fraction(number).limit_denominator(12)), float(f"{number:.3g}"))
    return next((each for each in near if abs(each - number) < 1e-3 * abs(number)), number)


def _culprit(gap: _Gap) -> str | None:
    for action in gap.theirs:
        if (share := _multiple(gap.values, action.values)) is not None:
            stray = abs(share - 1) < 1e-3
            return _factor_line(action, 1, 0) if stray else _factor_line(action, 1 / (1 - share))
    for action in gap.ours:
        if (share := _multiple(gap.values, action.values)) is not None:
            return _factor_line(action, 1 + share)
    return None
