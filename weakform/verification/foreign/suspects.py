"""The terms of a problem that a program may have dropped or scaled, each with a factor to try."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from weakform.compiler.code.names import unused
from weakform.elements.domains import Cells, Facets
from weakform.errors import WeakformError
from weakform.mesh.parts import Name
from weakform.symbolic.atoms import EXPLICIT, Slot
from weakform.symbolic.boundary import normal_flux
from weakform.symbolic.calculus import derivative, jets, substitute
from weakform.symbolic.heading import typed_text
from weakform.symbolic.methods.statement import Statement
from weakform.symbolic.model import Condition, Equation, Integral, Model
from weakform.symbolic.printing import brief
from weakform.symbolic.strong import split_equation
from weakform.symbolic.weak import by_parts, merged, strong_residual
from weakform.verification.loads import Exact
from weakform.verification.terms import is_nonlinear, terms_of

_MOST_TERMS = 24


class Suspect(NamedTuple):
    where: str
    what: str
    factor: str
    """The name of the parameter that scales it."""


class LineUp:
    """The manufactured model, with a parameter in front of each term. All are 1 if it is sound."""

    def __init__(
        self, statement: Statement, made: Model, exact: Exact, names: Sequence[Name]
    ) -> None:
        self.statement, self.plain, self.exact, self.names = (
            statement,
            statement.model,
            exact,
            names,
        )
        self.variables = made.variables.copy()
        self.suspects: list[Suspect] = []
        added: list[Integral] = []
        terms = {piece: (where, what) for where, what, piece in reversed([*self._terms()])}
        chosen = [*reversed(terms.items())][:_MOST_TERMS]
        for pieces, (where, what) in [*chosen, *((p, (w, t)) for w, t, p in self._data())]:
            factor = self._factor(where, what)
            added += [replace(each, integrand=(factor - 1) * each.integrand) for each in pieces]
        added += self._parameters()
        self.model = replace(
            made,
            variables=self.variables,
            integrals=merged([*made.integrals, *added]),
            conditions=(*self._values(made),),
            initial=(*self._initial(made),),
            defaults={**made.defaults, **{suspect.factor: 1.0 for suspect in self.suspects}},
        )

    def _factor(self, where: str, what: str) -> sp.Symbol:
        name = unused(f"factor{len(self.suspects)}", self.variables.originals)
        self.suspects.append(Suspect(where, what, name))
        return self.variables.lower(sp.Symbol(name))

    def _where(self, parts: Sequence[Name] | None, name: str) -> str:
        place = ", ".join(map(repr, parts or ())) or "the boundary"
        where = "In the equation" if parts is None else f"In the condition on {place}"
        return where + f" for {name}" * (self.variables.size > 1)

    def _terms(self) -> Iterator[tuple[str, str, tuple[Integral, ...]]]:
        """As they were written; then by their kind; then each product by itself."""
        variables, none = self.variables, Equation((sp.S.Zero,) * self.variables.dim, sp.S.Zero)
        for k, residual in enumerate(self.statement.residuals):
            for term in sp.Add.make_args(residual) if not variables.owners[k].vector else ():
                with suppress(WeakformError):
                    equations = [*[none] * k, split_equation(term, variables)]
                    if jets((piece := by_parts(equations, variables)).integrand, test=False):
                        shown = -term if term.could_extract_minus_sign() else term
                        what = typed_text((shown,), variables)  # type: ignore[arg-type]
                        where = self._where(None, variables.functions[False][k].name)
                        yield where, f"the term {what}", (self._expanded(piece),)
        groups: dict[tuple, list[sp.Expr]] = defaultdict(list)
        singles: dict[tuple, list[sp.Expr]] = defaultdict(list)
        for each in (i for i in self.plain.integrals if isinstance(i.domain, Cells | Facets)):
            for test in jets(each.integrand, test=True):
                for product, factor in terms_of(derivative(each.integrand, test)).items():
                    slots = [jet.slot for jet in jets(product)]
                    held = {
                        (variables.owners[s.component].name, len(s.axes), s.rate) for s in slots
                    }
                    row = variables.owners[test.slot.component].name
                    key = (
                        each.domain,
                        row,
                        len(test.slot.axes),
                        frozenset(held),
                        is_nonlinear(product),
                    )
                    groups[key].append(factor * product * test)
                    singles[each.domain, row, test, product].append(factor * product * test)
        for (domain, row, *_), terms in (*groups.items(), *singles.items()):
            piece = self._expanded(Integral(domain, sp.Add(*terms)))
            yield (
                self._where(domain.parts if domain.on_facets else None, row),
                self._named(piece),
                (piece,),
            )

    @staticmethod
    def _expanded(piece: Integral) -> Integral:
        """In one spelling, by which two pieces are seen to be the same."""
        terms = terms_of(substitute(piece.integrand, {EXPLICIT: sp.S.One})).items()
        return replace(piece, integrand=sp.Add(*(sp.expand_mul(f) * p for p, f in terms)))

    def _named(self, piece: Integral) -> str:
        variables = self.variables
        k = jets(piece.integrand, test=True)[0].slot.component
        flux = tuple(derivative(piece.integrand, jet) for jet in variables.gradient(k, True))
        term = strong_residual(
            Equation(flux, derivative(piece.integrand, variables.jet(Slot(True, k)))), variables
        )
        term = -term if term.could_extract_minus_sign() else term
        return f"the {'term' if jets(term) else 'source'} {brief(term)}"

    def _data(self) -> Iterator[tuple[str, str, tuple[Integral, ...]]]:
        """The source and the boundary fluxes: all of each, and what was added to the problem's."""
        variables = self.variables
        for unknown in (each for each in variables.unknowns if not each.uniform):
            own = [k for k, owner in enumerate(variables.owners) if owner is unknown]
            tests = {k: variables.jet(Slot(True, k)) for k in own}
            inside = sp.Add(
                *(strong_residual(self.plain.equations[k], variables) * tests[k] for k in own)
            )
            for what, load in self._loads(inside):
                yield self._where(None, unknown.name), what, (Integral(Cells(), load),)
            everywhere = []
            for name in self.names:
                here = (c for c in self.plain.conditions if name in c.parts or not c.parts)
                held = {c.component for c in here if c.value is not None}
                terms = sp.Add(
                    *(
                        i.integrand
                        for i in self.plain.integrals
                        if i.domain.measure == "ds" and (name in i.parts or not i.parts)
                    )
                )
                fluxes = (
                    (normal_flux(self.plain.equations[k], variables) + derivative(terms, v)) * v
                    for k, v in tests.items()
                    if k not in held
                )
                for j, (what, load) in enumerate(self._loads(sp.Add(*fluxes))):
                    piece = Integral(Facets((name,)), load, one_sided=True)
                    everywhere += [piece] * (j == 0)
                    yield self._where((name,), unknown.name), what, (piece,)
            if len(everywhere) > 1:
                yield self._where((), unknown.name), "the source", (*everywhere,)

    def _loads(self, residual: sp.Expr) -> Iterator[tuple[str, sp.Expr]]:
        own = sp.Add(*(f * p for p, f in terms_of(residual).items() if not jets(p, test=False)))
        if residual != 0:
            yield "the source", self.exact(own - residual)
        if own != 0:
            yield "the manufactured source", -self.exact(residual)

    def _parameters(self) -> list[Integral]:
        """A constant that has another value in the program."""
        added = []
        for parameter in self.plain.variables.parameters:
            own = [i for i in self.plain.integrals if i.integrand.has(parameter)]
            if sum(len(terms_of(derivative(i.integrand, parameter))) for i in own) > 1:
                factor = self._factor("Among the parameters", parameter.name)
                for each in own:
                    scaled = substitute(each.integrand, {parameter: factor * parameter})
                    added.append(replace(each, integrand=scaled - each.integrand))
        return added

    def _values(self, made: Model) -> Iterator[Condition]:
        factors: dict[tuple, sp.Symbol] = {}
        for c in made.conditions:
            owner = self.variables.owners[c.component].name
            if c.value is None:
                yield c
                continue
            parts = c.parts or self.names
            for key in dict.fromkeys([c.parts, *((name,) for name in parts)]):
                if (owner, key) not in factors:
                    place = ", ".join(map(repr, key)) or "the boundary"
                    factors[owner, key] = self._factor(f"On {place}", f"the value of {owner}")
                value = (
                    c.value
                    * factors[owner, key]
                    * (factors[owner, c.parts] if key != c.parts else 1)
                )
                yield replace(c, parts=key, value=value)

    def _initial(self, made: Model) -> Iterator[sp.Expr | None]:
        for function, value in zip(self.variables.functions[False], made.initial):
            what = f"the initial value of {function.name}"
            yield value if value is None else self._factor("At the start", what) * value
