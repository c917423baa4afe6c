"""Expressions as MathML, which browsers draw by themselves. Every name is escaped."""

from __future__ import annotations

import html
import unicodedata

import sympy as sp
from sympy.core.function import AppliedUndef

from weakform.symbolic.atoms import Div
from weakform.symbolic.printing import is_short, text

_LONGEST = 900


def mathml(e: sp.Basic | list) -> str:
    """In pieces, between which a line may break."""
    if isinstance(e, list | sp.MatrixBase):
        return "<br>".join(map(mathml, e))
    if not is_short(e := sp.S(e), _LONGEST):
        return "(a long expression)"
    return " ".join(f'<math displaystyle="true">{piece}</math>' for piece in _terms(e))


def _token(tag: str, content: object) -> str:
    return f"<{tag}>{html.escape(str(content))}</{tag}>"


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def _fenced(*parts: str) -> str:
    return _row("<mo>(</mo>", "<mo>,</mo>".join(parts), "<mo>)</mo>")


def _name(name: str) -> str:
    stem, _, index = name.partition("_")
    if stem and index.isalnum():
        return f"<msub>{_name(stem)}{_name(index)}</msub>"
    if name.isascii() and name.isalpha() and name[1:].islower():
        case = "CAPITAL" if name[0].isupper() else "SMALL"
        try:
            name = unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('MB', 'M')}")
        except KeyError:
            return _token("mi", name)
    return _token("mi", name)


def _terms(e: sp.Basic) -> list[str]:
    pieces: list[str] = []
    for term in e.as_ordered_terms() if e.is_Add else [e]:
        negative = isinstance(term, sp.Expr) and bool(term.as_coeff_Mul()[0].is_negative)
        form = "infix" if pieces else "prefix"
        sign = f'<mo form="{form}">{"−" if negative else "+"}</mo>' * (negative or bool(pieces))
        pieces.append(sign + _factor(-term if negative else term, grouped=negative))
    return pieces


def _whole(e: sp.Basic) -> str:
    return _row(*_terms(e))


def _factor(e: sp.Basic, grouped: bool = True) -> str:
    if e.is_Add:
        return _fenced(_whole(e)) if grouped else _whole(e)
    if e.is_Mul or (e.is_Rational and not e.is_Integer) or (e.is_Pow and e.exp.is_negative):
        above, below = sp.fraction(e, exact=False)
        if below != 1 and not (above.is_Mul and above == e):
            return f"<mfrac>{_whole(above)}{_whole(below)}</mfrac>"
        if e.is_Mul:
            return _row(
                '<mspace width="0.17em"></mspace>'.join(map(_factor, e.as_ordered_factors()))
            )
    if e.is_Pow or isinstance(e, sp.exp):
        base, power = e.as_base_exp()
        if power == sp.S.Half:
            return f"<msqrt>{_whole(base)}</msqrt>"
        plain = base.is_Symbol or isinstance(base, AppliedUndef) or base in (sp.E, sp.pi)
        return f"<msup>{_whole(base) if plain else _fenced(_whole(base))}{_whole(power)}</msup>"
    return _atom(e)


def _atom(e: sp.Basic) -> str:
    if isinstance(e, sp.Derivative):
        count = e.derivative_count
        sign = "<mo>∂</mo>" if count == 1 else f"<msup><mo>∂</mo>{_token('mn', count)}</msup>"
        below = (_row("<mo>∂</mo>", _whole(x**n)) for x, n in e.variable_count)
        return f"<mfrac>{_row(sign, _factor(e.expr))}{_row(*below)}</mfrac>"
    if isinstance(e, Div):
        return _row("<mo>∇</mo><mo>·</mo>", _fenced(*map(_whole, e.args[0])))
    if isinstance(e, sp.Abs):
        return _row("<mo>|</mo>", _whole(e.args[0]), "<mo>|</mo>")
    if e.is_Symbol or (isinstance(e, AppliedUndef) and all(a.is_Symbol for a in e.args)):
        return _name(e.name)
    if isinstance(e, sp.Function) and all(isinstance(a, sp.Expr) for a in e.args):
        return _row(_name(type(e).__name__), _fenced(*map(_whole, e.args)))
    constants = {sp.pi: "π", sp.E: "e", sp.I: "i"}
    if e in constants:
        return _token("mi", constants[e])
    return _token("mn" if e.is_Number else "mtext", text(e))
