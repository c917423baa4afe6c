"""The exact solution of a study: the user's, checked, or one that exercises every term."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, Marker
from weakform.symbolic.calculus import derivative, nodes
from weakform.symbolic.intake import as_tensor
from weakform.symbolic.kinds.totals import require_uniform
from weakform.symbolic.smoothness import kink
from weakform.symbolic.variables import Variables, quoting

_SMOOTHER = "Choose an exact solution with a continuous gradient: one with no kink."


def given_solution(exact: object, variables: Variables, kinks: bool = False) -> list[sp.Expr]:
    """One lowered expression to a component. A caller who takes `kinks` checks them."""
    if isinstance(exact, dict):
        by_function = {
            f: e for key, value in exact.items() for f, e in zip(_flat(key), _flat(value))
        }
        exact = [by_function.get(function) for function in variables.functions[False]]
    entries = _flat(exact)
    if len(entries) != variables.size:
        raise WeakformError(f"exact needs {variables.size} scalar expression(s), not {exact!r}.")
    lowered = []
    for entry, owner in zip(entries, variables.owners):
        with quoting(entry, "the exact solution"):
            value = variables.lower(entry)
            if any(isinstance(node, Marker | Coefficient) for node in nodes(value)):
                raise WeakformError("only coordinates, time and parameters may stand here.")
            value = require_uniform(value, variables) if owner.uniform else value
            along = [x for x in (*variables.coordinates, variables.time) if x is not None]
            along = along[variables.dim :] if kinks else along
            if (culprit := kink(value, along)) is not None:
                raise WeakformError(
                    f"{culprit} has a kink or a jump, so the source would hold a Dirac delta. "
                    + _SMOOTHER
                )
            slopes = (derivative(value, x) for x in variables.coordinates if not kinks)
            for part in (value, *slopes):
                variables.assume_continuous(part, variables.coordinates, _SMOOTHER)
        lowered.append(value)
    return lowered


def _flat(value: object) -> list[sp.Expr]:
    if isinstance(value, list | tuple):
        return [entry for item in value for entry in _flat(item)]
    value = as_tensor(value)
    return list(value) if isinstance(value, sp.MatrixBase) else [value]


def unit_coordinates(variables: Variables, box: np.ndarray) -> list[sp.Expr]:
    """Each coordinate, scaled to run from about 0 to 1 over the box (low, high)."""
    return [_unit(x, low, high) for x, low, high in zip(variables.coordinates, *box)]


def _unit(x: sp.Symbol, start: float, end: float) -> sp.Expr:
    return (x - sp.Rational(f"{start:.15g}")) / sp.Rational(f"{end - start:.2g}")


def chosen_solution(
    variables: Variables,
    box: np.ndarray,
    t_span: Sequence[float] | np.ndarray,
    periods: Mapping[int, sp.Expr] | None = None,
    bounded: bool = False,
) -> list[sp.Expr]:
    """Positive, of moderate slope, and with no symmetry or derivative that vanishes throughout."""
    unit, size = unit_coordinates(variables, box), variables.size
    if bounded:  # On the whole line, and with no waves far away.
        unit = [sp.S.Half + sp.tanh(each - sp.S.Half) for each in unit]
    for axis, period in (periods or {}).items():
        unit[axis] = sp.S.Half + sp.sin(2 * sp.pi * variables.coordinates[axis] / period + 1) / 3

    def shape(k: int, uniform: bool) -> sp.Expr:
        x, y, z = (
            (1, 0, 0) if uniform else (*unit[k % len(unit) :], *unit[: k % len(unit)], 0, 0)[:3]
        )
        waves = sp.sin(2 * x + 3 * y / sp.S(2) + z + sp.Rational(1 + 2 * k, 2)) / 8
        waves += sp.cos(3 * x / sp.S(2) - 2 * y + 2 * z + k) / 10
        if variables.time is not None:
            waves *= 1 + sp.sin(3 * _unit(variables.time, *t_span) + k + 1) / 2
        return sp.Rational(1, 2) + x / sp.S(3) + waves

    return [
        shape(k, owner.uniform)
        + (sp.I * shape(size + k, owner.uniform) / 2 if owner.complex else 0)
        for k, owner in enumerate(variables.owners)
    ]
