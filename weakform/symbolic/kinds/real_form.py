"""Any problem as a real one of first order in time, which is all that kernels know.

A complex unknown becomes its real and its imaginary part. One of second order in time is joined by
its rate. The components are: those declared, then the rates, then the imaginary parts of both.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

import sympy as sp

from weakform.complex_values import parts_of
from weakform.errors import WeakformError
from weakform.symbolic.atoms import Coefficient, Convolution, Image, Jet, RealCoefficient, Slot
from weakform.symbolic.calculus import derivative, jets, nodes, substitute
from weakform.symbolic.identity import identical
from weakform.symbolic.intake import Unknown
from weakform.symbolic.kinds.parts import Pair, Splitter, must_be_real
from weakform.symbolic.kinds.totals import with_reactions
from weakform.symbolic.model import Condition, Equation, Integral, Model, Tie
from weakform.symbolic.smoothness import jump
from weakform.symbolic.variables import Variables, real
from weakform.symbolic.weak import merged

_SUFFIXES = ("_real", "_imag")
Key = tuple[int, bool, bool]
"""A declared component, whether its rate is meant, and whether its imaginary part is."""


class RealForm:
    """`second` names the unknowns of second order; `kept`, coefficients that stay real; and
    `halves`, for the others, what their parts are called if that is settled.
    """

    def __init__(
        self,
        old: Variables,
        second: Container[str],
        kept: Container[str] = (),
        halves: dict[str, tuple[str, str]] | None = None,
    ) -> None:
        self.old, self.kept, self.halves = old, kept, dict(halves or {})
        self._taken = {*old.originals, *(f.name for f in old.functions[True])}
        coordinates, time = old.domain.coordinates, old.time and old.originals[old.time.name]
        self.numbers: dict[Key, int] = {}
        unknowns, tests = [], []
        for imaginary, rate in ((False, False), (False, True), (True, False), (True, True)):
            for k, unknown in enumerate(old.unknowns or old.tests):
                if (unknown.complex or not imaginary) and (unknown.name in second or not rate):
                    unknowns.append(self._derived(unknown, rate, imaginary, time))
                    tests += [
                        self._derived(v, rate, imaginary, None, unknown)
                        for v in old.tests[k : k + 1]
                    ]
                    for component, owner in enumerate(old.owners):
                        if owner is unknown:
                            self.numbers[component, rate, imaginary] = len(self.numbers)
        self.new = Variables(coordinates, time, unknowns if old.unknowns else (), tests)
        declared = {f.name for functions in old.functions.values() for f in functions}
        self.new.originals |= {n: o for n, o in old.originals.items() if n not in declared}
        self.new.arguments = dict(old.arguments)
        for name in (name for name in old.arguments if old.complex and name not in kept):
            self._halve(name)
        self.parts = Splitter(self._leaf, self._nonnegative)

    def _fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        return name

    def _derived(
        self, given: Unknown, rate: bool, imaginary: bool, time: object, of: Unknown | None = None
    ) -> Unknown:
        """For a test function, `of` is its unknown."""
        split, clock = (of or given).complex, f"_{self.old.time}"

        def name(stem: str, rate: bool = rate, part: bool = split) -> str:
            suffix = clock * rate + _SUFFIXES[imaginary] * part
            return self._fresh(stem + suffix) if suffix else stem

        arguments = [*self.old.domain.coordinates, *([time] if time else [])]
        functions = tuple(sp.Function(name(f.name))(*arguments) for f in given.functions)
        whole = tuple(name(each.name, part=False) for each in (given, *given.functions))
        return Unknown(
            name(given.name),
            functions,
            given.vector,
            given.uniform,
            declared=(of or given).name,
            rate_of=name(given.name, False) if rate else None,
            part_of=whole[: 1 + len(functions) * given.vector] if split else (),
            imaginary=imaginary,
        )

    def _halve(self, name: str) -> None:
        new, names = self.new, tuple(self._fresh(name + suffix) for suffix in _SUFFIXES)
        names = self.halves.setdefault(name, (names[0], names[1]))
        arguments = new.arguments.pop(name)
        del new.originals[name]
        for imaginary, each in enumerate(names):
            new.originals[each], new.arguments[each] = sp.Function(each), arguments
            new.part_of[each] = name, bool(imaginary)

    def _nonnegative(self, base: sp.Expr) -> object:
        """By the assumptions of the user's own symbols."""
        known = {real(s): s for s in self.old.originals.values() if isinstance(s, sp.Symbol)}
        signed = {low: high for low, high in known.items() if high.is_nonnegative}
        return not self.old.complex or substitute(base, signed).is_nonnegative

    def components(self, k: int, rate: bool = False) -> list[int]:
        """The one, or the two, that stand for a declared component or for its rate."""
        return [
            self.numbers[key] for key in ((k, rate, False), (k, rate, True)) if key in self.numbers
        ]

    def _leaf(self, e: sp.Expr) -> Pair | None:
        found: list[sp.Expr]
        if isinstance(e, Jet):
            slot = e.slot
            rate = bool(slot.rate and self.components(slot.component, True))
            slots = (
                replace(slot, component=k, rate=slot.rate - rate)
                for k in self.components(slot.component, rate)
            )
            # The real part of a form with the conjugate test function holds both its equations.
            signs = (1, -1 if slot.test else 1)
            found = [sign * self.new.jet(each) for sign, each in zip(signs, slots)]
        elif isinstance(e, Image):
            found = [Image(e.name, k, e.key[1]) for k in self.components(e.key[0])]
        elif isinstance(e, Convolution):
            found = [e]
        elif isinstance(e, Coefficient):
            given = [self.parts.real(argument, e) for argument in e.arguments]
            names = self.halves.get(e.label, [e.label])
            found = [RealCoefficient.of(name, given, e.axes, e.side) for name in names]
        else:
            return None
        return found[0], found[1] if len(found) > 1 else sp.S.Zero

    def of_component(self, e: sp.Expr, k: int, what: str) -> Sequence[sp.Expr]:
        """One part to each component that stands for k."""
        parts, count = self.parts(e), len(self.components(k))
        if count == 1 and not identical(parts[1], sp.S.Zero):
            name = self.old.functions[False][k].name
            raise WeakformError(f"{name} is declared real, but {what} is complex.")
        return parts[:count]

    def spread(self, values: Sequence[sp.Expr | None], rate: bool = False) -> dict[int, sp.Expr]:
        """By the new components, from one value to each declared one."""
        return {
            number: part
            for k, value in enumerate(values)
            if value is not None
            for number, part in zip(
                self.components(k, rate), self.of_component(value, k, str(value))
            )
        }


