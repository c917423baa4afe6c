"""The differences in initial values, obstacles and defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from weakform.complex_values import parts_of
from weakform.runtime.inputs.coefficients import Context, sampler
from weakform.symbolic.atoms import Coefficient
from weakform.symbolic.calculus import nodes, substitute
from weakform.symbolic.model import Model
from weakform.verification.comparing.differences import shown
from weakform.verification.comparing.probes import Probe
from weakform.verification.sampling import Sample

_ROLES = {
    "initial": "the initial value",
    "initial_rate": "the initial rate",
    "lower": "the lower obstacle",
    "upper": "the upper obstacle",
}
_ROUNDING = 1e-11


def compare(found: Model, meant: Model, inside: Probe) -> list[str]:
    """An initial value or a default that one of them leaves open is no difference."""
    variables, sizes, lines = found.variables, inside.sizes, []
    start = {} if variables.time is None else {variables.time: sp.Float(sizes.span[0])}
    own = {f"{role}_{f.name}" for role in _ROLES for f in variables.functions[False]}
    for role, what in _ROLES.items():
        for k, function in enumerate(variables.functions[False]):
            pair = [getattr(model, role)[k] for model in (found, meant)]
            if role == "initial_rate" and meant.initial[k] is not None:
                pair = [sp.S.Zero if each is None else each for each in pair]
            if None in pair:
                wrong = role in ("lower", "upper") and pair != [None, None]
            else:
                at = [substitute(e, start) if role.startswith("initial") else e for e in pair]
                wrong = not _same_data(at, [found.defaults, meant.defaults], own, inside)
            first, second = ("none" if e is None else _datum(e, own) for e in pair)
            where = "At the start" if role.startswith("initial") else "In the domain"
            line = f"{where}, {what} of {function.name} is {first}, but should be {second}"
            lines += [line] * wrong
    for name in sorted(found.defaults.keys() & meant.defaults.keys() - own - sizes.overridden):
        first, second = found.defaults[name], meant.defaults[name]
        if not _close(*(_values(name, each, inside) for each in (first, second))):
            lines.append(
                f"Among the parameters, the default of {name} is {value_text(first)}, but should "
                f"be {value_text(second)}"
            )
    return lines


def _datum(e: sp.Expr, own: set[str]) -> str:
    return "a Python function" if isinstance(e, Coefficient) and e.label in own else shown(e)


def value_text(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {value_text(v)}" for key, v in value.items()) + "}"
    if isinstance(value, sp.Basic):
        return shown(value)
    return "a Python function" if callable(value) else str(value)


def _same_data(
    pair: list[sp.Expr], defaults: list[dict[str, object]], own: set[str], inside: Probe
) -> bool:
    """A callable stands in each as a coefficient of the same name."""
    if not any(isinstance(n, Coefficient) and n.label in own for n in nodes(*pair)):
        return inside.equal(*pair)
    values = []
    for e, given in zip(pair, defaults):
        given = {**inside.sizes.given, **given}
        known: dict = {
            p: partial(_constant, inside.sizes.constants.get(p.name, 1)) for p in e.free_symbols
        }
        known = {p: f for p, f in known.items() if p in inside.sizes.variables.parameters}
        for node in (n for n in nodes(e) if isinstance(n, Coefficient) and n.label in given):
            known[node] = partial(_constant, _values(node.label, given[node.label], inside))
        values.append(replace(inside, known=known).at(np.ones(inside.count))(e))
    return _close(*values)


def _constant(value: np.ndarray | float, sample: Sample) -> np.ndarray | float:
    return value


def _values(name: str, value: object, inside: Probe) -> np.ndarray:
    """Of a default, at the far end of each way."""
    variables, ends = inside.sizes.variables, inside.place.ends
    coordinates = [x.name for x in variables.coordinates]
    names = variables.arguments.get(name, coordinates)
    shares = np.broadcast_to(np.linspace(0.05, 0.95, inside.count), ends.shape)
    known = dict(zip(coordinates, ends.x))
    if variables.time is not None:
        known[variables.time.name] = np.interp(shares, [0, 1], inside.sizes.span)
    arguments = [known.get(str(each), shares * inside.sizes.magnitudes[0]) for each in names]
    context = Context(f"The default of {name}", names, inside.sizes.constants)
    real, imaginary = (sampler(part, context)(ends, (), arguments) for part in parts_of(value))
    return np.broadcast_to(real + 1j * imaginary, ends.shape)[1]


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    size = np.abs(first) + np.abs(second)
    return bool((np.abs(first - second) <= _ROUNDING * size + 1e-3 * _ROUNDING * size.max()).all())
