"""The known functions of a problem, in a form that takes intervals as well as numbers."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from weakform.elements.polynomials import Axes
from weakform.mesh.mesh import Mesh, comm_of
from weakform.mesh.parts import Name
from weakform.modules.manifest import Formula, HoldsData, KnownFunction
from weakform.pointwise import as_function, formula_of, is_symbolic
from weakform.runtime.fields.field import Field
from weakform.runtime.inputs.coefficients import Nodal, Stored
from weakform.runtime.inputs.inputs import Inputs

Evaluation = Callable[[object, object], Any]
"""Of the coordinates and the time, which are numbers, arrays or intervals, as the result is."""

_FINER = 2
"""Quadrature follows a field whose cells are no more than this many times smaller."""


@dataclass(frozen=True)
class Datum:
    text: str
    function: Evaluation = field(compare=False)
    in_space: bool
    in_time: bool
    opaque: bool
    """Whether it calls a function of the user's, which takes only numbers."""
    regions: tuple[Name, ...] = ()
    """Where it holds, if not everywhere."""
    key: Hashable = None
    """Equal for data that are the same function, in any solve; None if that is not known."""


def data_of(inputs: Inputs, mesh: Mesh, owner: HoldsData) -> list[Datum]:
    """The data of a term, a kernel's factor, a boundary value, an obstacle or an initial value."""
    return _listed(inputs, mesh, owner.data)


def timing_of(inputs: Inputs, mesh: Mesh, owner: HoldsData) -> list[Datum]:
    """Within data that depend on place and time, the parts that depend on time alone."""
    return _listed(inputs, mesh, owner.timing)


def _listed(inputs: Inputs, mesh: Mesh, which: Sequence[int]) -> list[Datum]:
    each = [inputs, inputs.probe] if inputs.probe else [inputs]
    return [d for one in each for k in which for d in _variants(one, mesh, one.manifest.data[k])]


def _is_formula(value: object) -> bool:
    return isinstance(value, Stored) or (is_symbolic(value) and not value.is_number)


def _is_opaque(value: object) -> bool:
    """A field is left out: it is a polynomial on each cell of its mesh."""
    return callable(value) and not is_symbolic(value) and not isinstance(value, Nodal)


def _is_finer(value: Field, mesh: Mesh) -> bool:
    """Whether it is a field with room for features that the cells of `mesh` could hide."""
    if comm_of(value.space.mesh).distributed or comm_of(mesh).distributed:
        return False
    return len(value.space.mesh.cells) > _FINER**mesh.dim * len(mesh.cells)


def _variants(inputs: Inputs, mesh: Mesh, record: KnownFunction) -> Iterator[Datum]:
    """One datum, and one more for each function that a coefficient has on some regions."""
    supplied = {label: inputs.supplied[label] for label in record.coefficients}
    for label, value in supplied.items():
        if (
            isinstance(value, Field)
            and _is_finer(value, mesh)
            and len(inputs.manifest.coefficients[label].arguments) == mesh.dim
        ):
            supplied[label] = value.__call__
    variants: list[tuple[dict[str, object], tuple[Name, ...]]] = [(supplied, ())]
    for label, value in supplied.items():
        for key, item in value.items() if isinstance(value, Mapping) else ():
            if _is_formula(item) or _is_opaque(item):
                variants.append(
                    ({**supplied, label: item}, key if isinstance(key, tuple) else (key,))
                )
    formula = record.function
    for given, regions in variants:
        opaque = any(map(_is_opaque, given.values()))
        if not record.polynomial or opaque or any(map(_is_formula, given.values())):
            yield Datum(
                record.text,
                _bound(inputs, formula, given),
                record.in_space,
                record.in_time,
                opaque,
                regions,
                None if given else (formula, inputs.values.tobytes()),
            )


def _bound(inputs: Inputs, formula: Formula, given: Mapping[str, object]) -> Evaluation:
    labels, constants = list(inputs.manifest.coefficients), inputs.values
    functions = {label: _coefficient(inputs, label, value) for label, value in given.items()}

    def coefficient(index: int, _: Axes, *arguments: object) -> Any:
        """A function stands for its derivatives, which have their features in the same places."""
        return functions[labels[index]](*arguments)

    def function(x: object, time: object) -> Any:
        time = np.float64(time) if isinstance(time, numbers.Real) else time
        values = [*constants[:-2], time, constants[-1]]
        with np.errstate(all="ignore"):
            return 1.0 * formula(SimpleNamespace(x=x, values=values, coefficient=coefficient))[0]

    return function


def _coefficient(inputs: Inputs, label: str, value: object) -> Callable[..., Any]:
    names = inputs.manifest.coefficients[label].arguments
    if isinstance(value, Stored):
        return lambda *x: value.derivatives[()](SimpleNamespace(x=x, values=value.values))[0]
    if is_symbolic(value):
        return formula_of(value, names, inputs.constants)
    if _is_opaque(value):
        return as_function(value, names, f"The coefficient {label}")
    # Fields and values by region have no features within a cell, so any number can stand for them.
    number = np.float64(value if isinstance(value, numbers.Real) else 1)
    return lambda *_: number


def unresolved(datum: Datum, place: np.ndarray, when: str = "") -> str:
    return (
        f"The mesh does not resolve {datum.text}: near ({', '.join(f'{x:.6g}' for x in place)})"
        f"{when} it has a feature that is too narrow for the cells. Refine the mesh there, or make "
        "the sides of cells follow its edges."
    )
