"""The divisors that hold the unknown, and at whose zeros a term has a pole."""

from __future__ import annotations

from contextlib import suppress

import sympy as sp

from weakform.compiler.code.formulas import Formulas
from weakform.elements.domains import Cells
from weakform.modules.findings import Quantity
from weakform.symbolic.atoms import Coefficient, Normal
from weakform.symbolic.calculus import STEPS, jets, nodes, substitute
from weakform.symbolic.model import Model
from weakform.symbolic.printing import brief, is_short

_DIGITS = 40
_DISTANCES = (1e-3, 1e-5, 1e-7)
"""From a zero, relative to it. Closer still, rounded constants would make 0 / 0 a pole."""
_STARTS = (0.7, -0.7, 4, -4, 40, -40)
_ORIGIN = 1e-20
"""A root below this is zero, as far as it was computed."""
_LONGEST = 200
"""The nodes of a divisor whose zero is sought."""
_OPAQUE = (Coefficient, sp.Piecewise, sp.Max, sp.Min, sp.Mod, sp.Abs, *STEPS)
"""These have no complex values, and may keep a divisor from its zero."""


def divisors(model: Model, formulas: Formulas) -> tuple[Quantity, ...]:
    found: dict[sp.Expr, None] = {}
    for integral in model.integrals if model.equations else ():
        if integral.domain == Cells():
            for divisor in _candidates(integral.integrand):
                if divisor not in found and _is_pole(integral.integrand, divisor):
                    found[divisor] = None
    return tuple(
        Quantity(brief(e), formulas.add("divisor", f"{brief(e)} keeps its sign.", [e]))
        for e in found
    )


def _candidates(integrand: sp.Expr) -> list[sp.Expr]:
    """Beyond the zero of a root there are no values, so no solver goes there."""
    bases = [
        sp.cos(node.args[0]) if isinstance(node, sp.tan) else node.base
        for node in nodes(integrand)
        if isinstance(node, sp.tan)
        or (node.is_Pow and node.exp.is_Number and node.exp < 0 and not float(node.exp) % 1)
    ]
    return [
        e
        for e in dict.fromkeys(bases)
        if (held := jets(e))
        and not any(jet.slot.test or jet.slot.rate for jet in held)
        and not any(isinstance(node, Normal) for node in nodes(e))
        and is_short(e, _LONGEST)
        and not e.is_nonnegative
    ]


def _is_pole(integrand: sp.Expr, divisor: sp.Expr) -> bool:
    """Whether the integrand grows without bound near a zero, which u / (exp(u) - 1) does not.

    All else takes values with no special property, so the zero of a polynomial may be complex.
    """
    unknown = jets(divisor)[0]
    others = (n for n in nodes(integrand) if n.is_Symbol or isinstance(n, _OPAQUE))
    generic = {n: sp.Float(7, _DIGITS) / (11 + 2 * k) for k, n in enumerate(others)}
    z = sp.Dummy()

    def grows(whole: sp.Expr, root: sp.Expr, side: int) -> bool:
        unit = side * (abs(root) if abs(root) > _ORIGIN else 1)
        far, near, nearer = (
            substitute(whole, {z: root + unit * sp.Float(d, _DIGITS)}).evalf(_DIGITS)
            for d in _DISTANCES
        )
        return bool(abs(nearer - near) > abs(near - far))

    for start in (*_STARTS, *[1 + sp.I / 3] * bool(divisor.is_polynomial(unknown))):
        with suppress(ArithmeticError, NameError, TypeError, ValueError):
            whole, along_z = (substitute(e, {**generic, unknown: z}) for e in (integrand, divisor))
            if not along_z.has(z):
                return False
            root = sp.nsolve(along_z, z, start, prec=_DIGITS, maxsteps=100)
            # exp(-1 / u) grows on one side only.
            return grows(whole, root, 1) or grows(whole, root, -1)
    return False
