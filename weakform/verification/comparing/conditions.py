"""The differences in boundary conditions: values, ties, and what boundary integrals stand for."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from weakform.elements.element import Element, Shared
from weakform.mesh.mesh import Mesh, entities_of, topology_of
from weakform.mesh.parts import Name
from weakform.mesh.topology import Incidence
from weakform.symbolic.atoms import CELL_SIZE, EXPLICIT, Image, Jet, Slot
from weakform.symbolic.boundary import normal_flux
from weakform.symbolic.calculus import contains, derivative, jets, substitute
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.model import Model, Tie
from weakform.verification.comparing import bending
from weakform.verification.comparing.differences import Difference, Match, cancel, differing, shown
from weakform.verification.comparing.floats import cancelled
from weakform.verification.comparing.places import Place
from weakform.verification.comparing.probes import Probe
from weakform.verification.sampling import Sample
from weakform.verification.sizes import Sizes


def named_parts(*models: Model) -> list[Name]:
    """The boundaries that they mention."""
    parts = [c.parts for m in models for c in m.conditions] + [
        t.parts for m in models for t in m.ties
    ]
    parts += [i.parts for m in models for i in m.integrals if i.domain.measure == "ds"]
    return list(itertools.chain(*parts))


def on_facets(model: Model, place: Place) -> sp.Expr:
    own = (i for i in model.integrals if i.domain.measure == "ds" and place.has(i.parts))
    return substitute(sp.Add(*(each.integrand for each in own)), {EXPLICIT: sp.S.One})


def within(where: str, model: Model, k: int) -> str:
    variables = model.variables
    return where + f" for {variables.functions[False][k].name}" * (variables.size > 1)


def imposes_weakly(model: Model) -> bool:
    """Whether boundary terms hold the cell size or a gradient of the test function, as
    Nitsche's do.
    """
    terms = sp.Tuple(*(i.integrand for i in model.integrals if i.domain.measure == "ds"))
    return contains(terms, [CELL_SIZE]) or any(jet.slot.axes for jet in jets(terms, test=True))


def compare(
    found: Statement,
    meant: Statement,
    matches: Sequence[Match],
    elements: Sequence[Element],
    inside: Probe,
    places: Sequence[Place],
    notes: list[str],
) -> list[str]:
    lines = []
    for place in places:
        rim = _Rim(found.model, meant.model, matches, elements, replace(inside, place=place))
        lines += [*rim.of_values(), *rim.of_ties()]
        if any(equation.moment for equation in meant.model.equations):
            lines += bending.compare(found, meant, on_facets(found.model, place), rim.probe, notes)
        else:
            lines += rim.of_fluxes()
    return lines


def _values(model: Model, place: Place) -> dict[int, sp.Expr]:
    valued = (c for c in model.conditions if c.value is not None and place.has(c.parts))
    return {c.component: c.value for c in valued}


def _ties(model: Model, place: Place) -> list[Tie]:
    return [tie for tie in model.ties if place.has(tie.parts)]


@dataclass
class _Rim:
    """One place on the boundary."""

    found: Model
    meant: Model
    matches: Sequence[Match]
    elements: Sequence[Element]
    free: Probe

    def __post_init__(self) -> None:
        self.place, self.variables = self.free.place, self.found.variables
        self.ours, self.theirs = _values(self.found, self.place), _values(self.meant, self.place)
        self.terms = on_facets(self.found, self.place)
        self.plain = all(element.shared is Shared.VALUE for element in self.elements)
        self.weakly = not self.plain or imposes_weakly(self.found)
        held = [tie.residual for tie in _ties(self.found, self.place) if not tie.periodic]
        tests = [self._of_tests(residual) for residual in held]
        tied = [tie.residual for tie in _ties(self.meant, self.place) if not tie.periodic]
        tests += [self.variables.jet(Slot(True, k)) for k in self.ours]
        constraints = [e for e in self.free.ties if all(len(j.slot.axes) < 2 for j in jets(e))]
        self.probe = replace(
            self.free, values=self.theirs, ties=[*(tied or held), *tests, *constraints]
        )

    def _of_tests(self, residual: sp.Expr) -> sp.Expr:
        """The test functions obey a tie too. Those of global unknowns are compared apart."""
        fields = (j for j in jets(residual) if not self.variables.owners[j.slot.component].uniform)
        tests = {jet: self.variables.jet(replace(jet.slot, test=True)) for jet in fields}
        return sp.Add(*(derivative(residual, jet) * test for jet, test in tests.items()))

    def _left_over(self, model: Model) -> sp.Expr:
        """What integration by parts leaves of the whole weak form here."""
        fluxes = (
            normal_flux(equation, self.variables) * self.variables.jet(Slot(True, k))
            for k, equation in enumerate(model.equations if self.place.outer else ())
        )
        return substitute(sp.Add(*fluxes), {EXPLICIT: sp.S.One}) + on_facets(model, self.place)

    def _imposed_by_terms(self, *unknowns: Jet) -> bool:
        return self.weakly and contains(self._left_over(self.found), unknowns)

    def _value_line(self, k: int, found: sp.Expr | None, meant: sp.Expr | None) -> str:
        first, second = ("free" if each is None else shown(each) for each in (found, meant))
        what = f"the value of {self.variables.jet(Slot(False, k))}"
        return f"On {self.place.title('the boundary')}, {what} is {first}, but should be {second}"

    def of_values(self) -> list[str]:
        lines = []
        for k in sorted(self.ours | self.theirs):
            found, meant, own = self.ours.get(k), self.theirs.get(k), self._unknown(k)
            if found is not None and meant is not None:
                wrong = not self.free.vanishes(found - meant)
            elif meant is not None:
                wrong = not self._follows(own - meant, self.found)
                wrong = wrong and not self._imposed_by_terms(own)
            else:
                wrong = not self._follows(own - found, self.meant)
            lines += [self._value_line(k, found, meant)] * wrong
        return lines

    def _unknown(self, k: int) -> Jet:
        return self.variables.jet(Slot(False, k))

    def _follows(self, residual: sp.Expr, model: Model) -> bool:
        """From the values and ties of that model, as w·n = 0 does from w[0] = 0 on a flat wall."""
        values = (self._unknown(k) - value for k, value in _values(model, self.place).items())
        ties = [*values, *(t.residual for t in _ties(model, self.place) if not t.periodic)]
        return replace(self.free, ties=ties).vanishes(residual)

    def of_ties(self) -> list[str]:
        lines = []
        for tie in _ties(self.found, self.place):
            natural = tie.offset == 0 and not self.theirs and not _ties(self.meant, self.place)
            sealed = natural and self.elements[tie.components[0]].shared is Shared.NORMAL
            if not sealed and not self._holds(tie, self.meant):
                lines.append(f"The condition {tie.text} is not meant")
        for tie in _ties(self.meant, self.place):
            weak = not tie.periodic and not lines and self._imposed_by_terms(*jets(tie.residual))
            if not weak and not self._holds(tie, self.found):
                lines.append(f"The condition {tie.text} is missing")
        return lines

    def _holds(self, tie: Tie, model: Model) -> bool:
        if not tie.periodic:
            return self._follows(tie.residual, model)
        return any(_same_period(tie, other, self.free) for other in model.ties if other.periodic)

    def of_fluxes(self) -> list[str]:
        """With the values that are meant to hold, and for the test functions that are left."""
        variables, rest = self.variables, "the rest of the boundary"
        whole = self._left_over(self.found), self._left_over(self.meant)
        alone = self.terms, on_facets(self.meant, self.place)
        lost = {k for k in self.theirs if k not in self.ours}
        lost = {k for k in lost if not self._imposed_by_terms(self._unknown(k))}
        found: dict[Jet, list[Difference]] = {}
        for test in jets(*whole, test=True):
            k, gradient = test.slot.component, bool(test.slot.axes)
            if k in lost or variables.owners[k].uniform or (k in self.ours and not gradient):
                continue
            differences = self._differing(whole, test)
            excused = self.place.periodic or self.matches[k].differences
            if differences and excused and k not in self.theirs:
                # Fluxes cancel across a period, and a wrong one has been named in the equation.
                named = {each.product for each in self._differing(alone, test)}
                differences = [each for each in differences if each.product in named]
            found[test] = differences
        tested = [d._replace(product=1, found=d.gap * v, meant=0) for v in found for d in found[v]]
        if not tested or cancel(tested, self.probe):
            return []
        if (value := self._implied_value(found, whole[0])) is not None:
            return [value]
        where = f"In the condition on {self.place.title(rest)}"
        return [
            each.line(within(where, self.found, v.slot.component), f" for {v}" * bool(v.slot.axes))
            for v, differences in found.items()
            for each in differences
        ]

    def _differing(self, pair: tuple[sp.Expr, sp.Expr], test: Jet) -> list[Difference]:
        k = test.slot.component
        found, meant = (derivative(each, test) for each in pair)
        meant = sp.S.Zero if k in self.theirs else self.matches[k].factor * meant
        weak = {self._unknown(j): g for j, g in self.theirs.items() if j not in self.ours}
        return differing(substitute(found, weak), substitute(meant, weak), self.probe)

    def _implied_value(self, found: dict[Jet, list[Difference]], terms: sp.Expr) -> str | None:
        """If the terms that impose a value would all vanish for another one."""
        for k, (test, differences) in itertools.product(self.theirs, found.items()):
            own, meant = self._unknown(k), self.theirs[k]
            slope = derivative(derivative(terms, test), own)
            if k in self.ours or [d.product for d in differences] != [1] or jets(slope):
                continue
            if not self.free.vanishes(slope):
                value = cancelled(meant - differences[0].gap / slope)
                if not value.has(CELL_SIZE, *self.variables.normal):
                    return self._value_line(k, value, meant)
        return None


def _same_period(first: Tie, second: Tie, probe: Probe) -> bool:
    """Either may be written from the other side, and with a shift or with a fixed coordinate."""
    if sorted(first.components) != sorted(second.components):
        return False
    coordinates = probe.sizes.variables.coordinates

    def ends(tie: Tie) -> list[tuple[sp.Expr, ...]]:
        return [v.key[1] if isinstance(v, Image) else coordinates for v in tie.values]

    def moved(e: sp.Expr, to: Sequence[sp.Expr]) -> sp.Expr:
        return substitute(sp.S(e), dict(zip(coordinates, to)))

    for start in dict.fromkeys([coordinates, *ends(first)]):
        theirs = [[moved(x, start) for x in end] for end in ends(second)]
        for order in itertools.permutations(range(len(theirs))):
            pairs = (pair for end, j in zip(ends(first), order) for pair in zip(end, theirs[j]))
            alike = first.components == [second.components[j] for j in order]
            if alike and all(itertools.starmap(probe.equal, pairs)):
                ours = [*(derivative(first.residual, v) for v in first.values), first.offset]
                other = [*(derivative(second.residual, second.values[j]) for j in order)]
                other = [moved(e, start) for e in (*other, second.offset)]
                return all(probe.vanishes(a * other[0] - b * ours[0]) for a, b in zip(ours, other))
    return False


def periodic_facets(model: Model, sizes: Sizes, mesh: Mesh) -> np.ndarray:
    """The codes of the facets on both sides of its periodic conditions."""
    from scipy.spatial import KDTree

    topology, found = topology_of(mesh), [np.zeros(0, dtype=np.int64)]

    def centres(facets: Incidence) -> np.ndarray:
        return mesh.points[topology.vertices_of(mesh.dim - 1, facets)].mean(axis=1)

    for tie in (tie for tie in model.ties if tie.periodic):
        own = entities_of(mesh, tie.parts, mesh.dim - 1)[0] if tie.parts else topology.exterior
        x = dict(zip(model.variables.coordinates, centres(own).T))
        sample = Sample(lambda e, _, x=x: x.get(e, sizes.constants.get(e.name, 1)))  # type: ignore[misc]
        for image in tie.residual.atoms(Image):
            there = np.array([sample(sp.S(e)) + np.zeros(len(own.cells)) for e in image.key[1]]).T
            gaps, rows = KDTree(centres(topology.exterior)).query(there)
            found += [own.codes, topology.exterior.codes[rows[gaps < 1e-6 * sizes.lengths.max()]]]
    return np.concatenate(found)
