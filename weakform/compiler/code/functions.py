"""The mathematical functions that generated code can call, and how each language spells them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from weakform.errors import WeakformError


class Spelling(NamedTuple):
    numpy: str
    c: str | None = None
    """None where C has no such function; a kernel that needs it then runs in NumPy."""


LIBM = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "floor": "floor",
}
"""Functions of one argument with the same name in SymPy and C, and their names in NumPy."""

_SPECIAL = {
    "besselj": "jv({}, {})",
    "bessely": "yv({}, {})",
    "besseli": "iv({}, {})",
    "besselk": "kv({}, {})",
    "ive": "ive({}, {})",
    "kve": "kve({}, {})",
    "beta": "beta({}, {})",
    "psi": "polygamma({}, {})",
    "loggamma": "loggamma({})",
    "erfi": "erfi({})",
    "erfinv": "erfinv({})",
    "erfcinv": "erfcinv({})",
    "Ei": "expi({})",
    "Si": "sici({})[0]",
    "cosine_integral": "sici({})[1]",
    "airyai": "airy({})[0]",
    "airyaiprime": "airy({})[1]",
    "airybi": "airy({})[2]",
    "airybiprime": "airy({})[3]",
    "fresnels": "fresnel({})[0]",
    "fresnelc": "fresnel({})[1]",
    "elliptic_k": "ellipk({})",
    "elliptic_e": "ellipe({})",
    "lambert": "lambertw({}).real",
}

FUNCTIONS = {
    **{name: Spelling(f"np.{numpy}({{}})", f"v_{name}({{}})") for name, numpy in LIBM.items()},
    **{name: Spelling(f"special.{call}") for name, call in _SPECIAL.items()},
    "sqrt": Spelling("np.sqrt({})", "v_sqrt({})"),
    "pow": Spelling("np.power({}, {})", "v_pow({}, {})"),
    # Adding zero turns -0.0, whose angle is -π, into the zero that mathematics has.
    "atan2": Spelling("np.arctan2({} + 0.0, {})", "v_atan2({} + 0.0, {})"),
    "ceiling": Spelling("np.ceil({})", "v_ceil({})"),
    "erf": Spelling("special.erf({})", "v_erf({})"),
    "erfc": Spelling("special.erfc({})", "v_erfc({})"),
    "gamma": Spelling("special.gamma({})", "v_tgamma({})"),
    "Abs": Spelling("np.abs({})", "v_abs({})"),
    "sign": Spelling("np.sign({})", "v_sign({})"),
    "Heaviside": Spelling("np.heaviside({}, {})", "v_heaviside({}, {})"),
    "Mod": Spelling("np.mod({}, {})", "v_mod({}, {})"),
    "Max": Spelling("np.maximum({}, {})", "v_max({}, {})"),
    "Min": Spelling("np.minimum({}, {})", "v_min({}, {})"),
    "less": Spelling("np.less({}, {})", "v_less({}, {})"),
    "at_most": Spelling("np.less_equal({}, {})", "v_at_most({}, {})"),
    "equal": Spelling("np.equal({}, {})", "v_equal({}, {})"),
    "unequal": Spelling("np.not_equal({}, {})", "v_unequal({}, {})"),
    "And": Spelling("np.logical_and({}, {})", "v_min({}, {})"),
    "Or": Spelling("np.logical_or({}, {})", "v_max({}, {})"),
    "Not": Spelling("np.logical_not({})", "v_not({})"),
    # Each is called with a real number, or with the NaN that stands for a complex one.
    "re": Spelling("np.positive({})", "({})"),
    "conjugate": Spelling("np.positive({})", "({})"),
    "im": Spelling("np.multiply(0.0, {})", "(0.0 * ({}))"),
    "where": Spelling("np.where({}, {}, {})", "v_where({}, {}, {})"),
}


def _real_above(bound: sp.Expr | int, name: str) -> Callable[..., sp.Expr]:
    """For a function of which SciPy gives the real part. The root is NaN where there is more."""
    return lambda x, *more: sp.Function(name)(x, *more) + sp.sqrt(sp.Min(x - bound, 0))


def _polygamma(order: sp.Expr, x: sp.Expr) -> sp.Expr:
    if not (order.is_Integer and order >= 0):
        raise WeakformError(f"polygamma takes a whole number as its order, not {order}.")
    return sp.Function("psi")(order, x)


REWRITTEN: dict[str, Callable[..., sp.Expr]] = {
    "sec": lambda x: 1 / sp.cos(x),
    "csc": lambda x: 1 / sp.sin(x),
    "cot": lambda x: sp.cos(x) / sp.sin(x),
    "sech": lambda x: 1 / sp.cosh(x),
    "csch": lambda x: 1 / sp.sinh(x),
    "coth": lambda x: 1 / sp.tanh(x),
    "acot": lambda x: sp.Piecewise((sp.pi / 2, sp.Eq(x, 0)), (sp.atan(1 / x), True)),
    "asec": lambda x: sp.acos(1 / x),
    "acsc": lambda x: sp.asin(1 / x),
    "acoth": lambda x: sp.atanh(1 / x),
    "asech": lambda x: sp.acosh(1 / x),
    "acsch": lambda x: sp.asinh(1 / x),
    "sinc": lambda x: sp.Piecewise((1, sp.Eq(x, 0)), (sp.sin(x) / x, True)),
    "factorial": lambda x: sp.gamma(x + 1),
    "frac": lambda x: x - sp.floor(x),
    "LambertW": _real_above(-sp.exp(-1), "lambert"),
    "Ci": _real_above(0, "cosine_integral"),
    "polygamma": _polygamma,
    "arg": lambda x: sp.pi * sp.Heaviside(-x, 0),
    "ITE": lambda a, b, c: (a & b) | (~a & c),
    "Xor": lambda *conditions: sp.Xor(*conditions).to_nnf(),
}
