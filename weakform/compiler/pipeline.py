"""The whole compiler, and the cache of what it has written."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import sympy as sp

from weakform.compiler.backends.render import TEMPLATES, render_c, render_python
from weakform.compiler.code.formulas import Formulas
from weakform.compiler.description.assumptions import premises
from weakform.compiler.description.divisors import divisors
from weakform.compiler.description.manifest import manifest
from weakform.compiler.kernels.plan import plan_kernel
from weakform.compiler.kernels.removable import with_limits
from weakform.compiler.kernels.tables import Tables
from weakform.compiler.kernels.terms import form_operators, problem_operators
from weakform.compiler.options import Options
from weakform.native import cache as disk
from weakform.native.source import Source
from weakform.symbolic.atoms import Marker
from weakform.symbolic.model import Model
from weakform.symbolic.printing import describe
from weakform.symbolic.transport import stabilised


def compile_model(model: Model, options: Options) -> Source:
    """A model with no equations is a plain form."""
    variables = model.variables
    header = describe(model) + f"\n\n{_discretisation(options)}"
    if not model.equations:
        operators = form_operators(model.integrals, variables)
    elif options.stabilisation:
        operators = problem_operators(stabilised(model, options.cell, options.degrees))
    else:
        operators = problem_operators(model)
    operators = [with_limits(operator, variables) for operator in operators]
    tables, formulas = Tables(), Formulas(variables)
    roles = [operator.role for operator in operators]
    kernels = [
        plan_kernel(
            f"{role}_{roles[: k + 1].count(role)}", operators[k], variables, options, tables
        )
        for k, role in enumerate(roles)
    ]
    data = manifest(model, options, kernels, formulas) | premises(model, formulas)
    data |= divisors(model, formulas)
    python = render_python(header, data, kernels, formulas, tables)
    return Source.sealed(python, render_c(header, kernels, options, tables))


def _discretisation(options: Options) -> str:
    degrees = ", ".join(map(str, dict.fromkeys(options.degrees)))
    cells = f"{'curved ' * options.curved}{options.cell.name} cells"
    text = f"Lagrange elements of degree {degrees} on {cells}" if degrees else f"On {cells}"
    return text + (", with streamline stabilisation." if options.stabilisation else ".")


def source_of(model: Model, options: Options) -> Source:
    """`compile_model`, through the cache."""
    variables = model.variables
    named = (variables.coordinates, variables.time, variables.parameters, variables.arguments)
    content = [value for name, value in vars(model).items() if name != "variables"]
    shape = (variables.unknowns, variables.tests, variables.continuous, *named)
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
    stages = ("symbolic", "elements", "compiler", "native")
    files = [file for stage in stages for file in sorted((package / stage).rglob("*.py"))]
    files += sorted(TEMPLATES.glob("*.j2"))
    versions = sp.__version__, str(getattr(modepy, "__version__", ""))
    return disk.digest(*versions, *(file.read_bytes() for file in files))


def _fingerprint(value: Any, done: dict[Any, str]) -> str:
    """A checksum that visits a shared subexpression once. Callables never reach the source."""
    if isinstance(value, sp.Basic):
        if value not in done:
            own = repr((value.name, value.key)) if isinstance(value, Marker) else None
            own = own or (type(value).__name__ if value.args else sp.srepr(value))
            done[value] = disk.digest(own, *(_fingerprint(part, done) for part in value.args))
        return done[value]
    if is_dataclass(value):
        value = type(value).__name__, vars(value)
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return disk.digest(*(_fingerprint(part, done) for part in value))
    return "callable" if callable(value) else repr(value)