def second_order(model: Model) -> set[str]:
    found = jets(*(integral.integrand for integral in model.integrals))
    return {model.variables.owners[jet.slot.component].name for jet in found if jet.slot.rate > 1}


def in_real_form(model: Model) -> Model:
    """The model itself, if it is such a one."""
    old, second = model.variables, second_order(model)
    model = with_reactions(model) if model.ties else model
    if not old.complex and not second:
        return model
    form = RealForm(old, second, _real_coefficients(model))
    new, size = form.new, form.new.size

    def integrals(given: Sequence[Integral]) -> tuple[Integral, ...]:
        return merged(
            replace(each, integrand=_tested(form, each.integrand), folded=None) for each in given
        )

    for (e, in_time), advice in old.continuous.items():
        new.continuous |= {(part, in_time): advice for part in form.parts(e) if part != 0}
    new.outside = {part: None for e in old.outside for part in form.parts(e) if part != 0}
    rates = [
        sp.S.Zero if rate is None else rate for rate in model.initial_rate or [None] * old.size
    ]
    initial = form.spread(model.initial) | form.spread(rates, True)
    return replace(
        model,
        variables=new,
        equations=_equations(form, model),
        integrals=integrals(model.integrals),
        reactions=integrals(model.reactions),
        conditions=tuple(_conditions(form, model)),
        ties=tuple(_ties(form, model)),
        initial=tuple(initial.get(k) for k in range(size)),
        initial_rate=(),
        lower=(None,) * size,
        upper=(None,) * size,
        defaults=halved(model.defaults, new),
        ambiguities=tuple(
            replace(each, weight=sp.Add(*map(sp.Abs, form.parts(each.weight))))
            for each in model.ambiguities
        ),
        typed=None,
    )


def form_parts(model: Model) -> list[Model]:
    """A real form itself; the real and the imaginary part of a complex one."""
    if not model.variables.complex:
        return [model]
    form = RealForm(model.variables, (), _real_coefficients(model))
    pairs = [(each, form.parts(each.integrand)) for each in model.integrals]
    return [
        Model(
            form.new,
            (),
            merged(replace(each, integrand=parts[k], folded=None) for each, parts in pairs),
        )
        for k in (0, 1)
    ]


