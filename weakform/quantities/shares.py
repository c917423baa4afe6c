"""What the integrals of a module owe to their data, by the very sums that its kernels take.

A term that is linear and does not change in time is gone through once: the steps add up their
test functions, or the products of test and trial functions on the pattern of the matrix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from weakform.compiler.kernels.method import choose, rule_of
from weakform.compiler.kernels.terms import Operator, residual_terms
from weakform.compiler.options import Options
from weakform.compiler.pipeline import operators_of
from weakform.elements.gauss import Rule, gauss_rule
from weakform.elements.geometry import blocks
from weakform.intervals import Reals
from weakform.memo import per_object
from weakform.mesh.mesh import cell_of, sweep_of
from weakform.modules.manifest import Kernel, Manifest, Term
from weakform.quantities.evaluation import Now, Slots, seen_from
from weakform.quantities.partials import Ledger, Partials
from weakform.quantities.slopes import jumps_of
from weakform.runtime.dofs.points import Points
from weakform.runtime.dofs.sites import Sites, sites_of
from weakform.runtime.kernels.assembly import Assembler
from weakform.runtime.kernels.concentrated import concentrated_sites, thin_parts
from weakform.runtime.kernels.visits import visits
from weakform.symbolic.atoms import Slot
from weakform.symbolic.model import Model

_BATCH = 32
"""So many products are added to the pattern at once, which saves most of the gathering."""
Factors = Callable[[Sites, list[tuple[Slot, ...]]], list[Reals]]
"""For some entries of a term, what each is multiplied by."""


class TermPlan(NamedTuple):
    slots: list[tuple[Slot, ...]]
    """Those of the entries that have any derivative."""
    partials: Partials
    rule: Rule


class Plans:
    """The derivatives of a module's terms. Each is generated when it is first needed."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self.options = model, options
        self.operators = operators_of(model, options)
        integrands = [integral.integrand for integral in model.integrals]
        self._real = jumps_of(integrands, model.variables)
        self._terms: dict[tuple[int, bool], list[TermPlan]] = {}
        self._data: dict[object, Partials] = {}

    def terms(self, number: int, by_state: bool) -> list[TermPlan]:
        if (number, by_state) not in self._terms:
            operator = self.operators[number]
            self._terms[number, by_state] = list(self._planned(operator, by_state))
        return self._terms[number, by_state]

    def _planned(self, operator: Operator, by_state: bool) -> Iterator[TermPlan]:
        variables, options = self.model.variables, self.options
        shape = operator.integral.domain.shape(options.cell)
        for entries, residual in zip(operator.terms, residual_terms(operator, self.operators)):
            partials = Partials(variables, list(entries.values()), by_state, self._real)
            method = choose(entries, shape, variables, options, residual)
            slots = [list(entries)[k] for k in partials.used]
            yield TermPlan(slots, partials, rule_of(entries, method, shape, options))

    def concentrated(self, number: int, by_state: bool) -> TermPlan:
        """At a point, with terms that vanish there and give the derivatives by its place."""
        if (-1 - number, by_state) not in self._terms:
            operator, variables = self.operators[number], self.model.variables
            entries, place = dict(operator.entries), getattr(operator.integral.domain, "place", ())
            for axis, (x, at) in enumerate(zip(variables.coordinates, place)):
                for slots, factor in operator.entries.items() if not at.is_number else ():
                    entries[slots] += (at - x) * variables.total(factor, x)
                    for k, slot in enumerate(slots):
                        steeper = (
                            *slots[:k],
                            replace(slot, axes=tuple(sorted((*slot.axes, axis)))),
                            *slots[k + 1 :],
                        )
                        entries[steeper] = entries.get(steeper, 0) + (at - x) * factor
            partials = Partials(variables, list(entries.values()), by_state, self._real)
            rule = gauss_rule(self.options.cell.shape(0), 0)
            self._terms[-1 - number, by_state] = [
                TermPlan([list(entries)[k] for k in partials.used], partials, rule)
            ]
        return self._terms[-1 - number, by_state][0]

    def of(self, datum: object) -> Partials:
        """Those of a boundary value, an initial value, an obstacle or a function of time."""
        if datum not in self._data:
            self._data[datum] = Partials(self.model.variables, [datum])
        return self._data[datum]


@per_object
def _known(manifest: Manifest) -> list[Plans]:
    return []


def plans_of(manifest: Manifest, model: Model, options: Options) -> Plans:
    if not (known := _known(manifest)):
        known.append(Plans(model, options))
    return known[0]


