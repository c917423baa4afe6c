"""Whether an expression vanishes in a place, whatever the unknowns, parameters and coefficients.

One point at which it stands clear of rounding proves that it does not.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from weakform.symbolic.atoms import (
    CELL_SIZE,
    EXPLICIT,
    HEIGHT,
    Coefficient,
    ComplexJet,
    Image,
    Jet,
    Normal,
    OnSide,
    Region,
    Slot,
)
from weakform.symbolic.calculus import derivative, jets, nodes
from weakform.symbolic.identity import identical
from weakform.symbolic.printing import is_short
from weakform.symbolic.smoothness import fronts
from weakform.verification.comparing.floats import Rounded, held_apart, released
from weakform.verification.comparing.places import Place
from weakform.verification.sampling import Sample, crossings
from weakform.verification.sizes import Sizes

_CLEAR = 300
"""A value stands clear of rounding if it is this many times the spread of its replicas."""
_BESIDE = 1e-9
"""How far from a front an expression is looked at, as a share of the way."""
_DECADES = 6
"""A third of the states are this far above or below the size of their unknown."""
_UNDERFLOW, _NARROW = 1e-280, 30


@dataclass(frozen=True)
class Probe:
    sizes: Sizes
    place: Place
    values: Mapping[int, sp.Expr] = field(default_factory=dict)
    """By component, the values that hold here."""
    ties: Sequence[sp.Expr] = ()
    """Affine expressions in values or in test functions that vanish here."""
    known: Mapping[sp.Basic, Callable[[Sample], Any]] = field(default_factory=dict)

    def equal(self, first: sp.Expr, second: sp.Expr) -> bool:
        return self.vanishes(held_apart(sp.S(first)) - held_apart(sp.S(second)))

    def vanishes(self, e: sp.Expr) -> bool:
        e = sp.expand_mul(e) if is_short(e) else e
        if e == 0:
            return True
        if (peaks := self._widened(e)) != 0 and _stands_clear(self.sample(peaks))[0]:
            return False
        clear, finite = _stands_clear(self.sample(e))
        if clear or not finite:
            return not clear and identical(released(e), sp.S.Zero)
        for front in fronts(
            e, [node for node in nodes(e) if node.is_Symbol and not isinstance(node, Rounded)]
        ):
            if (shares := crossings(partial(self._plain, front), self.count)) is None:
                continue
            for step in (-_BESIDE, _BESIDE):
                if _stands_clear(self.at(np.nan_to_num(shares + step, nan=0.5), True)(e))[0]:
                    return False
        return True

    def _widened(self, e: sp.Expr) -> sp.Expr:
        """The terms with a peak so narrow that the points may miss it, each with a root of that."""
        terms, depth = [], _NARROW
        for term in sp.Add.make_args(e):
            powers = [f.args[0] for f in sp.Mul.make_args(term) if isinstance(f, sp.exp)]
            if powers and (own := -np.median(np.real(self.sample(sp.Add(*powers))))) > _NARROW:
                terms.append((term / sp.Mul(*map(sp.exp, powers)), sp.Add(*powers)))
                depth = max(depth, int(min(own, 1e300)))
        return sp.Add(*(factor * sp.exp(power / depth) for factor, power in terms))

    def ratio(self, first: sp.Expr, second: sp.Expr) -> np.ndarray:
        with np.errstate(all="ignore"):
            found = np.atleast_2d(self.sample(first) / self.sample(second))[0]
        return np.broadcast_to(found, self.count)

    @property
    def count(self) -> int:
        return self.place.x.shape[2]

    @cached_property
    def sample(self) -> Sample:
        return self.at(self._chance("shares").random(self.count), True)

    def at(self, shares: np.ndarray, jittered: bool = False) -> Sample:
        """At these shares of each way. Time and the unknowns change along it too."""
        return Sample(partial(self._leaf, shares), jittered)

    def _plain(self, e: sp.Expr, shares: np.ndarray) -> np.ndarray:
        return self.at(shares)(e)

    @staticmethod
    def _chance(*key: object) -> np.random.Generator:
        return np.random.default_rng(zlib.crc32(repr(key).encode()))

    def _leaf(self, shares: np.ndarray, e: sp.Expr, sample: Sample) -> Any:
        place, sizes, variables = self.place, self.sizes, self.sizes.variables
        if e in self.known:
            return self.known[e](sample)
        if isinstance(e, Rounded):
            return float(e.key[0]) * (1 + sample.noise())
        if isinstance(e, Coefficient):
            return self._coefficient(e, sample)
        if isinstance(e, Jet):
            return self._jet(e, shares, sample)
        if e in variables.coordinates:
            start, end = place.x[axis := variables.coordinates.index(e)]
            return start + shares * (end - start) + sample.noise() * abs(sizes.box[:, axis]).max()
        if isinstance(e, Normal):
            rounding = 1 + abs(sizes.box).max() / place.ends.h.min()
            return place.normal[variables.normal.index(e)] + sample.noise() * rounding
        if isinstance(e, Region):
            return place.ends.inside(e.key[0]).astype(float)
        chance = self._chance(e.name)
        if e == variables.time:
            start, end = np.interp(chance.random((2, self.count)), [0, 1], sizes.span)
            if sizes.open_ended:  # The problem may be run for any time.
                end[::2] = sizes.span.max() * 10 ** chance.uniform(
                    -_DECADES, _DECADES, len(end[::2])
                )
            return start + shares * (end - start)
        if e in (CELL_SIZE, HEIGHT) or isinstance(e, OnSide):
            return place.ends.h * chance.uniform(0.5, 1, self.count)
        if isinstance(e, Image):
            return sizes.magnitudes[e.key[0]] * self._chance(e.key).standard_normal(self.count)
        usual = sizes.constants.get(e.name) or 0.4
        if e == EXPLICIT or getattr(variables.originals.get(e.name), "is_integer", False):
            return 1.0 if e == EXPLICIT else np.ceil(usual) + chance.integers(0, 2, self.count)
        return usual * chance.uniform(0.8, 1.25, self.count)

    def _coefficient(self, e: Coefficient, sample: Sample) -> np.ndarray:
        """A positive function that nothing else equals, and that varies in any units."""
        chance = self._chance(e.label, e.axes)
        phase = chance.uniform(0, 6)
        for argument in e.arguments:
            value = np.real(sample(argument))
            phase = phase + chance.uniform(1, 2) * np.log(abs(value) + _UNDERFLOW) + np.sign(value)
        imaginary = 0 if e.is_real else 0.5j * np.cos(2 * phase)
        return 1 + np.sin(phase) / 2 + imaginary

    def _free(self, jet: Jet, shares: np.ndarray) -> np.ndarray:
        """Of both signs and of many sizes. The entries of a gradient are of one size."""
        k, chance = jet.slot.component, self._chance(jet.slot)
        start, end = chance.standard_normal((2, self.count))
        value = start + shares * (end - start)
        if isinstance(jet, ComplexJet):
            value = value + 1j * chance.standard_normal(self.count)
        if jet.slot.test:
            return value * self.sizes.unit(jet)
        decades = self._chance("decades", k).uniform(-1, 1, self.count)
        decades[::3] *= _DECADES
        return value * 10**decades * self.sizes.unit(jet) * self.sizes.magnitudes[k]

    def _jet(self, jet: Jet, shares: np.ndarray, sample: Sample) -> np.ndarray:
        variables, slot, model = self.sizes.variables, jet.slot, self.sizes.model
        if any(jet in jets(tie) for tie in self.ties):
            return self._tied(jet, shares, sample)
        given = None if slot.test else self.values.get(slot.component)
        if given is not None and len(slot.axes) < 2:
            for _ in range(slot.rate):
                given = derivative(given, variables.time)
            if not slot.axes:
                return sample(given)
            # Only the derivative along the normal is free.
            free = self._free(variables.jet(replace(slot, axes=(0,))), shares)
            slopes = [sample(derivative(given, x)) for x in variables.coordinates]
            normal = [sample(n) for n in variables.normal]
            across = free - sum(slope * n for slope, n in zip(slopes, normal))
            return slopes[slot.axes[0]] + normal[slot.axes[0]] * across
        value = self._free(jet, shares)
        if slot == Slot(False, slot.component) and model.lower:
            for bounds, side in ((model.lower, 1), (model.upper, -1)):
                if (bound := bounds[slot.component]) is not None:
                    value = sample(bound) + side * abs(value - sample(bound))
        return value

    def _tied(self, jet: Jet, shares: np.ndarray, sample: Sample) -> np.ndarray:
        """The nearest values that obey all ties."""
        ties = [tie for tie in self.ties if jets(tie, test=jet.slot.test)]
        held = jets(*ties)
        free = {each: self._free(each, shares) for each in held}
        untied = Sample(lambda e, _: free[e] if e in free else sample(e))

        def plain(e: sp.Expr) -> np.ndarray:
            return np.broadcast_to(np.atleast_2d(untied(e)).mean(axis=0), self.count)

        matrix = np.array([[plain(derivative(tie, each)) for each in held] for tie in ties])
        inverse = np.linalg.pinv(np.nan_to_num(matrix.transpose(2, 0, 1)), 1e-8)
        change = sum(inverse[:, held.index(jet), k] * untied(tie) for k, tie in enumerate(ties))
        return free[jet] - change + sample.noise() * sum(map(abs, free.values()))


def _stands_clear(replicas: np.ndarray) -> tuple[bool, bool]:
    """Whether it does so anywhere, and whether it is finite anywhere."""
    replicas = np.atleast_2d(replicas)
    replicas = replicas[:, np.isfinite(replicas).all(axis=0)]
    with np.errstate(all="ignore"):
        spread = abs(replicas - replicas[:1]).max(axis=0)
        return bool((abs(replicas[0]) > _CLEAR * spread + _UNDERFLOW).any()), bool(replicas.size)
