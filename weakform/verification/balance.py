"""Scaling a manufactured solution so that all terms matter, and giving it both signs if it can."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from weakform.elements.domains import IntegrationDomain, Point
from weakform.symbolic.atoms import CELL_SIZE, EXPLICIT, Coefficient, Jet, Normal
from weakform.symbolic.calculus import derivative, jets, nodes, substitute
from weakform.symbolic.printing import brief
from weakform.symbolic.smoothness import fronts, jump_with_unknown
from weakform.verification.sampling import Sample
from weakform.verification.sizes import Sizes
from weakform.verification.supplied import with_formulas
from weakform.verification.terms import holds_jets, is_nonlinear, terms_of

_MATTERS = 0.1
"""A term with this share of the largest in its equation gains nothing from more."""
_WEIGHTS = {"nonlinear": 3, "linear": 2, "data": 1}
_GAIN = 0.2
"""In weighted decades: less is no reason to leave a size."""
_SWING = 3
"""A shape that changes sign is stretched by this, so that it stays of size one."""
_STIFFER, _SOFTER = 30, 0.1
"""How far a solution may move the factors of the linearised equation."""
_POINTS = 160


class Scale(NamedTuple):
    """Of one component: 10**(steps / 2), roughly, times its shape."""

    steps: int
    signed: bool = False

    @property
    def size(self) -> sp.Expr:
        return sp.Integer(10) ** (self.steps // 2) * (1, 3)[self.steps % 2]


class _Term(NamedTuple):
    test: Jet
    domain: IntegrationDomain
    weight: float
    product: sp.Expr
    value: sp.Expr


class Balance:
    """Estimates from points in the box. The mild solution, positive and of the size of the data,
    is the start; it is left only for one whose linearised equation is as well posed.
    """

    def __init__(self, sizes: Sizes, shapes: Sequence[sp.Expr]) -> None:
        self.sizes, self.variables, self.shapes = sizes, sizes.variables, shapes
        owners = self.variables.owners
        whole = (max(s for s, own in zip(sizes.magnitudes, owners) if own is u) for u in owners)
        self.mild = [Scale(2 * round(math.log10(size))) for size in whole]
        shares = np.random.default_rng(3).random((self.variables.dim + 1, _POINTS))
        shares[:, :40] = shares[:, :40].round()
        self._x = dict(
            zip(self.variables.coordinates, (sizes.box[0] + shares[1:].T * sizes.lengths).T)
        )
        self._x[self.variables.time] = np.interp(shares[0], [0, 1], sizes.span)
        self._plain = Sample(partial(self._leaf, self.mild, 1.0))
        self._factors: list[_Term] = []
        for each in sizes.model.integrals:
            for test in jets(each.integrand, test=True) if each.domain.sides == 1 else ():
                factor = substitute(derivative(each.integrand, test), {EXPLICIT: sp.S.One})
                factor = with_formulas(factor, self.variables, sizes.given)
                weight = sizes.weight(test, each.domain)
                self._factors.append(_Term(test, each.domain, weight, sp.S.One, factor))

    def solution(self, scales: Sequence[Scale]) -> list[sp.Expr]:
        return [
            scale.size * (_SWING * (shape - shift) if scale.signed else shape)
            for scale, shape, shift in zip(scales, self.shapes, self._shifts)
        ]

    @cached_property
    def _shifts(self) -> list[sp.Expr]:
        """Each puts two fifths of the points below zero."""
        values = (np.real(np.broadcast_to(self._plain(shape), _POINTS)) for shape in self.shapes)
        return [sp.Rational(f"{np.quantile(each, 0.4):.2f}") for each in values]

    def _leaf(self, scales: Sequence[Scale], share: float, e: sp.Expr, sample: Sample) -> Any:
        if isinstance(e, Jet):
            shape, scale = self.shapes[k := e.slot.component], scales[k]
            along = [self.variables.coordinates[axis] for axis in e.slot.axes]
            for x in (along := along + [self.variables.time] * e.slot.rate):
                shape = derivative(shape, x)
            value = self._plain(shape) - (
                float(self._shifts[k]) if scale.signed and not along else 0
            )
            return share * float(scale.size) * (_SWING if scale.signed else 1) * value
        if isinstance(e, Coefficient):
            return self.sizes.value(e, self.sizes.magnitudes)
        if isinstance(e, Normal) or e == CELL_SIZE:
            return self.sizes.lengths.min() / 16 if e == CELL_SIZE else self.variables.dim**-0.5
        return self._x[e] if e in self._x else self.sizes.constants.get(e.name, 1.0)

    def _at(self, scales: Sequence[Scale], share: float = 1.0) -> Sample:
        return Sample(partial(self._leaf, scales, share))

    @cached_property
    def _groups(self) -> dict[tuple, list[_Term]]:
        """By equation and kind; the entries of a vector or of a gradient count together."""
        groups, owners = defaultdict(list), self.variables.owners
        for whole in self._factors:
            row = owners[whole.test.slot.component].name
            for product, factor in terms_of(whole.value).items():
                kind = (
                    "data" if product == 1 else "nonlinear" if is_nonlinear(product) else "linear"
                )
                slots = (jet.slot for jet in jets(product))
                held = frozenset((owners[s.component].name, len(s.axes), s.rate) for s in slots)
                form = product if self.variables.size == 1 and kind == "nonlinear" else None
                key = row, kind, whole.domain, len(whole.test.slot.axes), held, form
                groups[key].append(whole._replace(product=product, value=product * factor))
        return groups

    def shares(self, scales: Sequence[Scale]) -> dict[tuple, float]:
        """Of each group, against the largest in its equation that holds an unknown."""
        samples = [self._at(scales, share) for share in (1.0, 0.75, 0.5)]

        def size(term: _Term, kind: str) -> float:
            values = samples[0](term.value)
            if kind == "nonlinear":  # What a linear term could not imitate.
                bend = 8 * (values - 2 * samples[1](term.value) + samples[2](term.value))
                values = np.minimum(abs(bend), abs(values))
            return term.weight * _mean(values)

        with np.errstate(all="ignore"):
            found = {key: max(size(t, key[1]) for t in own) for key, own in self._groups.items()}
            largest: dict[str, float] = defaultdict(float)
            for (row, kind, *_), own in self._groups.items():
                sizes = (t.weight * _mean(samples[0](t.value)) for t in own if kind != "data")
                largest[row] = max([largest[row], *sizes])
        return {key: value / (largest[key[0]] or math.inf) for key, value in found.items()}

    def _score(self, scales: Sequence[Scale]) -> float:
        decades = defaultdict(list)
        for (row, kind, *_), share in self.shares(scales).items():
            # Data far above the rest would cancel against the added source, and cost digits.
            share = min(share, 100 / share) if share else 0
            decades[row, kind].append(math.log10(min(max(share / _MATTERS, 1e-40), 1)))
        return float(sum(_WEIGHTS[kind] * np.mean(each) for (_, kind), each in decades.items()))

    def best(self) -> list[Scale]:
        scales, owners = list(self.mild), self.variables.owners
        whole = sp.Tuple(*(term.value for term in self._factors))
        opaque = jets(*(node for node in nodes(whole) if isinstance(node, Coefficient)))
        kept = {owners[jet.slot.component] for jet in opaque}
        movable = [unknown for unknown in self.variables.unknowns if unknown not in kept]
        for unknown in movable * (1 + (len(movable) > 1)):
            own = [k for k, owner in enumerate(owners) if owner is unknown]
            may_turn = not unknown.uniform and not any(f.is_nonnegative for f in unknown.functions)
            plain, signed = (self._climbed(scales, own, each) for each in (False, may_turn))
            scales = signed[1] if signed[0] > plain[0] - _WEIGHTS["nonlinear"] else plain[1]
        return scales

    def _climbed(self, start: list[Scale], own: list[int], signed: bool) -> tuple[float, list]:
        def moved(by: int) -> list[Scale]:
            return [Scale(s.steps + by, signed) if k in own else s for k, s in enumerate(start)]

        first = next((by for by in (0, -1, -2) if self._admits(moved(by))), None)
        if first is None:
            return (-math.inf if signed else self._score(start)), start
        best, found = self._score(moved(first)), first
        for step in (1, -1):
            while abs(found) < 80 and (score := self._score(moved(found + step))) > best + _GAIN:
                if not self._admits(moved(found + step)):
                    break
                best, found = score, found + step
        return best, moved(found)

    @cached_property
    def _slopes(self) -> list[tuple[_Term, Jet, sp.Expr]]:
        return [(t, jet, derivative(t.value, jet)) for t in self._factors for jet in jets(t.value)]

    @cached_property
    def _barriers(self) -> list[sp.Expr]:
        """What must keep clear of zero: divisors, radicands, and where a term jumps."""
        values = [term.value for term in self._factors]
        powers = (n for n in nodes(*values) if n.is_Pow and not (n.exp - 1).is_nonnegative)
        found = [power.base for power in powers if power.exp.is_number or holds_jets(power.base)]
        for step in filter(None, map(jump_with_unknown, values)):
            found += fronts(step, jets(step))
        return [e for e in found if holds_jets(e)]

    def _admits(self, scales: Sequence[Scale]) -> bool:
        new, old = self._at(scales), self._plain
        for sample in (new, self._at(scales, 1.3)):
            if any(
                (np.isfinite(old(t.value)) & ~np.isfinite(sample(t.value))).any()
                for t in self._factors
            ):
                return False
            for barrier in self._barriers:
                if _clearance(sample(barrier)) < min(_SOFTER / 2, _clearance(old(barrier))):
                    return False
        with np.errstate(all="ignore"):
            return all(self._as_well_posed(k, scales, new) for k in range(len(scales)))

    def _as_well_posed(self, k: int, scales: Sequence[Scale], new: Sample) -> bool:
        """Equation k keeps its leading terms, and its other terms do not swamp or undo them."""
        own = [(t, jet, e) for t, jet, e in self._slopes if t.test.slot.component == k]
        if not any(holds_jets(e) for _, _, e in own):
            return True
        leading = [
            (t, jet, e)
            for t, jet, e in own
            if jet.slot.component == k and t.test.slot.axes == jet.slot.axes
            if jet.slot.axes or jet.slot.rate
        ]

        def scaled(entry: tuple, sample: Sample, by: Sequence[Scale]) -> np.ndarray:
            term, jet, e = entry
            ratio = float(by[jet.slot.component].size / by[k].size)
            return np.real(term.weight * self.sizes.unit(jet) * ratio * sample(e)) + np.zeros(
                _POINTS
            )

        both = (new, scales), (self._plain, self.mild)
        for entry in leading:
            ratio = np.divide(*(scaled(entry, *each) for each in both))
            if (ratio < _SOFTER).any() or (ratio > _STIFFER).any():
                return False
        stiff = sum(abs(scaled(entry, *both[0])).mean() for entry in leading)
        for entry in (each for each in own if each not in leading and holds_jets(each[2])):
            now, before = (scaled(entry, *each) for each in both)
            if abs(now).max() > max(10 * stiff, 3 * abs(before).max()):
                return False
            convects = len(entry[1].slot.axes) + len(entry[0].test.slot.axes) == 1
            if convects and abs(before).max() > 10 * stiff and (now * before < 0).any():
                return False
        reactions = [
            (t, jet, e)
            for t, jet, e in own
            if jet.slot.component == k and not (jet.slot.axes or jet.slot.rate or t.test.slot.axes)
        ]
        if not any(holds_jets(e) for _, _, e in reactions):
            return True
        sign = np.sign(sum(scaled(e, *both[1]).mean() for e in leading or reactions))
        now, before = (sign * sum(scaled(e, *each) for e in reactions) for each in both)
        valued = any(c.component == k and c.value is not None for c in self.sizes.model.conditions)
        if (
            not valued
            and self.variables.time is None
            and now.mean() < min(before.mean() / 3, stiff)
        ):
            return False
        return bool(now.min() >= min(before.min(), 0) - stiff / 2)

    def faint(self, scales: Sequence[Scale], share: float) -> list[str]:
        """The terms with an unknown that still have less than this share of their equation."""
        return [
            f"{brief(term.value)} has only {found:.0e} of the size of its equation"
            for key, found in self.shares(scales).items()
            for term in self._groups[key][:1]
            if key[1] != "data" and 1e-14 < found < share and not isinstance(key[2], Point)
        ]

    def time_scale(self) -> float:
        """The share of the span after which rates are as large as the other terms."""
        shares, found = self.shares(self.mild), []
        orders = {key: max((rate for *_, rate in key[4]), default=0) for key in shares}
        for row in {key[0] for key in shares}:
            own = [key for key in shares if key[0] == row and key[1] != "data"]
            top = max(own, key=lambda key: (orders[key], shares[key]), default=None)
            others = max((shares[key] for key in own if not orders[key]), default=0)
            if top and orders[top] and others and shares[top]:
                found.append((shares[top] / others) ** (1 / orders[top]))
        return min(found, default=1.0)


def _mean(values: np.ndarray) -> float:
    sizes = np.abs(np.atleast_1d(values))
    return float(sizes[np.isfinite(sizes)].sum() / sizes.size)


def _clearance(values: np.ndarray) -> float:
    """The least size against the largest; negative if the sign changes."""
    values = np.abs(values) if np.iscomplexobj(values) else np.atleast_1d(values)
    turned = values * np.sign(values.flat[0])
    return float(turned.min() / (np.abs(turned).max() or 1))