class _Pending(NamedTuple):
    time: float
    weight: float
    test: np.ndarray
    trial: np.ndarray | None


class Share:
    """Of one kernel. If it is `repeated`, its points are kept, or its work put off to `finish`."""

    def __init__(
        self, plans: Plans, number: int, assembler: Assembler, ledger: Ledger, repeated: bool
    ) -> None:
        self.kernel: Kernel = assembler.inputs.manifest.kernels[number]
        self.assembler, self.ledger, self.repeated = assembler, ledger, repeated
        planned = zip(self.kernel.terms, plans.terms(number, bool(ledger.by_state)))
        self.terms = [pair for pair in planned if pair[1].partials.matters(ledger.inputs)]
        self.thin: list[TermPlan] = []
        """The plan of what it has on points and edges, if that matters."""
        if self.kernel.concentrated and (
            not self.kernel.terms or thin_parts(assembler.mesh, self.kernel)
        ):
            plan = plans.concentrated(number, bool(ledger.by_state))
            self.thin = [plan] * plan.partials.matters(ledger.inputs)
        factor = plans.of(plans.operators[number].factor)
        self.factor = factor if factor.matters(ledger.inputs) else None
        self.matters = bool(self.terms or self.thin or self.factor)
        self._later = repeated and not self.kernel.varies and not self.kernel.holds_unknown
        self._pending: list[_Pending] = []
        self._sum: np.ndarray | None = None
        self._sites: dict[Term, list[Sites]] = {}

    def add(
        self, now: Now, weight: float, test: np.ndarray | None, trial: np.ndarray | None
    ) -> None:
        """Of `weight` times the kernel's integral with these functions."""
        if self._later and test is not None:
            if len(self._pending) >= _BATCH and test is not self._pending[-1].test:
                self._flush()
            self._pending.append(_Pending(float(now.time), weight, test, trial))
        else:
            self._evaluate(now, weight, self._of_vectors(test, trial))

    def finish(self) -> None:
        self._flush()
        if self._sum is not None:
            self.repeated = False
            factors = self._of_vectors(self._sum, None) if self.kernel.rank == 1 else self._of_sum
            self._evaluate(Now(), 1.0, factors)

    def _evaluate(self, now: Now, weight: float, factors: Factors) -> None:
        for term, plan in self.terms:
            for sites in self._sites_of(term, plan.rule, float(now.time)):
                weights = weight * sites.weights
                plan.partials.add(self.ledger, sites, now, weights, factors(sites, plan.slots))
        for plan in self.thin:
            for sites in self._thin_sites(float(now.time)):
                plan.partials.add(
                    self.ledger, sites, now, weight * sites.weights, factors(sites, plan.slots)
                )

    def _thin_sites(self, time: float) -> list[Sites]:
        found = concentrated_sites(self.assembler.mesh, self.assembler.inputs, self.kernel, time)
        return [sites for sites in found if len(sites.points.cells)]

    def _sites_of(self, term: Term, rule: Rule, time: float) -> Iterator[Sites]:
        assembler, domain = self.assembler, self.kernel.domain
        whole: Iterable[Sites] = self._sites.get(term) or self._whole(rule)
        if self.repeated:
            whole = self._sites[term] = list(whole)
        pieces = assembler.composite.of(self.kernel, term, time) if term.divisible else []
        yield from whole
        yield from (subcells.sites(domain, rule) for subcells in pieces)

    def _whole(self, rule: Rule) -> Iterator[Sites]:
        assembler, domain, mesh = self.assembler, self.kernel.domain, self.assembler.mesh
        if assembler.pairs is None or not domain.on_facets:
            yield from sites_of(mesh, domain, rule)
            return
        placed = domain.placed(cell_of(mesh), rule.points)
        for visit in assembler.visits(self.kernel):
            for rows in (visit.rows[block] for block in blocks(len(visit.rows), 4096)):
                if domain.sides == 1:
                    local, reference = np.full(len(rows), visit.facet), placed[visit.facet][:, None]
                    points = Points(mesh, sweep_of(mesh).cells[rows], reference, local)
                    yield Sites(points, rule.weights[:, None] * points.scale)
                    continue
                pair = assembler.pairs.points(mesh, rows, placed[0])
                first, second = (points.moved_in(points.least_depth) for points in pair)
                weights = rule.weights[:, None] * first.scale
                yield Sites(first, weights, Sites(second, weights))

    def _of_vectors(self, test: np.ndarray | None, trial: np.ndarray | None) -> Factors:
        def factors(sites: Sites, entries: list[tuple[Slot, ...]]) -> list[Reals]:
            tests, trials = (Slots(sites, self.assembler.dofmap, v) for v in (test, trial))
            if self.kernel.rank < 2:
                return [tests(slots[0]) if slots else 1.0 for slots in entries]
            return [tests(first) * trials(second) for first, second in entries]

        return factors

    def _of_sum(self, sites: Sites, entries: list[tuple[Slot, ...]]) -> list[Reals]:
        assert self._sum is not None
        assembler, dofmap = self.assembler, self.assembler.dofmap
        if sites.other:
            return [self._across(sites, *slots) for slots in entries]
        rows, pairings = sweep_of(assembler.mesh).rows[sites.points.cells], {}
        for a, b in {(test.component, trial.component) for test, trial in entries}:
            local = self._sum[assembler.pattern.places(rows, dofmap.local[a], dofmap.local[b])]
            pairings[a, b] = sites.pairing(dofmap.elements[a], dofmap.elements[b], local)
        return [pairings[v.component, u.component](v.axes, u.axes) for v, u in entries]

    def _across(self, sites: Sites, test: Slot, trial: Slot) -> np.ndarray:
        """As `Sites.pairing`, for the two sides of inner facets."""
        assert self._sum is not None
        dofmap, shapes, dofs = self.assembler.dofmap, [], []
        for slot in (test, trial):
            own, element = seen_from(sites, slot.side), dofmap.elements[slot.component]
            shapes.append(own.shapes(element, slot.axes))
            dofs.append(own.dofs(element).T + dofmap.blocks[slot.component].start)
        rows, columns = np.broadcast_arrays(dofs[0][:, :, None], dofs[1][:, None])
        local = self.assembler.pattern.matrix(self._sum)[rows.ravel(), columns.ravel()]
        return np.einsum("qci,cij,qcj->qc", shapes[0], np.reshape(local, rows.shape), shapes[1])

    def _flush(self) -> None:
        pending, self._pending = self._pending, []
        if not pending:
            return
        times, weights = np.array([each[:2] for each in pending]).T
        if self.factor:
            integrals = np.array([self._integral(each.test, each.trial) for each in pending])
            self.factor.add(self.ledger, None, Now(times), weights * integrals)
        if not self.terms and not self.thin:
            return
        if self.kernel.factor:
            weights = weights * self.ledger.inputs.call(self.kernel.factor.function, None, times)[0]
        if self._sum is None:
            self._sum = self.assembler.zeros(self.kernel.rank)
        if self.kernel.rank == 1:
            self._sum += weights @ np.array([each.test for each in pending])
            return
        # The stages of a step may have one test function.
        fresh = [k == 0 or pending[k].test is not pending[k - 1].test for k in range(len(pending))]
        merging = weights[:, None] * (np.cumsum(fresh)[:, None] == np.arange(1, sum(fresh) + 1))
        tests = np.array([each.test for each, new in zip(pending, fresh) if new]).T.copy()
        trials = np.array([each.trial for each in pending]).T @ merging
        pattern = self.assembler.pattern
        for block in blocks(len(self._places), 2048):
            places = self._places[block]
            rows, columns = pattern.rows[places], pattern.indices[places]
            self._sum[places] += np.einsum("pb,pb->p", tests.take(rows, 0), trials.take(columns, 0))

    @cached_property
    def _places(self) -> np.ndarray:
        """The entries of the pattern that its terms reach."""
        assembler, local = self.assembler, self.assembler.dofmap.local
        if self.kernel.domain.sides > 1:
            return np.arange(assembler.pattern.count)
        reached = np.zeros(assembler.pattern.count, dtype=bool)
        plans = [*(plan for _, plan in self.terms), *self.thin]
        pairs = {(v.component, u.component) for plan in plans for v, u in plan.slots}
        each = [v.rows for v in visits(assembler.mesh, self.kernel.domain, self.kernel.one_sided)]
        each += [sweep_of(assembler.mesh).rows[s.points.cells] for s in self._thin_sites(0.0)]
        for rows in each:
            for block in blocks(len(rows), 4096):
                for a, b in pairs:
                    reached[assembler.pattern.places(rows[block], local[a], local[b])] = True
        return np.flatnonzero(reached)

    @cached_property
    def _assembled(self) -> np.ndarray:
        return self.assembler.add(self.assembler.zeros(self.kernel.rank), self.kernel)

    def _integral(self, test: np.ndarray, trial: np.ndarray | None) -> float:
        """Without its function of time."""
        data = self._assembled
        return float(
            test @ (data if trial is None else self.assembler.pattern.product(data, trial))
        )
