"""What a module says beside its integrals over cells: ties, terms at points, and rates."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.compiler.description.data import Data
from weakform.compiler.kernels.plan import PlannedKernel
from weakform.compiler.kernels.terms import Entries, differentiated
from weakform.elements.domains import Point
from weakform.errors import WeakformError
from weakform.modules import manifest as records
from weakform.modules.findings import Quantity
from weakform.modules.manifest import Concentrated, Kernel, Reaction, Value
from weakform.symbolic.atoms import Image, Normal
from weakform.symbolic.calculus import contains, derivative, jets, substitute
from weakform.symbolic.model import Model, Tie
from weakform.symbolic.printing import brief, integral_text
from weakform.symbolic.variables import Variables


def _places(entries: Entries) -> tuple[tuple[int, ...], ...]:
    return tuple(
        tuple(number for slot in slots for number in (slot.component, *slot.axes, -1)[:2])
        for slots in entries
    )


def concentrated(kernel: PlannedKernel, data: Data) -> Concentrated | None:
    """For a term at a point; and for one on named parts, which may be points or edges."""
    operator, formulas, variables = kernel.operator, data.formulas, data.variables
    domain, entries = operator.integral.domain, operator.entries
    if not isinstance(domain, Point) and (
        not (domain.on_facets and domain.parts) or kernel.one_sided or domain.sides > 1
    ):
        return None
    for slot in (slot for slots in entries for slot in slots if len(slot.axes) > 1):
        raise WeakformError(
            f"A term at a point cannot hold {variables.restore(variables.jet(slot))}."
        )
    products = (c * sp.Mul(*map(variables.jet, slots)) for slots, c in entries.items())
    text = integral_text(brief(sp.Add(*products)), domain, bare=True)
    about = f"The factors of {text}" + (
        "." if isinstance(domain, Point) else ", on points and edges."
    )
    factors = formulas.add(f"{kernel.name}_factors", about, list(entries.values()))
    if not isinstance(domain, Point):
        return Concentrated(text, _places(entries), factors)
    place = None
    if domain.place:
        place = formulas.add(f"{kernel.name}_place", f"Where {kernel.name} acts.", domain.place)
    there = dict(zip(variables.coordinates, domain.place))
    moving = [*(substitute(c, there) for c in entries.values()), *domain.place]
    held = data.listed(moving if kernel.varies else ())
    return Concentrated(text, _places(entries), factors, place, data=held.data, timing=held.timing)


def ties(given: Iterable[Tie], data: Data) -> tuple[records.Tie, ...]:
    return tuple(_tie(tie, data) for tie in given)


def seams(given: Iterable[Tie], formulas: Formulas) -> tuple[records.Tie, ...]:
    """Only their places matter."""

    def record(tie: Tie) -> records.Tie:
        places = dict.fromkeys(v.key[1] for v in tie.values if isinstance(v, Image))
        images = (formulas.add("image", f"The other point in {tie.text}.", x) for x in places)
        return records.Tie(
            tie.text, (), formulas.add("tie", "None.", []), tie.parts, None, (*images,)
        )

    return tuple(map(record, given))


def _tie(tie: Tie, data: Data) -> records.Tie:
    formulas, values, offset = data.formulas, tie.values, None
    places = list(dict.fromkeys(v.key[1] for v in values if isinstance(v, Image)))
    if tie.offset != 0:
        function = formulas.add("tie_offset", f"What holds no unknown in {tie.text}.", [tie.offset])
        held = data.listed([] if tie.offset.has(Normal) else [tie.offset], function)
        varies = contains(tie.offset, [data.variables.time])
        offset = Value(function, varies, data=held.data, timing=held.timing)
    about = f"The factor of each value in {tie.text}."
    return records.Tie(
        tie.text,
        tuple(tie.components),
        formulas.add("tie", about, [derivative(tie.residual, value) for value in values]),
        tie.parts,
        offset,
        tuple(formulas.add("image", f"The other point in {tie.text}.", place) for place in places),
        tuple(places.index(v.key[1]) if isinstance(v, Image) else -1 for v in values if places),
        tie.residual.has(Normal),
    )


def reactions(model: Model, formulas: Formulas) -> tuple[Reaction, ...]:
    found = []
    for integral in model.reactions:
        entries = differentiated(differentiated({(): integral.integrand}, True), False)
        about = "The weights of the residuals that stand for a flux."
        pairs = tuple((v.component, u.component) for v, u in entries)
        found.append(
            Reaction(
                pairs, formulas.add("flux_weights", about, [*entries.values()]), integral.parts
            )
        )
    return tuple(found)


def periodic_factors(model: Model, formulas: Formulas) -> tuple[Quantity, ...]:
    """Those in front of a second derivative, with a number in the place of each unknown."""
    factors = (
        model.variables.outside if any(tie.periodic for tie in model.ties + model.seams) else ()
    )
    return tuple(
        Quantity(
            brief(e),
            formulas.add(
                "periodic",
                f"{brief(e)} is the same on both sides of a period.",
                [substitute(e, dict.fromkeys(jets(e), sp.Rational(7, 11)))],
            ),
        )
        for e in factors
    )


def link_kernels(variables: Variables) -> list[Kernel]:
    """Those that say, node by node, that a rate is one."""
    if not any(unknown.rate_of for unknown in variables.unknowns):
        return []
    return [Kernel("", role, (), links=True) for role in ("mass", "stiffness")]


def coupled(pairs: Iterable[tuple[int, ...]], variables: Variables) -> set[tuple[int, ...]]:
    """The parts and the rate of a component get the same blocks, so that solvers can fold them."""
    names = [
        (u.declared or u.name, k)
        for u in variables.unknowns or variables.tests
        for k in range(len(u.functions))
    ]
    joined = {(names[a], names[b]) for a, b in pairs} | {(name, name) for name in names}
    return {
        (a, b)
        for a, first in enumerate(names)
        for b, second in enumerate(names)
        if a != b and (first, second) in joined
    }
