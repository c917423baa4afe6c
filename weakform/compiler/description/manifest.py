"""The data by which a module describes its problem to the runtime."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.compiler.code.printers import Code, lacking_in_c
from weakform.compiler.description.couplings import structure
from weakform.compiler.description.data import Data, responses
from weakform.compiler.expressions import in_arguments
from weakform.compiler.kernels.plan import Kernel
from weakform.compiler.kernels.terms import Entries, Operator
from weakform.compiler.options import Options
from weakform.errors import WeakformError, require_real
from weakform.symbolic.atoms import CELL_SIZE, Coefficient, InverseJacobian, Slot, checked_parts
from weakform.symbolic.calculus import STEPS, contains, derivative, jets, nodes
from weakform.symbolic.model import Model
from weakform.symbolic.printing import brief
from weakform.symbolic.smoothness import fronts, rough_parts
from weakform.symbolic.transport import transport

FORMAT = 1


def manifest(model: Model, options: Options, kernels: Sequence[Kernel], formulas: Formulas) -> dict:
    variables = model.variables
    names = variables.unknowns or variables.tests
    # Only a coefficient without jumps may be differentiated across cells.
    found = nodes(*(integral.integrand for integral in model.integrals))
    continuous = {node.label for node in found if isinstance(node, Coefficient) and node.axes}
    defaults = {
        name: require_real(f"The parameter {name}", value)
        for name, value in model.defaults.items()
        if name not in variables.arguments
    }
    data, timed = Data(formulas), variables.time is not None
    found_responses = responses([e.rest for e in model.equations if timed], formulas)
    return {
        "FORMAT": FORMAT,
        "CELL": options.cell.name,
        "CURVED": options.curved,
        "STABILISED": options.stabilisation is not None,
        "COORDINATES": [x.name for x in variables.coordinates],
        "TIME": None if variables.time is None else variables.time.name,
        "PARAMETERS": {p.name: defaults.get(p.name) for p in variables.parameters},
        "COEFFICIENTS": {
            name: {
                "arguments": list(arguments),
                "continuous": name in continuous,
                "default": _default(name, model, kernels, formulas),
            }
            for name, arguments in sorted(variables.arguments.items())
        },
        "UNKNOWNS": [
            {"name": u.name, "components": [f.name for f in u.functions], "vector": u.vector}
            for u in names
        ],
        "COMPONENTS": [
            {
                "degree": element.degree,
                **(_component(k, model, kernels, data) if model.equations else {}),
            }
            for k, element in enumerate(options.elements)
        ],
        "CONDITIONS": [
            {
                "parts": list(condition.parts),
                "component": condition.component,
                "value": _datum("boundary", condition.value, model, data),
            }
            for condition in model.conditions
        ],
        "KERNELS": [_kernel(kernel, options, data) for kernel in kernels],
        "DATA": data.records,
        **({"RESPONSES": found_responses} if found_responses else {}),
        "JUMPS_WITH_STATE": any(
            isinstance(node, (sp.Piecewise, sp.Mod, *STEPS)) and jets(*_switching(node), test=False)
            for node in nodes(*(integral.integrand for integral in model.integrals))
        ),
    }


def _switching(node: sp.Expr) -> list[sp.Basic]:
    return [c for _, c in node.args] if isinstance(node, sp.Piecewise) else list(node.args)


def _datum(role: str, value: sp.Expr | None, model: Model, data: Data) -> dict | None:
    if value is None:
        return None
    variables, formulas = model.variables, data.formulas
    function = formulas.add(role, f"{role}: {brief(value)}", [value])
    datum = {
        "function": function,
        "varies": contains(value, [variables.time]),
        **data.listed([value], function),
    }
    if role == "initial":
        supplied = {node.label for node in nodes(value) if isinstance(node, Coefficient)}
        switches = fronts(value, variables.coordinates)
        about = "Functions that change sign where the initial value has a kink or a jump."
        datum["rough"] = bool(rough_parts(value, variables.coordinates))
        datum["coefficients"] = sorted(supplied)
        datum["fronts"] = formulas.add("fronts", about, switches) if switches else None
    return datum


def _component(k: int, model: Model, kernels: Sequence[Kernel], data: Data) -> dict:
    variables, formulas = model.variables, data.formulas
    own = variables.jet(Slot(False, k))
    matrices = [kernel.operator for kernel in kernels if kernel.operator.rank == 2]
    entries: list[Any] = [(o.role, *slots, c) for o in matrices for slots, c in o.entries.items()]
    record: dict[str, Any] = {
        "evolves": any(role == "mass" and u.component == k for role, _, u, _ in entries),
        "has_rate": any(role == "mass" and v.component == k for role, v, _, _ in entries),
        "multiplier": not any(
            jet.slot.component == k
            for jet in jets(*model.equations[k].flux, model.equations[k].rest)
        ),
        "linear": not any(contains(c, [own]) for *_, c in entries),
        "diffuses": any(jet.slot.axes for jet in jets(*model.equations[k].flux)),
    }
    for role in ("initial", "lower", "upper"):
        record[role] = _datum(role, getattr(model, role)[k], model, data)
    capacity, velocity, diffusion = transport(model.equations[k], k, variables)
    record["convects"], record["transport"] = any(b != 0 for b in velocity), None
    if diffusion:
        about = f"m, b and D, where the equation reads m {own}' + b·∇{own} - div(D ∇{own}) + ..."
        record["transport"] = formulas.add("transport", about, [capacity, *velocity, *diffusion])
    return record | structure(k, model, formulas)


def _default(name: str, model: Model, kernels: Sequence[Kernel], formulas: Formulas) -> Any:
    """A number, {"regions": [...]}, or {"derivatives": {...}}; None where it cannot be stored."""
    variables = model.variables

    def stored(value: Any) -> Any:
        if isinstance(value, Mapping):
            pairs = [(list(checked_parts(key)), stored(item)) for key, item in value.items()]
            return None if any(item is None for _, item in pairs) else {"regions": pairs}
        if not isinstance(value, sp.Basic):
            return None if callable(value) else require_real(f"The coefficient {name}", value)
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
            functions[axes] = formulas.add("default", about, [slope], arguments)
        return {"derivatives": functions}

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
    sized = _sized(*entries.values())
    return (known or not flux) and not sized and options.quadrature_degree is None


def _conductivities(entries: Entries, operator: Operator) -> list[sp.Expr]:
    """The factors of a slope times the same slope of the test function, in a linear term."""
    pairs = entries.items() if operator.rank == 2 and operator.linear else ()
    return [
        entry
        for (v, u), entry in pairs
        if v.axes and (v.component, v.axes) == (u.component, u.axes) and not _sized(entry)
    ]


def _sized(*entries: sp.Expr) -> bool:
    return any(n == CELL_SIZE or isinstance(n, InverseJacobian) for n in nodes(*entries))


def _kernel(kernel: Kernel, options: Options, data: Data) -> dict:
    operator, formulas = kernel.operator, data.formulas
    factor = None
    if operator.factor != 1:
        about = f"{brief(operator.factor)}, which multiplies {kernel.name}."
        factor = formulas.add("factor", about, [operator.factor])
    terms = []
    for term, entries in zip(kernel.terms, operator.terms):
        record = {"function": Code(term.name), "exact": term.method.exact, "samples": None}
        if term.samples:
            about = f"The coefficients of {term.name}."
            record["samples"] = formulas.add("samples", about, term.samples)
            record["points"] = Code(str(term.point_table))
        if not term.method.exact and (listed := data.listed(entries.values())):
            record |= {**listed, "divisible": _divisible(entries, operator, options)}
            if found := data.listed(_conductivities(entries, operator)):
                record["conductivities"] = found["data"]
        elif kernel.varies:
            record |= data.listed(entries.values())
        terms.append(record)
    return {
        "name": kernel.name,
        "role": operator.role,
        "part": operator.part,
        "rank": operator.rank,
        "measure": operator.integral.domain.measure,
        "parts": list(operator.integral.parts),
        "one_sided": kernel.one_sided,
        "linear": operator.linear,
        "varies": kernel.varies,
        "holds_unknown": bool(jets(*operator.entries.values())),
        "factor": factor,
        **data.listed([operator.factor], factor),
        "reads": sorted({array for term in kernel.terms for array in term.arrays} - {"nodes"}),
        "not_in_c": sorted({name for term in kernel.terms for name in lacking_in_c(term.program)}),
        "terms": terms,
    }
