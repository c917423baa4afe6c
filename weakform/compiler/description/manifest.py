"""The data by which a module describes its problem to the runtime."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import sympy as sp

from weakform.compiler.backends.c import c_name
from weakform.compiler.code.formulas import Formulas
from weakform.compiler.code.literals import Code
from weakform.compiler.code.names import identifier
from weakform.compiler.description import integrals, kinds
from weakform.compiler.description.assumptions import (
    continuities,
    one_valued,
    open_conditions,
    positives,
)
from weakform.compiler.description.couplings import with_structure
from weakform.compiler.description.data import Data, responses
from weakform.compiler.description.divisors import divisors
from weakform.compiler.expressions import in_arguments
from weakform.compiler.kernels.plan import PlannedKernel, PlannedTerm
from weakform.compiler.kernels.tables import Constant, Tabulated
from weakform.compiler.kernels.terms import Entries, Operator
from weakform.compiler.options import Options
from weakform.elements.element import Element, Shared
from weakform.errors import WeakformError, require_real
from weakform.modules import manifest as records
from weakform.modules import unknowns
from weakform.modules.findings import Caveat
from weakform.modules.manifest import (
    Component,
    Default,
    Factor,
    Manifest,
    ShapeTable,
    TermFunction,
    Value,
)
from weakform.symbolic.atoms import (
    CELL_SIZE,
    HEIGHT,
    SECOND,
    Coefficient,
    InverseJacobian,
    Parts,
    Slot,
    checked_parts,
)
from weakform.symbolic.calculus import STEPS, contains, convolutions, derivative, jets, nodes
from weakform.symbolic.heading import datum_text
from weakform.symbolic.intake import Unknown
from weakform.symbolic.model import Model
from weakform.symbolic.printing import brief
from weakform.symbolic.sides import unsided
from weakform.symbolic.smoothness import fronts, rough_parts
from weakform.symbolic.transport import bends, transport


def describe(
    model: Model,
    options: Options,
    kernels: Sequence[PlannedKernel],
    formulas: Formulas,
    tables: Iterable[Constant | Tabulated],
) -> Manifest:
    """`tables` are those that the C kernels read."""
    variables, data = model.variables, Data(formulas)
    found = list(nodes(*(integral.integrand for integral in model.integrals)))
    links = kinds.link_kernels(variables)
    # Only a coefficient without jumps may be differentiated across cells.
    continuous = {node.label for node in found if isinstance(node, Coefficient) and node.axes}
    defaults = {
        name: require_real(f"The parameter {name}", value)
        for name, value in model.defaults.items()
        if name not in variables.arguments
    }
    defaults |= {} if model.eigenvalue is None else {model.eigenvalue.name: 0.0}
    timed = variables.time is not None
    matrices = (kernel.operator for kernel in kernels if kernel.operator.rank == 2)
    pairs = {(v.component, u.component) for operator in matrices for v, u in operator.entries}
    manifest = Manifest(
        cell=options.cell.name,
        coordinates=tuple(x.name for x in variables.coordinates),
        curved=options.curved,
        stabilised=options.stabilisation is not None,
        time=None if variables.time is None else variables.time.name,
        order_in_time=timed + bool(links),
        eigenvalue=None if model.eigenvalue is None else model.eigenvalue.name,
        parameters={p.name: defaults.get(p.name) for p in variables.parameters},
        coefficients={
            name: records.Coefficient(
                arguments,
                name in continuous,
                _default(name, model, kernels, formulas),
                variables.part_of.get(name, (None,))[0],
                variables.part_of.get(name, (None, False))[1],
                broken=name in continuous and not model.strong,
            )
            for name, arguments in sorted(variables.arguments.items())
        },
        unknowns=tuple(map(record_of, variables.unknowns or variables.tests)),
        components=tuple(
            _component(k, element, model, kernels, data)
            if model.equations
            else Component(element.name)
            for k, element in enumerate(options.elements)
        ),
        conditions=tuple(
            records.Condition(
                c.component,
                c.parts,
                _value("boundary_value", c.component, c.value, data, c.parts),
                c.elsewhere,
                c.slope,
                c.weak,
                integrals.beyond(c, model, formulas),
            )
            for c in model.conditions
        ),
        ties=kinds.ties(model.ties, data),
        seams=kinds.seams(model.seams, formulas),
        caveats=tuple(Caveat(*caveat) for caveat in model.caveats),
        reactions=kinds.reactions(model, formulas),
        periodic=kinds.periodic_factors(model, formulas),
        kernels=(*(_kernel(kernel, options, data) for kernel in kernels), *links),
        blocks=tuple(sorted(kinds.coupled(pairs, variables))),
        responses=responses([e.rest for e in model.equations if timed], formulas),
        jumps_with_state=any(
            isinstance(node, (sp.Piecewise, sp.Mod, *STEPS)) and jets(*_switching(node), test=False)
            for node in found
        ),
        continuous=continuities(model, formulas),
        ambiguous=open_conditions(model, formulas),
        positive=positives(model, formulas),
        divisors=divisors(model, formulas),
        tables=tuple(map(_table, tables)),
    )
    return replace(manifest, data=tuple(data.records), integrals=integrals.records_of(formulas))


def record_of(unknown: Unknown) -> unknowns.Unknown:
    components = tuple(function.name for function in unknown.functions if unknown.vector)
    known = unknown.uniform, unknown.rate_of, unknown.part_of, unknown.imaginary, unknown.entries
    return unknowns.Unknown(unknown.name, components, *known)


def _array(source: str) -> np.ndarray:
    """In the module, this text is an array."""
    return cast(np.ndarray, Code(source))


def _points(table: Constant) -> np.ndarray:
    """Those of a lattice, or of a rule without its weights."""
    return _array(table.name + "[:, :-1]" * (table.denominator is None))


def _table(table: Constant | Tabulated) -> np.ndarray | ShapeTable:
    if isinstance(table, Constant):
        return _array(table.name)
    return ShapeTable(table.element.name, _points(table.points), table.axes, table.domain.measure)


def _switching(node: sp.Expr) -> list[sp.Basic]:
    return [c for _, c in node.args] if isinstance(node, sp.Piecewise) else list(node.args)


def _value(role: str, k: int, value: sp.Expr | None, data: Data, parts: Parts = ()) -> Value | None:
    if value is None:
        return None
    variables, formulas = data.variables, data.formulas
    name = variables.functions[False][k].name
    about = datum_text(role, name, brief(value), parts)
    entries = list(value) if isinstance(value, sp.Tuple) else [value]
    function = formulas.add(formulas.of_component(role, k), about, entries)
    held = data.listed(entries, None if isinstance(value, sp.Tuple) else function)
    record = Value(function, contains(value, [variables.time]), data=held.data, timing=held.timing)
    if role != "initial":
        return record
    supplied = integrals.supplied_in(value)
    switches = fronts(value, variables.coordinates)
    about = "Functions that change sign where the initial value has a kink or a jump."
    return replace(
        record,
        rough=bool(rough_parts(value, variables.coordinates)),
        coefficients=supplied,
        fronts=formulas.add("fronts", about, switches) if switches else None,
    )


def _component(
    k: int, element: Element, model: Model, kernels: Sequence[PlannedKernel], data: Data
) -> Component:
    variables, formulas, equation = model.variables, data.formulas, model.equations[k]
    matrices = [kernel.operator for kernel in kernels if kernel.operator.rank == 2]
    factors = [c for operator in matrices for c in operator.entries.values()]
    linear = not any(
        (j.slot.component, j.slot.order, j.slot.rate) == (k, 0, 0) for j in jets(*factors)
    )
    masses = [slots for o in matrices if o.role == "mass" for slots in o.entries]
    owner, second = variables.owners[k], {unknown.rate_of for unknown in variables.unknowns}
    family = {k, *(b for a, b in kinds.coupled(set(), variables) if a == k)}
    held = {jet.slot.component for jet in jets(*equation.flux, equation.rest, *equation.moment)}
    inner = (o for o in matrices if o.integral.domain.sides > 1)
    held |= {u.component for o in inner for v, u in o.entries if v.component == k}
    if element.value_shape:
        held = {u.component for o in matrices for v, u in o.entries if v.component == k}
    component = Component(
        element.name,
        evolves=owner.name in second or any(trial.component == k for _, trial in masses),
        has_rate=bool(owner.rate_of) or any(test.component == k for test, _ in masses),
        multiplier=not owner.uniform and not held & family,
        weighed=any(
            slot.component in family
            for kernel in kernels
            if kernel.operator.part == "eigenvalue"
            for slots in kernel.operator.entries
            for slot in slots
        ),
        linear=linear,
        upwinded=model.strong and element.shared is Shared.NOTHING,
        bends=bends(equation),
        diffuses=any(jet.slot.axes for jet in jets(*equation.flux)),
        initial=_value("initial", k, model.initial[k], data),
        lower=_value("lower", k, model.lower[k], data),
        upper=_value("upper", k, model.upper[k], data),
    )
    if element.value_shape:
        return component  # The checks of terms are for scalar equations.
    u, (capacity, velocity, diffusion) = (
        variables.jet(Slot(False, k)),
        transport(equation, k, variables),
    )
    about = f"m, b and D, where the equation reads m {u}' + b·∇{u} - div(D ∇{u}) + ..."
    stem, factors = formulas.of_component("transport", k), [capacity, *velocity, *diffusion]
    component = replace(
        component,
        convects=any(b != 0 for b in velocity),
        transport=formulas.add(stem, about, factors) if diffusion else None,
    )
    return component if component.bends else with_structure(component, k, model, formulas)


def _default(
    name: str, model: Model, kernels: Sequence[PlannedKernel], formulas: Formulas
) -> Default | None:
    """None where there is none, or it cannot be stored."""
    variables, stem = model.variables, f"default_{identifier(name)}"

    def stored(value: object) -> Default | None:
        if isinstance(value, Mapping):
            items = {checked_parts(key): stored(item) for key, item in value.items()}
            regions = {parts: item for parts, item in items.items() if item}
            return Default(regions=regions) if len(regions) == len(items) else None
        if not isinstance(value, sp.Basic):
            return (
                None if callable(value) else Default(require_real(f"The coefficient {name}", value))
            )
        known = [p.name for p in variables.parameters]
        expression, arguments = in_arguments(value, variables.arguments[name], known)
        functions = {}
        for axes in [(), *((axis,) for axis in range(len(arguments))), *higher]:
            if axes and rough_parts(expression, arguments):
                continue
            slope = expression
            try:
                for axis in axes:
                    slope = derivative(slope, arguments[axis])
            except WeakformError:
                continue
            about = f"The default of {name}" + (f", differentiated along {axes}." if axes else ".")
            functions[axes] = formulas.add(stem, about, [slope], arguments)
        return Default(derivatives=functions)

    samples = (sample for kernel in kernels for term in kernel.terms for sample in term.samples)
    higher = sorted({s.axes for s in samples if s.label == name and len(s.axes) > 1})
    return stored(model.defaults[name]) if name in model.defaults else None


def _divisible(entries: Entries, operator: Operator, options: Options) -> bool:
    """Whether a term may be integrated over pieces of cells, each taken for a cell of its own.

    A flux may not: on a tiny piece its matrix is huge, and rounding would spoil the sum. It would
    also gain nothing, since a thin layer of a conductivity does not act through its mean.
    """
    flux = any(slots[0].axes for slots in entries if slots)
    known = operator.rank == 0 or (operator.rank == 1 and operator.linear)
    slots = [*(s for key in entries for s in key), *(j.slot for j in jets(*entries.values()))]
    sized = _sized(*entries.values()) or any(slot.vector for slot in slots)
    return (known or not flux) and not sized and options.quadrature_degree is None


def _conductivities(entries: Entries, operator: Operator) -> list[sp.Expr]:
    """The factors of a slope times the same slope of the test function, in a linear term."""
    pairs = entries.items() if operator.rank == 2 and operator.linear else ()
    return [
        entry
        for (v, u), entry in pairs
        if v.order and (v.component, v.axes) == (u.component, u.axes) and not _sized(entry)
    ]


def _sized(*entries: sp.Expr) -> bool:
    return any(n in (CELL_SIZE, HEIGHT) or isinstance(n, InverseJacobian) for n in nodes(*entries))


def _term(
    term: PlannedTerm, entries: Entries, kernel: PlannedKernel, options: Options, data: Data
) -> records.Term:
    record = records.Term(cast(TermFunction, Code(term.name)), term.text, term.method.reason)
    if term.samples and term.points:
        about = f"The coefficients of {term.name}."
        plain = [unsided(sample, data.variables) for sample in term.samples]
        listed = list(dict.fromkeys(plain))
        samples = data.formulas.add(f"{term.name}_samples", about, listed)
        sides = (sample.side == SECOND for sample in term.samples)
        picks = [listed.index(sample) + side * len(listed) for sample, side in zip(plain, sides)]
        record = replace(record, samples=samples, points=_points(term.points))
        record = replace(record, picks=tuple(picks)) if term.domain.sides > 1 else record
    if term.method.exact and not kernel.varies:
        return record
    inner = term.domain.sides > 1
    held = data.listed(unsided(e, data.variables) if inner else e for e in entries.values())
    record = replace(record, data=held.data, timing=held.timing)
    if term.method.exact or inner or not (held.data or held.timing):
        return record
    return replace(
        record,
        divisible=_divisible(entries, kernel.operator, options),
        conductivities=data.listed(_conductivities(entries, kernel.operator)).data,
    )


def _kernel(kernel: PlannedKernel, options: Options, data: Data) -> records.Kernel:
    operator, factor = kernel.operator, None
    reaches = bool(convolutions(*operator.entries.values(), known=False))
    terms = tuple(_term(*pair, kernel, options, data) for pair in zip(kernel.terms, operator.terms))
    if operator.factor != 1:
        text = brief(operator.factor)
        about = f"{text}, which multiplies {kernel.name}."
        function = data.formulas.add(f"{kernel.name}_factor", about, [operator.factor])
        held = data.listed([operator.factor], function)
        factor = Factor(text, function, data=held.data, timing=held.timing)
    return records.Kernel(
        c_name(kernel) if terms else "",
        operator.role,
        terms,
        rank=operator.rank,
        part=operator.part,
        measure=operator.integral.domain.measure,
        parts=operator.integral.parts,
        one_sided=kernel.one_sided,
        linear=operator.linear,
        varies=kernel.varies,
        holds_unknown=reaches or bool(jets(*operator.entries.values())),
        factor=factor,
        reads=tuple(sorted({*kernel.reads, *["state"] * reaches})),
        not_in_c=kernel.not_in_c,
        power=operator.power,
        concentrated=kinds.concentrated(kernel, data),
        one_valued=one_valued(operator, data.formulas),
        distant=integrals.distant(kernel, data.formulas),
    )
