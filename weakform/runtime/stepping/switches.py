"""What the data do in time: where they switch, and where they change faster than steps may."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from weakform.elements.cells import INTERVAL
from weakform.elements.domains import Cells, Facets, IntegrationDomain
from weakform.elements.gauss import Rule, gauss_rule
from weakform.errors import WeakformError
from weakform.mesh.mesh import Mesh, comm_of, lagrange_on, sweep_of, topology_of
from weakform.modules.manifest import HoldsData
from weakform.runtime.dofs.dofmap import boundary_nodes, points_of
from weakform.runtime.equations.system import System
from weakform.runtime.fields.interpolant import turning_points
from weakform.runtime.fields.solution import Solution, frames_of
from weakform.runtime.roughness.data import Datum, data_of, timing_of
from weakform.runtime.stepping.stepper import Stepper
from weakform.runtime.stepping.time_grid import TimeGrid
from weakform.scanning import Scan, on_pieces, scan, variation

_PLACES = 64
_PLACES_FOR_A_CALLABLE = 8
# Given steps miss a datum if the scheme's rule and a neutral one both err by these shares of it.
_SCHEME_ERROR, _NEUTRAL_ERROR = 0.01, 0.02


class _Scanned(NamedTuple):
    text: str
    function: Callable[[np.ndarray], np.ndarray]
    found: Scan
    whole: bool
    """Whether it is a datum as it acts. A part or an outline of one tells only of pulses."""


class Timeline:
    """Times are kept multiplied by the direction of the run, so that they always rise."""

    def __init__(self, system: System, grid: TimeGrid) -> None:
        self.grid, self.sign, self.name = grid, float(np.sign(grid.span)), system.manifest.time
        self._scans: list[_Scanned] = []
        for datum, x, whole in _placed(system):
            function = partial(datum.function, x)
            try:
                if datum.key and not datum.in_space:
                    found = _scanned(datum, grid.start, grid.end)
                else:
                    found = scan(function, grid.start, grid.end, opaque=datum.opaque)
            except WeakformError:
                continue  # If a step needs the value that failed, it says so with more to tell.
            if len(found.cuts) > 2 or len(found.switches) or found.lost_at is not None:
                self._scans.append(_Scanned(datum.text, function, found, whole))
        self._scans += _solutions(system, grid)
        self._before: list[float] = []
        self._after: list[float] = []
        pairs = (
            sorted(self.sign * pair) for scanned in self._scans for pair in scanned.found.switches
        )
        for before, after in sorted(pairs):
            if self._after and before <= self._after[-1]:
                self._after[-1] = max(self._after[-1], float(after))
            else:
                self._before.append(float(before))
                self._after.append(float(after))
        followed = (scanned.found.cuts for scanned in self._scans if scanned.found.lost_at is None)
        self._cuts = [np.sort(self.sign * cuts).tolist() for cuts in followed]

    @property
    def marks(self) -> tuple[list[float], set[tuple[float, ...]]]:
        """All by which it shapes steps: its switches, and for chosen steps where data are busy."""
        return self._before, {tuple(cuts) for cuts in self._cuts if not self.grid.count}

    def stretch(self, time: float, limit: float) -> tuple[float, float, float]:
        """Start and stop of the next stretch without a switch, and the time then reached.

        A stretch begins just after a switch and stops just before one, so that a step which asks
        for the data at its very ends sees them on its own side.
        """
        sign, k = self.sign, bisect.bisect_right(self._before, self.sign * time)
        start = sign * max(self._after[k - 1], sign * time) if k else time
        if sign * start >= sign * limit:
            return limit, limit, limit
        if k == len(self._before) or self._before[k] >= sign * limit:
            return start, limit, limit
        before, after = self._before[k], self._after[k]
        plainest = float(f"{(before + after) / 2:.15g}")
        reached = plainest if before <= plainest <= after else after
        return start, sign * before, limit if after >= sign * limit else sign * reached

    def longest_step(self, time: float) -> float:
        """A step that is no longer cannot pass over a pulse without seeing it."""
        longest, time = np.inf, self.sign * time
        for cuts in self._cuts:
            k = bisect.bisect_right(cuts, time) + 1
            if k < len(cuts):
                longest = min(longest, cuts[k] - time)
        return longest

    def busy_times(self, after: float, count: int) -> list[float]:
        """Up to `count` later times, in order, which crowd where the data change fast."""
        cuts = np.unique([cut for cuts in self._cuts for cut in cuts])
        busy = (cuts[1:] + cuts[:-1]) / 2
        busy = busy[busy > self.sign * after]
        return (self.sign * busy[:: len(busy) // count + 1]).tolist()

    def telling_times(self, count: int) -> list[float]:
        """So many times spread over the span, and up to as many where the data are busy."""
        even = self.grid.start + self.grid.span * (np.arange(count) + 0.5) / count
        return [*even.tolist(), *self.busy_times(self.grid.start, count)]

    def notes(self, stepper: Stepper) -> list[str]:
        """What the steps fail to resolve."""
        notes = []
        for text, function, found, whole in self._scans:
            if found.lost_at is not None:
                notes.append(
                    f"{text} switches or changes too often to be followed, near {self.name} "
                    f"= {found.lost_at:.6g}. Solve over a shorter span, or use its mean."
                )
            elif (
                self.grid.count
                and (step := self._missed(function, found, stepper.rule_in_time, whole)) is not None
            ):
                notes.append(
                    f"The steps do not resolve {text}: it changes too fast between "
                    f"{self.name} = {step[0]:.6g} and {step[1]:.6g}. Take shorter steps there, or "
                    "leave out steps= so that they are chosen."
                )
        return list(dict.fromkeys(notes))

    def _missed(
        self, function: Callable[[np.ndarray], np.ndarray], found: Scan, rule: Rule, whole: bool
    ) -> np.ndarray | None:
        """The ends of the step that integrates the function worst, if the steps miss it."""
        around = self.grid.around(found.cuts)
        edges = np.union1d(around, found.switches)
        inner = np.searchsorted(found.cuts, edges[1:]) - np.searchsorted(
            found.cuts, edges[:-1], "right"
        )
        coarse = np.flatnonzero(inner > 1)
        if not len(coarse):
            return None
        cuts = np.union1d(found.cuts, edges)
        values, weights = on_pieces(function, cuts)
        firsts = np.searchsorted(cuts, edges[:-1])
        exact = np.add.reduceat((values * weights).sum(axis=2), firsts, axis=1)[:, coarse]
        low, lengths = edges[coarse, None], np.diff(edges)[coarse, None]

        def errors(rule: Rule) -> np.ndarray:
            shares = rule.points[:, 0] if self.sign > 0 else 1 - rule.points[:, 0]
            times = (low + lengths * shares).reshape(1, -1)
            seen = np.nan_to_num(function(times) + 0 * times).reshape(len(exact), len(coarse), -1)
            return np.abs((seen * lengths) @ rule.weights - exact).sum(axis=0)

        size, scheme_errors = variation(values, weights).sum(), errors(rule)
        neutral = errors(gauss_rule(INTERVAL, 3))
        if scheme_errors.sum() <= _SCHEME_ERROR * size or neutral.sum() <= _NEUTRAL_ERROR * size:
            return None
        step = edges[coarse[np.argmax(scheme_errors)] :][:2]
        course = values[:, (step[0] <= cuts[:-1]) & (cuts[1:] <= step[1])].reshape(len(values), -1)
        pulse = abs(course[:, -1] - course[:, 0]).sum() < np.ptp(course, axis=1).sum() / 2
        return step if whole or pulse else None


@lru_cache(maxsize=32)
def _scanned(datum: Datum, start: float, end: float) -> Scan:
    """A study solves on many meshes, over one span."""
    return scan(partial(datum.function, ()), start, end)


def _solutions(system: System, grid: TimeGrid) -> Iterator[_Scanned]:
    """Each solution that is given for a coefficient with the time among its arguments."""
    span = np.sort([grid.start, grid.end])
    for name, value in system.inputs.supplied.items():
        if system.manifest.time in system.manifest.coefficients[name].arguments:
            for item in value.values() if isinstance(value, Mapping) else [value]:
                if isinstance(item, Solution) and len(item.times) > 2:
                    times, curves = turning_points(frames_of(item))
                    found = Scan(
                        np.zeros((0, 2)), np.union1d(np.clip(times, span[0], span[1]), span)
                    )
                    yield _Scanned(
                        f"the solution given for {name}",
                        partial(_broken_lines, times, curves),
                        found,
                        False,
                    )


def _broken_lines(times: np.ndarray, curves: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.array([np.interp(places[0], times, curve) for curve in curves])


def _placed(system: System) -> Iterator[tuple[Datum, np.ndarray | tuple[()], bool]]:
    """Each datum that depends on time, with places (as columns) at which to watch it."""
    manifest, mesh, seen = system.manifest, system.mesh, set()
    owners: list[tuple[HoldsData | None, IntegrationDomain]] = [
        (c.value, Facets(c.parts)) for c in manifest.conditions
    ]
    owners += [(bound, Cells()) for c in manifest.components for bound in (c.lower, c.upper)]
    for kernel in manifest.kernels:
        owners += [(item, kernel.domain) for item in (kernel.factor, *kernel.terms)]
        owners.append((kernel.concentrated, Cells()))
    owners += [(tie.offset, Facets(tie.parts)) for tie in manifest.ties]
    for owner, domain in owners:
        for datum, whole in _listed(system, owner) if owner else ():
            key = datum.key, whole, domain if datum.in_space else None
            if datum.in_time and (datum.key is None or key not in seen):
                seen.add(key)
                where = Cells(datum.regions) if datum.regions else domain
                count = _PLACES_FOR_A_CALLABLE if datum.opaque else _PLACES
                x = _places(mesh, where, count) if datum.in_space else ()
                # At the end of an interval, a front that moves past is a switch.
                apart = datum.in_space and mesh.dim == 1 and where.on_facets
                yield from (
                    (datum, item, whole) for item in (np.swapaxes(x, 0, 1) if apart else [x])
                )


def _listed(system: System, owner: HoldsData) -> Iterator[tuple[Datum, bool]]:
    for find, whole in ((data_of, True), (timing_of, False)):
        yield from ((datum, whole) for datum in find(system.inputs, system.mesh, owner))


def _places(mesh: Mesh, domain: IntegrationDomain, count: int) -> np.ndarray:
    """Some points of a part of the mesh, the same on all ranks: (dim, points, 1)."""
    parts = domain.parts
    if domain.on_facets:
        members = boundary_nodes(mesh, lagrange_on(mesh, 1), parts)
    else:
        members = (
            np.concatenate([mesh.regions[name] for name in parts])
            if parts
            else sweep_of(mesh).cells
        )
    comm, table = comm_of(mesh), np.zeros((comm_of(mesh).size, count, mesh.dim + 1))
    chosen = members[
        np.unique((np.arange(count) + 0.5) * len(members) // count).astype(int)[: len(members)]
    ]
    if domain.on_facets:
        table[comm.rank, : len(chosen), 1:] = points_of(mesh, lagrange_on(mesh, 1))[chosen]
    else:
        table[comm.rank, : len(chosen), 1:] = mesh.points[topology_of(mesh).corners[chosen]].mean(
            axis=1
        )
    table[comm.rank, : len(chosen), 0] = 1
    table = comm.sum(table)
    return table[table[..., 0] > 0][:, 1:].T[:, :, None]
