"""A vector with an element of its own becomes one component, as kernels and the runtime have it."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from weakform.elements.element import Element, Shared
from weakform.elements.families.vectors import DERIVED, exterior_derivative
from weakform.symbolic.atoms import Jet, Slot
from weakform.symbolic.calculus import derivative, jets, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.intake import Unknown
from weakform.symbolic.model import Condition, Equation, Model
from weakform.symbolic.variables import Variables


def through_derivative(
    e: sp.Expr, gradient: Sequence[Sequence[Jet]], signs: np.ndarray
) -> list[tuple[int, int]] | None:
    """If `e` holds the gradient of a vector only through its div or curl: for each entry of that,
    the place in the gradient that may stand for it.
    """
    places = [(int(i), int(a)) for each in signs for i, a in np.argwhere(each == 1)[:1]]
    slopes = [derivative(e, gradient[i][a]) for i, a in places]
    for i, a in np.ndindex(signs.shape[1:]):
        wanted = sp.Add(*(int(sign) * slope for sign, slope in zip(signs[:, i, a], slopes)))
        if not identical(derivative(e, gradient[i][a]), wanted):
            return None
    return places


class Packing:
    """`elements` are by the declared names of the unknowns. Only those for vectors matter."""

    def __init__(self, old: Variables, elements: Mapping[str, Element]) -> None:
        found = enumerate(elements.get(owner.declared or owner.name) for owner in old.owners)
        self.old, self.elements = old, {k: e for k, e in found if e and e.value_shape}
        whole = [k in self.elements for k in range(len(old.owners))]
        owners = enumerate(old.owners)
        self.entries = [(k - old.owners.index(owner)) * whole[k] for k, owner in owners]
        """For each old component, the entry that it becomes."""
        self.kept = [k for k, entry in enumerate(self.entries) if not entry]
        self.numbers = np.cumsum(np.equal(self.entries, 0)).tolist()
        self.new = new = copy.copy(old)

        def packed(group: Sequence[Unknown]) -> Iterator[Unknown]:
            for unknown, owner in zip(group, dict.fromkeys(old.owners)):
                if not whole[old.owners.index(owner)]:
                    yield unknown
                    continue
                function = sp.Function(unknown.name)(*unknown.functions[0].args)
                entries = unknown.part_of[1:] or tuple(f.name for f in unknown.functions)
                one = replace(unknown, functions=(function,), vector=False)
                yield replace(one, part_of=unknown.part_of[:1], entries=entries)

        new.unknowns, new.tests = tuple(packed(old.unknowns)), tuple(packed(old.tests))
        new.arrange()
        new.entries = {
            (test, self.numbers[k] - 1, entry): function
            for test, functions in old.functions.items()
            for k, (function, entry) in enumerate(zip(functions, self.entries))
            if whole[k]
        }
        new.derived = {
            self.numbers[k] - 1: "div" if element.shared is Shared.NORMAL else "curl"
            for k, element in self.elements.items()
        }

    def __call__(self, e: sp.Expr) -> sp.Expr:
        values: dict[sp.Basic, sp.Basic] = {}
        for jet in jets(e):
            slot, k = jet.slot, jet.slot.component
            if jet in values:
                continue
            if k in self.elements:
                values |= self._derived(e, slot) if len(slot.axes) == 1 else {}
                slot = replace(slot, axes=(self.entries[k], *slot.axes), vector=True)
            values.setdefault(jet, self.new.jet(replace(slot, component=self.numbers[k] - 1)))
        return substitute(e, values)

    def _derived(self, e: sp.Expr, slot: Slot) -> dict[sp.Basic, sp.Basic]:
        """The div or the curl in the place of a gradient, where that is all that counts."""
        k, dims = slot.component, range(self.old.dim)
        first, signs = k - self.entries[k], exterior_derivative(self.elements[k].shared, len(dims))
        gradient = [
            [self.old.jet(replace(slot, component=first + i, axes=(a,))) for a in dims]
            for i in dims
        ]
        if (places := through_derivative(e, gradient, signs)) is None:
            return {}
        whole = replace(slot, component=self.numbers[k] - 1, vector=True)
        return {jet: sp.S.Zero for row in gradient for jet in row} | {
            gradient[i][a]: self.new.jet(replace(whole, axes=(DERIVED + c,)))
            for c, (i, a) in enumerate(places)
        }

    def values(self, given: Sequence[sp.Expr | None]) -> tuple[sp.Expr | None, ...]:
        """From one to each old component. That of a vector is a tuple of its entries."""

        def joined(k: int) -> sp.Expr | None:
            entries = given[k : k + self.old.dim]
            if k not in self.elements:
                return given[k]
            return None if None in entries else sp.Tuple(*entries)

        return tuple(map(joined, self.kept)) if given else ()

    def conditions(self, given: Sequence[Condition]) -> Iterator[Condition]:
        for condition in (c for c in given if not self.entries[c.component]):
            k, value = condition.component, condition.value
            if value is not None and k in self.elements:
                alike = (c for c in given if (c.parts, c.text) == (condition.parts, condition.text))
                by_entry = {c.component: c.value for c in alike}
                value = sp.Tuple(*(by_entry[k + i] for i in range(self.old.dim)))
            yield replace(condition, component=self.numbers[k] - 1, value=value)

    def equation(self, k: int, given: Sequence[Equation]) -> Equation:
        """The checks of scalar equations get none for a vector."""
        if k in self.elements:
            return Equation((sp.S.Zero,) * self.old.dim, sp.S.Zero)
        flux, moment = (tuple(map(self, each)) for each in (given[k].flux, given[k].moment))
        return Equation(flux, self(given[k].rest), moment)


def packed(model: Model, elements: Mapping[str, Element]) -> Model:
    if not any(element.value_shape for element in elements.values()):
        return model
    pack = Packing(model.variables, elements)
    return replace(
        model,
        variables=pack.new,
        equations=tuple(pack.equation(k, model.equations) for k in pack.kept if model.equations),
        integrals=tuple(
            replace(i, integrand=pack(i.integrand), folded=None) for i in model.integrals
        ),
        conditions=tuple(pack.conditions(model.conditions)),
        initial=pack.values(model.initial),
        initial_rate=(),
        ambiguities=(),
        caveats=tuple(c._replace(component=pack.numbers[c.component] - 1) for c in model.caveats),
        lower=pack.values(model.lower),
        upper=pack.values(model.upper),
    )
