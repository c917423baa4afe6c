"""A user's expression, read in the names of a solution."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.complex_values import is_complex_value, parts_of
from weakform.elements.element import Element
from weakform.errors import UnknownNameError, WeakformError
from weakform.modules.manifest import Manifest
from weakform.pointwise import DEFAULT_COORDINATES, Names, Parameters, by_name
from weakform.results.record import Choice, choices
from weakform.runtime.fields.field import Field
from weakform.runtime.fields.run import Instant
from weakform.runtime.inputs.inputs import Inputs, symbols_in
from weakform.runtime.solving.origin import Origin, origin_for
from weakform.runtime.solving.rates import residuals_of, time_of
from weakform.symbolic.atoms import EXPLICIT, Marker, Measure
from weakform.symbolic.calculus import jets, nodes, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.intake import Unknown, as_tensor
from weakform.symbolic.kinds.real_form import RealForm
from weakform.symbolic.methods.packing import Packing
from weakform.symbolic.printing import text
from weakform.symbolic.sides import sided
from weakform.symbolic.variables import Variables, quoting


@dataclass(frozen=True, eq=False)
class Reading:
    """The entries of a scalar, a vector or a matrix, lowered."""

    variables: Variables
    written: tuple[sp.Expr, ...]
    entries: tuple[sp.Expr, ...]
    shape: tuple[int, ...]
    complex: bool = False
    """If so, the entries are the real parts, and then the imaginary parts."""

    def joined(self, values: np.ndarray) -> np.ndarray:
        """From a row to each entry, to one to each that was written."""
        return (
            values[: len(values) // 2] + 1j * values[len(values) // 2 :] if self.complex else values
        )


@dataclass(frozen=True)
class _Signature:
    """All that a reading depends on."""

    unknowns: tuple[Choice, ...]
    elements: tuple[Element, ...]
    coordinates: tuple[str | None, ...]
    time: str | None
    arguments: tuple[tuple[str, tuple[str | None, ...]], ...]
    halves: tuple[tuple[str, tuple[str, str]], ...]
    """The names of the parts of each complex coefficient."""


class Scope:
    """The unknowns of one instant, the values of its solve, and further `parameters`."""

    def __init__(self, instant: Instant, parameters: Parameters | None) -> None:
        self.instant, self.labels, self.frame = instant, instant.labels, instant.frame
        self.origin = instant.origin if isinstance(instant.origin, Origin) else None
        self.extra = by_name(parameters)
        self.solved: dict[str, object] = dict(self.labels.constants)
        """The values that the solve had."""
        if self.origin is not None and self.origin.manifest.coefficients:
            self.solved |= self.origin.inputs().supplied
        declared = choices(self.labels.unknowns)
        coefficients = self.origin.manifest.coefficients if self.origin else {}
        self.halves = {
            str(real.part_of): (name, other)
            for (name, real), (other, imaginary) in itertools.product(
                coefficients.items(), repeat=2
            )
            if imaginary.imaginary and not real.imaginary and real.part_of == imaginary.part_of
        }
        names = (name for choice in declared for name in choice.unknown.scalars)
        for name in self.extra.keys() & {*self.solved, *self.halves, *names}:
            raise WeakformError(
                f"{name} has its value from the solve. parameters= is for other names; to change "
                "this one, solve again."
            )
        is_complex = any(choice.imaginary is not None for choice in declared)
        for name, value in list(self.extra.items()):
            opaque = callable(value) and not isinstance(value, sp.Basic | Field)
            if is_complex_value(value) or (opaque and is_complex):
                self.halves[name] = f"{name}_real", f"{name}_imag"
                self.extra |= dict(zip(self.halves[name], parts_of(self.extra.pop(name))))

    def read(self, expression: object, what: str) -> Reading:
        value, labels = as_tensor(expression), self.labels
        coefficients = self.origin.manifest.coefficients if self.origin else {}
        signature = _Signature(
            tuple(choices(labels.unknowns)),
            tuple(labels.elements),
            tuple(labels.coordinates),
            labels.time,
            tuple((c.part_of or name, tuple(c.arguments)) for name, c in coefficients.items()),
            tuple(self.halves.items()),
        )
        # The eigenvalue is the one symbol that may be complex.
        complex_ = {s: f"im({s.name})" for s in value.free_symbols if f"im({s})" in self.solved}
        value = value.xreplace({s: s + sp.I * sp.Symbol(name) for s, name in complex_.items()})
        reading = _read(value.as_immutable() if value.is_Matrix else value, signature, what)
        with quoting(_quoted(value), what):
            self._check_names(reading.variables)
        return reading

    def _check_names(self, variables: Variables) -> None:
        known = {**self.solved, **self.extra}
        for name in (name for name in variables.arguments if name not in known):
            unknowns = ", ".join(map(str, variables.functions[False]))
            cause = (
                "It may belong to another problem."
                if self.origin
                else "A solution that was loaded or unpickled does not hold its coefficients."
            )
            raise WeakformError(
                f"{name} is not among the unknowns of this solution, {unknowns}, and it has no "
                f"value as a coefficient. {cause} Give it a value, a Field for one, in parameters=."
            )
        used = [*(symbol.name for symbol in variables.parameters), *variables.arguments]
        for name in (name for name in used if name not in known):
            raise UnknownNameError("parameter", name, known)
        mentioned = {name for value in self.extra.values() for name in symbols_in(value)}
        for name in (name for name in self.extra if name not in used and name not in mentioned):
            raise UnknownNameError("parameter", name, used)
        if self.origin is not None:
            self.origin.check(self.frame.mesh, variables.arguments)

    def given(self, variables: Variables) -> dict[str, object]:
        """The values of the names in the variables, and of those that their values hold."""
        known = {**self.solved, **self.extra}
        names = [*(symbol.name for symbol in variables.parameters), *variables.arguments]
        own = {*(x.name for x in variables.coordinates), self.labels.time}
        names += [n for name in names for n in symbols_in(known[name]) if n not in own]
        return {name: known[name] for name in names if name in known}

    def inputs(self, manifest: Manifest, variables: Variables) -> Inputs:
        start, end = self.origin.span if self.origin else (self.time, self.time)
        return Inputs(manifest, self.given(variables), end - start, start)

    @property
    def time(self) -> float:
        return time_of(self.frame)

    def rate(self, reading: Reading) -> np.ndarray | None:
        """That of the state, if the reading holds any."""
        found = [jet for jet in jets(*reading.entries) if jet.slot.rate]
        if not found:
            return None
        origin = origin_for(self.instant, f"The rate {reading.variables.restore(found[0])}")
        return residuals_of(origin, self.frame).rate(self.frame)


def _quoted(value: sp.Basic) -> str:
    return str(value.tolist()) if value.is_Matrix else text(value)


@lru_cache(maxsize=256)
def _read(value: sp.Basic, signature: _Signature, what: str) -> Reading:
    written = tuple(value) if value.is_Matrix else (value,)
    shape = value.shape if value.is_Matrix else ()
    with quoting(_quoted(value), what):
        variables = _variables(written, signature)
        lowered = (substitute(variables.lower(e), {EXPLICIT: sp.S.One}) for e in written)
        entries = tuple(sided(e, variables) for e in lowered)
        for name, names in signature.arguments:
            if name in variables.arguments:
                if len(names) != len(variables.arguments[name]):
                    raise WeakformError(f"{name} has {len(names)} argument(s) in the problem.")
                variables.arguments[name] = names
        second = {choice.unknown.rate_of or "" for choice in signature.unknowns} - {""}
        if variables.complex or second:
            halves = {
                name: parts for name, parts in signature.halves if name in variables.arguments
            }
            form = RealForm(variables, second, variables.arguments.keys() - halves, halves)
            real, imaginary = zip(*(_parts(form, entry) for entry in entries))
            variables, entries = form.new, real + imaginary * any(part != 0 for part in imaginary)
        vectors = {c.unknown.name: signature.elements[c.first] for c in signature.unknowns}
        if any(element.value_shape for element in vectors.values()):
            pack = Packing(variables, vectors)
            variables, entries = pack.new, tuple(map(pack, entries))
        _check_orders(entries, variables, signature.elements)
    copies = len(entries) // len(written)
    return Reading(
        variables, written * copies, entries, tuple(n for n in shape if n > 1), copies > 1
    )


def _parts(form: RealForm, e: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    real, imaginary = form.parts(e)
    return real, sp.S.Zero if identical(imaginary, sp.S.Zero) else imaginary


def _variables(written: tuple[sp.Expr, ...], signature: _Signature) -> Variables:
    """A solution knows only names, so the symbols are taken from the expression."""
    found = list(nodes(*written))
    domains = [node.key[1] for node in found if isinstance(node, Measure)]
    applied = {node.name: node for node in found[::-1] if isinstance(node, AppliedUndef)}
    plain = (node for node in found if node.is_Symbol and not isinstance(node, Marker))
    known = Variables([sp.Dummy()])
    for symbol in (*(x for domain in domains for x in domain), *plain):
        known.claim(symbol.name, symbol)
    symbols = known.originals
    declared = [choice for choice in signature.unknowns if not choice.unknown.rate_of]
    fields = (name for c in declared if not c.unknown.uniform for name in c.unknown.scalars)
    met = [applied[name].args for name in fields if name in applied]
    names = _coordinates(signature.coordinates, [*met, *domains])
    coordinates = [symbols.get(name, sp.Symbol(name)) for name in names]
    time = signature.time and symbols.get(signature.time, sp.Symbol(signature.time))
    arguments = [*coordinates, time] if time else coordinates

    def function(name: str, uniform: bool) -> sp.Expr:
        if uniform:
            return applied.get(name, symbols.get(name, sp.Symbol(name)))
        own = sp.Function(name)(*arguments)
        given = applied.get(name, own)
        if [x for x in given.args if x != time] != coordinates or len(given.args) != len(arguments):
            raise WeakformError(
                f"{given} is not this solution's unknown, {own}. It may belong to another "
                "problem. For a value at a point or a time, call solution(x) or solution.at(t)."
            )
        return given

    unknowns = [
        Unknown(
            u.name,
            tuple(function(name, u.uniform) for name in u.scalars),
            bool(u.components or u.entries),
            u.uniform,
            imaginary is not None,
        )
        for u, _, imaginary, _ in declared
    ]
    is_complex = any(u.complex for u in unknowns) or is_complex_value(written)
    is_complex |= any(name in applied for name, _ in signature.halves)
    return Variables(coordinates, time or None, unknowns, complex=is_complex)


def _coordinates(known: Names, hints: list[tuple[sp.Basic, ...]]) -> list[str]:
    """A saved field may not know them."""
    fitting = (h for h in hints if len(h) == len(known) and all(x.is_Symbol for x in h))
    usual = [x.name for x in next(fitting, ())] or DEFAULT_COORDINATES
    return [name or default for name, default in zip(known, usual)]


def _check_orders(
    entries: tuple[sp.Expr, ...], variables: Variables, elements: tuple[Element, ...]
) -> None:
    for jet in jets(*entries):
        order, degree = jet.slot.order, elements[jet.slot.component].polynomial_degree
        if jet.slot.rate > 1 or order > 2:
            raise WeakformError(
                f"{variables.restore(jet)} is of too high an order. Derivatives go up to the "
                "second in space, and the first in time."
            )
        if order > degree:
            raise WeakformError(
                f"{variables.restore(jet)} is taken inside each cell, where elements of degree "
                f"{degree} do not have it. Solve with degree {order} or more."
            )
