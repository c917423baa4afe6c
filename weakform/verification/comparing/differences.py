"""The terms in which two expressions differ, and the words for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from weakform.symbolic.calculus import jets
from weakform.symbolic.printing import is_short, text
from weakform.verification.comparing.floats import cancelled, released
from weakform.verification.comparing.probes import Probe
from weakform.verification.terms import holds_jets, is_nonlinear, terms_of

_ONE_RATIO = 1e-9
_MOST_TO_MATCH = 40


class Difference(NamedTuple):
    product: sp.Expr | None
    """Of unknowns; 1 for the source, and None if `found` and `meant` are whole nonlinear terms."""
    found: sp.Expr
    meant: sp.Expr

    @property
    def gap(self) -> sp.Expr:
        return (self.found - self.meant) * (1 if self.product is None else self.product)

    def line(self, where: str, at: str = "") -> str:
        name, sign = f"the factor of {shown(self.product or sp.S.One)}", 1
        if self.product in (None, 1):
            name, sign = ("the source", -1) if self.product else ("the nonlinear part", 1)
        found, meant = (shown(sign * each) for each in (self.found, self.meant))
        return f"{where}, {name}{at} is {found}, but should be {meant}"


def shown(e: sp.Expr) -> str:
    return text(released(e)) if is_short(e) else "(a long expression)"


def differing(found: sp.Expr, meant: sp.Expr, probe: Probe) -> list[Difference]:
    """Terms that are spelt otherwise, and cancel among themselves, are left out."""
    if found == meant:
        return []
    first, second = terms_of(found), terms_of(meant)
    pairs = (
        Difference(p, first.get(p, sp.S.Zero), second.get(p, sp.S.Zero)) for p in first | second
    )
    left = [d for d in pairs if not probe.vanishes(d.found - d.meant)]
    left = [d for d in left if not probe.vanishes(d.gap)]
    if not left or cancel(left, probe):
        return []
    if len(left) <= _MOST_TO_MATCH:
        left = _joined(left, probe)
    curved = [d for d in left if is_nonlinear(d.product)]
    left = [d for d in left if d not in curved] if curved and cancel(curved, probe) else left
    for culprit in left if 2 < len(left) <= _MOST_TO_MATCH else ():
        if cancel([d for d in left if d is not culprit], probe):
            return [culprit]
    return _with_replaced(sorted(left, key=_rank))


def cancel(differences: Sequence[Difference], probe: Probe) -> bool:
    return probe.vanishes(sp.Add(*(d.gap for d in differences)))


def _rank(difference: Difference) -> tuple:
    """Linear terms from the highest derivative down, then nonlinear ones, then the source."""
    product = difference.product
    orders = [-len(jet.slot.axes) for jet in jets(product)]
    return (
        product == 1,
        is_nonlinear(product),
        min(orders, default=0),
        len(name := str(product)),
        name,
    )


def _joined(differences: list[Difference], probe: Probe) -> list[Difference]:
    """Products that are multiples of each other, as u*Abs(u) is of sign(u)*u**2, become one."""
    kept: list[Difference] = []
    for new in differences:
        for k, old in enumerate(kept if is_nonlinear(new.product) else ()):
            ratio = probe.ratio(new.product, old.product)
            if len(ratio := ratio[np.isfinite(ratio)]) and _agree(ratio, ratio[0]):
                factor = sp.nsimplify(np.real_if_close(ratio[0]).item(), [], 1e-12, rational=True)
                if probe.vanishes(new.product - factor * old.product):
                    found, meant = old.found + factor * new.found, old.meant + factor * new.meant
                    kept[k] = Difference(old.product, found, meant)
                    break
        else:
            kept.append(new)
    return [d for d in kept if d in differences or not probe.vanishes(d.found - d.meant)]


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.allclose(first, second, _ONE_RATIO, 0, equal_nan=True))


def _with_replaced(differences: list[Difference]) -> list[Difference]:
    """One nonlinear term in the place of another is one difference."""
    curved = [d for d in differences if is_nonlinear(d.product)]
    stray, missing = [d for d in curved if d.meant == 0], [d for d in curved if d.found == 0]
    if not (len(curved) == 2 and len(stray) == len(missing) == 1):
        return differences
    both = Difference(None, stray[0].gap, -missing[0].gap)
    return [both if d is stray[0] else d for d in differences if d is not missing[0]]


class Side(NamedTuple):
    """A share of one equation: what it is and what it should be, but for a common factor."""

    found: sp.Expr
    meant: sp.Expr
    probe: Probe
    at: str = ""


class Match(NamedTuple):
    factor: sp.Expr
    differences: list[tuple[Difference, Side]]


def matched(sides: Sequence[Side], signs_only: bool = False) -> Match:
    """The factor between the equations that leaves the fewest mistakes to explain."""
    options = []
    for factor in dict.fromkeys([sp.S.One, -sp.S.One, *([] if signs_only else _ratios(sides))]):
        found = [(d, s) for s in sides for d in differing(s.found, _times(factor, s), s.probe)]
        options.append(Match(factor, found))
        if not found:
            break
    return min(options, key=_cost)


def _times(factor: sp.Expr, side: Side) -> sp.Expr:
    return side.meant if factor == 1 else factor * side.meant


def _ratios(sides: Sequence[Side]) -> list[sp.Expr]:
    ratios = []
    for side in sides:
        first, second = terms_of(side.found), terms_of(side.meant)
        common = [Difference(p, first[p], second[p]) for p in first if p in second and p != 1]
        for each in sorted(common, key=_rank):
            ratio = cancelled(each.found / each.meant)
            if (number := released(ratio)).is_Number and number.is_finite:
                simple = sp.nsimplify(number, [], 1e-12, rational=True)
                ratio = simple if _is_simple(simple) else ratio
            # One that only a narrow peak keeps from being 1 would hide that peak.
            plain = _agree(side.probe.ratio(ratio**2, sp.S.One), np.ones(1))
            if not plain and not holds_jets(ratio) and not side.probe.vanishes(each.found):
                ratios.append(ratio)
    return [r for r in dict.fromkeys(ratios) if not r.has(sp.zoo, sp.nan)][:6]


def _is_simple(factor: sp.Expr) -> bool:
    return bool(factor.is_Rational and max(abs(factor.p), factor.q) <= 12)


def mistakes(match: Match) -> int:
    """Terms that are off by one ratio count as one, as those of a diffusion are."""
    ratios: list[np.ndarray] = []
    for difference, side in match.differences:
        ratio = side.probe.ratio(difference.found, difference.meant)[:100]
        ratios += [] if any(_agree(ratio, known) for known in ratios) else [ratio]
    return len(ratios)


def _cost(match: Match) -> tuple:
    kinds = {_rank(d)[:3] for d, _ in match.differences if d.product is not None}
    plain = match.factor in (1, -1)
    return (
        mistakes(match),
        not plain,
        not _is_simple(match.factor),
        len(kinds),
        match.factor != 1,
        len(str(match.factor)),
    )