def halved(values: dict[str, object], variables: Variables) -> dict[str, object]:
    """With the value of each complex coefficient in its two parts."""
    wholes = {whole for whole, _ in variables.part_of.values()}
    return {name: value for name, value in values.items() if name not in wholes} | {
        name: parts_of(values[whole])[imaginary]
        for name, (whole, imaginary) in variables.part_of.items()
        if whole in values
    }


def _real_coefficients(model: Model) -> set[str]:
    places = [e for each in model.integrals for e in getattr(each.domain, "place", ())]
    everywhere = model.expressions
    found = (node for node in nodes(*everywhere) if isinstance(node, RealCoefficient))
    placing = (node for node in nodes(*places) if isinstance(node, Coefficient))
    return must_be_real(*everywhere) | {node.label for node in (*found, *placing)}


def _tested(form: RealForm, integrand: sp.Expr) -> sp.Expr:
    terms = []
    for test in jets(integrand, test=True):
        k = test.slot.component
        parts = form.of_component(derivative(integrand, test), k, "its equation")
        terms += [
            part * form.new.jet(replace(test.slot, component=n))
            for n, part in zip(form.components(k), parts)
        ]
    return sp.Add(*terms)


def _equations(form: RealForm, model: Model) -> tuple[Equation, ...]:
    """That of a rate says that it is one. It holds at each node, and has no integral."""
    new, found = form.new, {}
    for k, equation in enumerate(model.equations):
        rest, *flux = map(form.parts, (equation.rest, *equation.flux))
        for part, number in enumerate(form.components(k)):
            moment = tuple(form.parts(entry)[part] for entry in equation.moment)
            found[number] = Equation(tuple(entry[part] for entry in flux), rest[part], moment)
        for number, rate in zip(form.components(k), form.components(k, True)):
            link = new.jet(Slot(False, number, rate=1)) - new.jet(Slot(False, rate))
            found[rate] = Equation((sp.S.Zero,) * new.dim, link)
    return tuple(found[k] for k in range(new.size))


def _rate_of(value: sp.Expr, text: str, model: Model) -> sp.Expr:
    time, found = model.variables.time, jets(*(each.integrand for each in model.integrals))
    if any(jet.slot.rate and jet.slot.axes for jet in found) and jump(value, [time]) is not None:
        raise WeakformError(
            f"The condition {text} jumps in time, and the equations hold the gradient of a rate, "
            "which is then infinite. Make the jump a short ramp."
        )
    return derivative(value, time)


def _conditions(form: RealForm, model: Model) -> Iterator[Condition]:
    for condition in model.conditions:
        k, value = condition.component, condition.value
        if value is None:
            yield from (replace(condition, component=number) for number in form.components(k))
            continue
        parts = form.of_component(value, k, condition.text)
        for number, part in zip(form.components(k), parts):
            yield replace(condition, component=number, value=part)
        for number, part in zip(form.components(k, True), parts):
            yield replace(condition, component=number, value=_rate_of(part, condition.text, model))


def _ties(form: RealForm, model: Model) -> Iterator[Tie]:
    rates = {
        number: form.numbers[k, True, imaginary]
        for (k, rate, imaginary), number in form.numbers.items()
        if not rate and (k, True, imaginary) in form.numbers
    }
    for tie in model.ties:
        for part in (part for part in form.parts(tie.residual) if part != 0):
            yield (own := replace(tie, residual=part))
            components = own.components
            if not any(k in rates for k in components):
                continue
            if not all(k in rates for k in components):
                raise WeakformError(
                    f"The condition {tie.text} ties an unknown of second order in time to one "
                    "that is not, which is not supported. Write the first as a system of first "
                    "order, with its rate as another unknown."
                )
            moving = [
                Image(v.name, rates[k], v.key[1])
                if isinstance(v, Image)
                else form.new.jet(Slot(False, rates[k]))
                for v, k in zip(own.values, components)
            ]
            terms = (derivative(part, value) * rate for value, rate in zip(own.values, moving))
            yield replace(tie, residual=sp.Add(*terms, _rate_of(own.offset, tie.text, model)))
