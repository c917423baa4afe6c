"""Weak forms as text and as LaTeX."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import sympy as sp
from sympy.printing.latex import LatexPrinter

from weakform.elements.domains import IntegrationDomain, Point
from weakform.symbolic.atoms import Jet, Marker
from weakform.symbolic.calculus import at_zero, derivative, jets
from weakform.symbolic.model import Integral
from weakform.symbolic.sides import sided
from weakform.symbolic.variables import Variables
from weakform.text import latex_name, latex_text


class _Label(Marker):
    """A piece of notation; the key holds its LaTeX."""

    def _latex(self, printer: LatexPrinter) -> str:
        return self.key[0]


class _Latex(LatexPrinter):
    _within_integral = False

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return latex_name(symbol.name)

    def _print_AppliedUndef(self, function: sp.Function, exp: str | None = None) -> str:
        name = latex_name(function.name) + (f"^{{{exp}}}" if exp else "")
        if self._within_integral:
            return rf"{name}\left({', '.join(map(self._print, function.args))}\right)"
        return name

    def _print_Integral(self, integral: sp.Integral) -> str:
        self._within_integral = True
        try:
            return str(super()._print_Integral(integral))
        finally:
            self._within_integral = False


def latex(expression: sp.Expr) -> str:
    """LaTeX in which every name is harmless."""
    return _Latex().doprint(expression)


def text(expression: sp.Expr) -> str:
    return sp.sstr(expression, full_prec=False)


def is_short(expression: sp.Basic, most: int = 300) -> bool:
    """Whether the expression is worth printing in full."""
    return next(itertools.islice(sp.preorder_traversal(expression), most, None), None) is None


def brief(expression: sp.Expr) -> str:
    return text(expression) if is_short(expression, 60) else f"{type(expression).__name__}(...)"


def _products(integrand: sp.Expr, variables: Variables) -> list[tuple[sp.Expr, sp.Expr]]:
    """The integrand as pairs of a coefficient and what it multiplies, gradients folded."""
    tests = jets(integrand, test=True)
    products: dict[tuple[Jet, ...], sp.Expr] = {} if tests else {(): integrand}
    for test in tests:
        factor = derivative(integrand, test)
        slopes = {trial: derivative(factor, trial) for trial in jets(factor)}
        if not any(jets(slope) for slope in slopes.values()):
            products |= {(trial, test): slope for trial, slope in slopes.items() if slope != 0}
            factor = at_zero(factor, slopes)
        products[test,] = factor
    folded = []
    for pair in list(products):
        if pair in products and len(pair) == 2 and pair[0].slot.axes == pair[1].slot.axes == (0,):
            gradients = (variables.gradient(jet.slot.component, jet.slot.test) for jet in pair)
            family = list(zip(*gradients))
            if variables.dim > 1 and all(products.get(p) == products[pair] for p in family):
                names = [jet.key[1] for jet in pair]
                nablas = r" \cdot ".join(rf"\nabla {latex_name(name)}" for name in names)
                folded.append((products[pair], _Label("∇{}·∇{}".format(*names), nablas)))
                products = {p: c for p, c in products.items() if p not in family}
    return [*folded, *((c, sp.Mul(*pair)) for pair, c in products.items() if c != 0)]


def integrand_text(integrand: sp.Expr, variables: Variables, as_latex: bool = False) -> str:
    show, times = (latex, r"\, ") if as_latex else (text, "*")
    opening, closing = (r"\left(", r"\right)") if as_latex else ("(", ")")
    result = ""
    for coefficient, product in _products(integrand, variables):
        negative = coefficient.could_extract_minus_sign()
        coefficient = -coefficient if negative else coefficient
        factors = [show(part) for part in (coefficient, product) if part != 1] or ["1"]
        if coefficient.is_Add and (product != 1 or negative):
            factors[0] = opening + factors[0] + closing
        result += (" - " if negative else " + ") + times.join(factors)
    return "-" + result[3:] if result.startswith(" - ") else result[3:] or "0"


def integral_text(body: str, domain: IntegrationDomain, bare: bool = False) -> str:
    """If `bare`, only a sum gets parentheses."""
    outermost = body
    while (shorter := re.sub(r"\([^()]*\)", "", outermost)) != outermost:
        outermost = shorter
    if isinstance(domain, Point):
        return f"({body}) {domain}" if domain.place else f"({body})"
    plain = bare and " + " not in outermost and " - " not in outermost
    return f"∫ {body} {domain}" if plain else f"∫ ({body}) {domain}"


def as_folded(integral: Integral, variables: Variables) -> sp.Expr | None:
    """The integrand with its jumps and averages, unless it has been changed since."""
    folded = integral.folded
    current = folded is not None and sided(folded, variables) == integral.integrand
    return folded if current else None


def integrals_text(
    integrals: Sequence[Integral], variables: Variables, as_latex: bool, bare: bool = False
) -> str:
    pieces = []
    for integral in integrals:
        body = integrand_text(integral.integrand, variables, as_latex)
        if (folded := as_folded(integral, variables)) is not None:
            body = latex(folded) if as_latex else text(folded)
        parts = ", ".join(map(str, integral.parts))
        if as_latex and isinstance(point := integral.domain, Point):
            where = ", ".join(latex(entry) for entry in point.place)
            pieces.append(rf"\left({body}\right)" + rf"\Big|_{{({where})}}" * bool(where))
        elif as_latex:
            whole = r"\Omega" if not integral.domain.on_facets else r"\partial\Omega"
            whole = r"\text{inner facets}" if integral.domain.sides > 1 else whole
            where = rf"\text{{{latex_text(parts)}}}" if parts else whole
            pieces.append(rf"\int_{{{where}}} \left({body}\right) \, {integral.domain.measure}")
        else:
            pieces.append(integral_text(body, integral.domain, bare))
    return " + ".join(pieces) or "0"
