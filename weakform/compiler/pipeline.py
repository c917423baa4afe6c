"""The whole compiler, and the cache of what it has written."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from functools import cache
from pathlib import Path

import sympy as sp

from weakform.compiler.backends.c import CFile
from weakform.compiler.backends.python import render_module
from weakform.compiler.backends.templates import TEMPLATES
from weakform.compiler.code.formulas import Formulas
from weakform.compiler.description.manifest import describe
from weakform.compiler.kernels.method import without_vanishing
from weakform.compiler.kernels.plan import plan_kernels
from weakform.compiler.kernels.removable import with_limits
from weakform.compiler.kernels.tables import Tables
from weakform.compiler.kernels.terms import (
    Operator,
    form_operators,
    problem_operators,
    refinement_operators,
)
from weakform.compiler.kernels.two_sided import with_sides
from weakform.compiler.options import Options
from weakform.elements.element import Element, Shared
from weakform.errors import WeakformError
from weakform.native import cache as disk
from weakform.native.source import Source
from weakform.symbolic.atoms import CURVED, Marker
from weakform.symbolic.calculus import convolutions, substitute
from weakform.symbolic.heading import heading
from weakform.symbolic.kinds.real_form import in_real_form
from weakform.symbolic.methods.packing import packed
from weakform.symbolic.model import Model
from weakform.symbolic.transport import stabilised


def prepared(model: Model, elements: Mapping[str, Element]) -> Model:
    """A problem as the compiler takes it: real, of first order in time, and with its own words."""
    real = in_real_form(model)
    if (whole := packed(real, elements)) is model:
        return model
    names = ", ".join(function.name for function in real.variables.functions[False])
    kind = " of first order in time" * (model.variables.time is not None)
    said = ["", f"The kernels are those of a real system{kind}, for {names}."]
    return replace(
        whole, heading=(*heading(model), *said * (real.variables is not model.variables))
    )


def compile_model(model: Model, options: Options) -> Source:
    """A model with no equations is a plain form."""
    variables, tables, formulas = model.variables, Tables(options), Formulas(model.variables)
    kernels = plan_kernels(operators_of(model, options), variables, options, tables)
    c = CFile([kernel for kernel in kernels if kernel.terms], options)
    manifest = describe(model, options, kernels, formulas, c.tables.values())
    head = [*heading(model), "", _discretisation(model, options)]
    return Source.sealed(render_module(head, manifest, kernels, formulas, tables), c.render(head))


def operators_of(model: Model, options: Options) -> list[Operator]:
    """One to each kernel of the module, in the same order."""
    flat = {CURVED: sp.S(int(options.curved or options.cell.name == "hexahedron"))}
    known = (replace(i, integrand=substitute(i.integrand, flat)) for i in model.integrals)
    sided = (with_sides(integral, model.variables, options) for integral in known)
    model = replace(model, integrals=tuple(sided))
    if not model.equations:
        operators = form_operators(model)
    elif options.stabilisation and (
        model.method or any(e.shared is not Shared.VALUE for e in options.elements)
    ):
        raise WeakformError(
            'stabilisation="supg" is for continuous elements and equations of second order. With '
            "DG, upwind fluxes take its place."
        )
    elif options.stabilisation and (found := convolutions(*model.expressions, known=False)):
        raise WeakformError(
            f'stabilisation="supg" is not supported with {min(n.written for n in found)}.'
        )
    elif options.stabilisation:
        operators = problem_operators(stabilised(model, options.cell, options.degrees))
    else:
        operators = problem_operators(model)
    operators = [without_vanishing(operator, options) for operator in operators]
    operators = [with_limits(each, model.variables) for each in operators if each.entries]
    return [*operators, *refinement_operators(model, operators)]


def _discretisation(model: Model, options: Options) -> str:
    functions: dict[Element, list[str]] = {}
    for function, element in zip(
        model.variables.functions[False] or model.variables.functions[True], options.elements
    ):
        functions.setdefault(element, []).append(function.name)
    kinds = [
        f"{e.family} elements of degree {e.degree}"
        + f" for {', '.join(names)}" * (len(functions) > 1)
        for e, names in functions.items()
    ]
    cells = f"{'curved ' * options.curved}{options.cell.name} cells"
    text = (
        f"{' and '.join(kinds)}{',' * (len(kinds) > 1)} on {cells}"
        if options.elements
        else f"On {cells}"
    )
    return text + (", with streamline stabilisation." if options.stabilisation else ".")


def source_of(model: Model, options: Options) -> Source:
    """`compile_model`, through the cache."""
    variables = model.variables
    named = (variables.coordinates, variables.time, variables.parameters, variables.arguments)
    content = [value for name, value in vars(model).items() if name != "variables"]
    shape = (
        variables.unknowns,
        variables.tests,
        variables.continuous,
        variables.outside,
        variables.part_of,
        *named,
    )
    key = disk.digest(_generator(), repr(options), _fingerprint((shape, content), {}))
    if path := disk.fetch(key, ".json"):
        return Source(*json.loads(path.read_bytes()))
    source = compile_model(model, options)
    disk.store(key, ".json", json.dumps(source).encode())
    return source


@cache
def _generator() -> str:
    import modepy

    package = Path(__file__).parents[1]
    stages = ("symbolic", "elements", "compiler", "modules", "native")
    files = [file for stage in stages for file in sorted((package / stage).rglob("*.py"))]
    files += sorted(TEMPLATES.glob("*.j2"))
    versions = sp.__version__, str(getattr(modepy, "__version__", ""))
    return disk.digest(*versions, *(file.read_bytes() for file in files))


def _fingerprint(value: object, done: dict[sp.Basic, str]) -> str:
    """A checksum that visits a shared subexpression once. Callables never reach the source."""
    if isinstance(value, sp.Basic):
        if value not in done:
            head = repr((value.name, value.key)) if isinstance(value, Marker) else None
            head = head or (type(value).__name__ if value.args else sp.srepr(value))
            done[value] = disk.digest(head, *(_fingerprint(part, done) for part in value.args))
        return done[value]
    if is_dataclass(value):
        value = type(value).__name__, vars(value)
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return disk.digest(*(_fingerprint(part, done) for part in value))
    return "callable" if callable(value) else repr(value)
