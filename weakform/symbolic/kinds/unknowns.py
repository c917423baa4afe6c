"""The variables of a problem, from its arguments; and data that come one to a component."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.complex_values import is_complex_value
from weakform.errors import WeakformError
from weakform.pointwise import matched
from weakform.symbolic.atoms import Coefficient, Marker
from weakform.symbolic.calculus import nodes
from weakform.symbolic.intake import Unknown, as_scalar, as_unknowns
from weakform.symbolic.kinds.totals import require_uniform
from weakform.symbolic.variables import Variables, quoting


def variables_of(
    unknown: object,
    test: object,
    time: sp.Symbol | None,
    written: Sequence[sp.Expr],
    data: Sequence[object] = (),
) -> Variables:
    """The problem is complex if anything `written` is, or any of the `data`."""
    is_complex = is_complex_value([*written, *data])
    unknowns = [_classified(u, time, is_complex) for u in as_unknowns(unknown, "unknown", True)]
    fields = [function for each in unknowns if not each.uniform for function in each.functions]
    if not fields:
        raise WeakformError(
            "The unknown must be a function applied to its variables, such as "
            f'sp.Function("u")(x, y), or an sp.Matrix of such; not {unknown!r}.'
        )
    if time is not None and (
        not isinstance(time, sp.Symbol) or any(time not in f.args for f in fields)
    ):
        raise WeakformError(
            f"time={time!r} must be a symbol among the arguments of {', '.join(map(str, fields))}."
        )
    coordinates = [x for x in fields[0].args if x != time]
    given = () if test is None else as_unknowns(test, "test function", True)
    tests = list(
        _fresh_tests(unknowns, coordinates, [*written, *(f for v in given for f in v.functions)])
    )
    places = [k for k, u in enumerate(unknowns) if len(given) == len(unknowns) or not u.uniform]
    if given and [len(v.functions) for v in given] != [len(unknowns[k].functions) for k in places]:
        raise WeakformError(f"The test function {test} differs in shape from {unknown}.")
    for k, v in zip(places, given):
        tests[k] = v
    variables = Variables(coordinates, time, unknowns, tests, complex=is_complex)
    variables.takes_integrals = True
    # The user does not know these names, and may use them in data.
    for function in (f for v in tests if v not in given for f in v.functions):
        del variables.originals[function.name]
    return variables


def _classified(unknown: Unknown, time: object, is_complex: bool) -> Unknown:
    uniform = {set(function.args) <= {time} for function in unknown.functions}
    real = {bool(function.is_real) for function in unknown.functions}
    if len(uniform) > 1 or (is_complex and len(real) > 1):
        raise WeakformError(f"The components of {unknown.name} must all be of one kind.")
    return replace(unknown, uniform=uniform.pop(), complex=is_complex and not real.pop())


def _fresh_tests(
    unknowns: Sequence[Unknown], coordinates: Sequence[sp.Symbol], written: Sequence[sp.Expr]
) -> list[Unknown]:
    functions = [function for each in unknowns for function in each.functions]
    found = nodes(*written, *functions)
    taken = {node.name for node in found if node.is_Symbol or isinstance(node, AppliedUndef)}
    suffixes = [""] if len(functions) == 1 else [str(k + 1) for k in range(len(functions))]
    stems = itertools.chain(["v", "w", "phi"], (f"v{'_' * k}test" for k in itertools.count(1)))
    stem = next(s for s in stems if not taken & {s + suffix for suffix in suffixes})
    fresh = (sp.Function(stem + suffix)(*coordinates) for suffix in suffixes)
    return [
        Unknown(stem, tuple(next(fresh) for _ in u.functions), u.vector, u.uniform)
        for u in unknowns
    ]


def per_component(
    given: object, role: str, variables: Variables, defaults: dict[str, object]
) -> tuple[sp.Expr | None, ...]:
    """Initial values or obstacles, one to a component. A callable becomes a coefficient."""
    if given is None:
        return (None,) * variables.size
    entries = list(given) if isinstance(given, list | tuple | sp.MatrixBase) else [given]
    names = [function.name for function in variables.functions[False]]
    fields = [u for u in variables.unknowns if not u.uniform]
    alone = len(fields) == 1 < len(variables.unknowns) and len(entries) == len(fields[0].functions)
    if alone and matched(given, names, "", strictly=True) is None:
        own = given if fields[0].vector else entries[0]
        given = entries = [None if unknown.uniform else own for unknown in variables.unknowns]
    if (scalars := matched(given, names, f"{role}=")) is not None:
        entries = scalars
    elif len(entries) == len(variables.unknowns):
        entries = [
            matched(entry, [f.name for f in u.functions], f"{role}= for {u.name}") or entry
            for entry, u in zip(entries, variables.unknowns)
        ]
        nested = [
            list(entry)
            if isinstance(entry, list | tuple | sp.MatrixBase)
            else [entry] * len(u.functions)
            for entry, u in zip(entries, variables.unknowns)
        ]
        entries = [entry for group in nested for entry in group]
    if len(entries) != variables.size:
        raise WeakformError(f"{role}= needs one entry for each unknown, not {given!r}.")
    return tuple(
        None if entry is None else _datum(entry, role, k, variables, defaults)
        for k, entry in enumerate(entries)
    )


def _datum(
    entry: object, role: str, k: int, variables: Variables, defaults: dict[str, object]
) -> sp.Expr:
    if isinstance(entry, Mapping | sp.Lambda) or (
        callable(entry) and not isinstance(entry, sp.Basic)
    ):
        name, real = f"{role}_{variables.functions[False][k].name}", not variables.owners[k].complex
        function = sp.Function(name, real=True) if real and variables.complex else sp.Function(name)
        defaults[name], entry = entry, function(*variables.domain.coordinates)
    with quoting(entry, f"{role} ="):
        value = variables.lower(as_scalar(entry))
        if as_scalar(entry).has(sp.DiracDelta):
            raise WeakformError(
                "a DiracDelta has no values. Use a narrow peak, or a brief source in the equation."
            )
        tags = {node.args[0] for node in nodes(value) if isinstance(node, Coefficient)}
        if any(isinstance(node, Marker) and node not in tags for node in nodes(value)):
            raise WeakformError("only coordinates, time and parameters may stand here.")
        return require_uniform(value, variables) if variables.owners[k].uniform else value
