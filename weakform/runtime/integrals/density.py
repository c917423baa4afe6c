"""A density on the line: where it lies, whether it is integrable, and integrals against it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from weakform.errors import WeakformError
from weakform.runtime.integrals.bisection import NODES, Family, Fit, between, fitted, sampled
from weakform.runtime.integrals.legendre import Piecewise
from weakform.scanning import scan

SIZE = 12
"""The coefficients to a piece that follow a density."""
_RANGE = 300.0
"""The logarithm of the distance from zero is followed so far both ways, whatever the units."""
_RANGE_OF_CALLABLES = 50.0
_READ_CLOSELY = np.linspace(-12, 6, 2048)
"""A callable is followed less far from the logarithm of the mesh's length. Near that it is read on
these pieces, so a peak that is narrower than 0.03% of its distance from zero can be missed.
"""
_NEGLIGIBLE, _TOLERANCE, _ACCEPTED = 1e-16, 1e-14, 1e-7
_QUADRATURE = 1e-13
_POINTS_AT_ONCE, _MANY_PIECES = 512, 4000


@dataclass(frozen=True)
class Density:
    function: Callable[[Any], Any]
    """It takes intervals as well as numbers, unless it is `opaque`."""
    low: float
    high: float
    text: str
    """The integral, as the user wrote it."""
    opaque: bool = False
    length: float = 1.0
    """That of the mesh."""

    def __call__(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.function(z) + np.zeros(z.shape)

    def refusal(self, cause: str) -> WeakformError:
        return WeakformError(f"In {self.text}: {cause}")

    def _not_integrable(self, where: str) -> WeakformError:
        return self.refusal(
            f"the density is not integrable {where}, or too nearly so. The integral of its "
            "magnitude must be finite by itself, even where a difference of the unknown multiplies "
            "it. Cut it off there; the small jumps that are left out act as a diffusion."
        )

    def _side(self, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """Cuts that part all features on one side of zero, and the far ones that only matter
        against a function that grows. Both are distances.
        """
        near, far = np.sort(np.maximum([sign * self.low, sign * self.high], 0))
        middle, reach = (math.log(self.length), _RANGE_OF_CALLABLES) if self.opaque else (0, _RANGE)
        start = math.log(near) if near else min(middle, math.log(far or 1)) - reach
        end = math.log(far) if far < math.inf and far else max(middle, start) + reach
        if not near < far:
            return np.zeros(0), np.zeros(0)

        def weighted(s: Any) -> Any:
            return self.function(sign * np.exp(s)) * np.exp(s)

        logs, switches = np.linspace(start, end, math.ceil((end - start) / 1.4) + 1), np.zeros(0)
        logs = logs[: self._finite(lambda _, s: weighted(s), logs, sign, far == math.inf) + 1]
        if self.opaque:
            found = (middle + _READ_CLOSELY).clip(start, logs[-1])
        else:
            surveyed = scan(weighted, start, logs[-1], _QUADRATURE)
            found, switches = surveyed.cuts, surveyed.switches.mean(axis=1)
            found = np.setdiff1d(found, surveyed.switches)
        logs = np.unique(np.concatenate([logs, found, switches]))
        masses = np.nan_to_num(sampled(lambda _, s: weighted(s), *between(logs)).masses)
        if not (total := masses.sum()):
            return np.zeros(0), np.zeros(0)
        with np.errstate(over="ignore"):
            rates = masses / np.diff(logs) / total
        if not near and rates[0] > _ACCEPTED / 10:
            raise self._not_integrable("at zero")
        if far == math.inf and rates[-1] > _ACCEPTED / 10:
            raise self._not_integrable(f"towards {'-' * (sign < 0)}infinity")
        cuts = np.exp(logs)
        cuts[0], cuts[-1] = near, far if far < math.inf else cuts[-1]
        last = np.flatnonzero(np.cumsum(masses[::-1])[::-1] > _NEGLIGIBLE * total)[-1] + 1
        first = max(int(np.argmax(np.cumsum(masses) > _NEGLIGIBLE * total)), 1)
        far_cuts = cuts[last + 1 : np.flatnonzero(masses)[-1] + 2]
        return np.append(near, cuts[first : last + 1]), far_cuts

    def _finite(self, weighted: Family, logs: np.ndarray, sign: int, endless: bool) -> int:
        """How many pieces have values. Far out, one factor may overflow where another vanishes."""
        masses = sampled(weighted, *between(logs)).masses
        if np.isfinite(masses).all():
            return len(masses)
        first = int(np.argmin(np.isfinite(masses)))
        if masses[first] == math.inf and not first:
            raise self._not_integrable("at zero")
        faded = first > 1 and masses[first - 1] <= _ACCEPTED * masses[:first].sum()
        if faded and endless:
            return first
        if np.isnan(masses[first]):
            place = sign * np.exp(logs[first])
            raise self.refusal(f"the density has no real value near {place:.3g}.")
        raise self._not_integrable(f"towards {'-' * (sign < 0)}infinity")

    @cached_property
    def _survey(self) -> tuple[Fit, np.ndarray, np.ndarray]:
        """Its pieces, and the far cuts on the left and on the right."""
        (left, far_left), (right, far_right) = self._side(-1), self._side(1)
        cuts = np.union1d(-left, right)
        cuts = cuts if len(cuts) else np.array([0.0, self.length])
        family: Family = (lambda _, z: self(z)) if len(left) + len(right) else lambda _, z: 0 * z
        fit = fitted(family, *between(cuts), _TOLERANCE, SIZE)
        if not fit.errors.sum() <= _ACCEPTED * fit.masses.sum():
            worst = np.argmax(np.nan_to_num(fit.errors, nan=np.inf))
            if len(fit.low) > _MANY_PIECES:
                raise self.refusal(
                    "the density oscillates over a longer way than can be followed. Cut it off by "
                    "finite limits."
                )
            raise self._not_integrable(f"near {fit.high[worst]:.6g}")
        return _joined(family, fit, SIZE), -far_left[::-1], far_right

    @property
    def pieces(self) -> Piecewise:
        return self._survey[0].piecewise

    @property
    def mass(self) -> float:
        """The integral of its magnitude."""
        return float(self._survey[0].masses.sum())

    @property
    def total(self) -> float:
        fit = self._survey[0]
        return math.fsum(fit.coefficients[:, 0] * (fit.high - fit.low))

    @cached_property
    def coarse(self) -> np.ndarray:
        """Fewer cuts, between which a Gauss rule still integrates it."""
        return _joined(lambda _, z: self(z), self._survey[0], NODES - 4).piecewise.edges

    def integrals(
        self,
        family: Family,
        low: np.ndarray,
        high: np.ndarray,
        what: str,
        marks: np.ndarray | None = None,
    ) -> np.ndarray:
        """Of each function of the `family` times the density, from its `low` to its `high`.

        `marks` has a row to each, with more places to cut at.
        """

        def product(owners: np.ndarray, z: np.ndarray) -> np.ndarray:
            values = self(z)
            return np.where(values == 0, 0.0, values * family(owners, z))

        cuts, found = self._reach(product, low, high, what), np.zeros(len(low))
        for first in range(0, len(low), _POINTS_AT_ONCE):
            some = slice(first, first + _POINTS_AT_ONCE)
            ends = cuts.clip(low[some, None], high[some, None])
            if marks is not None:
                ends = np.sort(np.hstack([ends, marks[some].clip(ends[:, :1], ends[:, -1:])]))
            owners, pieces = np.nonzero(np.diff(ends) > 0)
            fit = fitted(
                lambda k, z, first=first: product(k + first, z),  # type: ignore[misc]
                *(owners, ends[owners, pieces], ends[owners, pieces + 1]),
                _QUADRATURE,
            )
            with np.errstate(all="ignore"):
                # A sliver beside a pole is rough, but is nothing beside the whole density.
                sizes = np.abs(family(fit.owners[:, None] + first, fit.low[:, None]))
                typical = np.median(np.nan_to_num(sizes, posinf=0)) if len(owners) else 0.0
            whole = max(fit.masses.sum(), len(ends) * self.mass * typical)
            if not fit.errors.sum() <= _ACCEPTED * whole:
                raise self.refusal(
                    f"{what} times the density cannot be integrated: it is not finite, or it "
                    "oscillates over a longer way than can be followed."
                )
            parts = fit.coefficients[:, 0] * (fit.high - fit.low)
            found[some] = np.bincount(fit.owners, parts, len(ends))
        return found

    def _reach(self, product: Family, low: np.ndarray, high: np.ndarray, what: str) -> np.ndarray:
        """The cuts, with as many of the far ones as the widest of these integrals need."""
        found, (_, left, right) = [self.coarse], self._survey
        for far, owner in ((left[::-1], np.argmin(low)), (right, np.argmax(high))):
            if not len(far):
                continue
            inner = self.coarse if far[0] > 0 else self.coarse[::-1]
            ends = np.append(inner, far).clip(low[owner], high[owner])
            a, b = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
            masses = np.where(a < b, sampled(product, np.full(len(a), owner), a, b).masses, 0)
            finite = int(np.argmin(np.append(np.isfinite(masses), False)))
            if finite < len(inner) - 1:
                continue  # The quadrature reports it.
            masses = masses[:finite]
            cut_off = finite < len(a) or abs(far[-1]) > math.exp(_RANGE - 2)
            if cut_off and masses[-1] > _ACCEPTED * masses.sum():
                raise self.refusal(
                    f"{what} grows so fast that its product with the density is not integrable."
                )
            needed = np.flatnonzero(masses > _NEGLIGIBLE * masses.sum()).max(initial=0)
            found.append(far[: max(needed + 2 - len(inner), 0)])
        return np.unique(np.concatenate(found))


def _joined(family: Family, fit: Fit, size: int) -> Fit:
    """Neighbours are joined while one polynomial follows both, and has the same integral."""
    pieces, allowed = fit.piecewise, _TOLERANCE * fit.masses.sum()
    cuts, idle, first = pieces.edges, 0, 1
    sums = np.append(0, np.cumsum(pieces.coefficients[:, 0] * np.diff(cuts)))
    while idle < 2:
        inner = np.arange(first, len(cuts) - 1, 2)
        both = sampled(family, inner, cuts[inner - 1], cuts[inner + 1], size)
        gaps = both.coefficients[:, 0] * (both.high - both.low) - sums[inner + 1] + sums[inner - 1]
        inner = inner[np.maximum(np.abs(gaps), both.errors) <= allowed + both.blur]
        cuts, sums = np.delete(cuts, inner), np.delete(sums, inner)
        idle, first = 0 if len(inner) else idle + 1, 3 - first
    return sampled(family, *between(cuts), size)
