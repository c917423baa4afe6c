"""The mathematical functions that generated code can call, and how each language spells them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp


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
    "polygamma": "polygamma({}, {})",
    "loggamma": "gammaln({})",
    "erfi": "erfi({})",
    "erfinv": "erfinv({})",
    "erfcinv": "erfcinv({})",
    "Ei": "expi({})",
    "Si": "sici({})[0]",
    "Ci": "sici({})[1]",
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
    "atan2": Spelling("np.arctan2({}, {})", "v_atan2({}, {})"),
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
    "where": Spelling("np.where({}, {}, {})", "v_where({}, {}, {})"),
}


def _lambert(x: sp.Expr, *branch: sp.Expr) -> sp.Expr:
    """The square root makes the value NaN where the function is not real."""
    root = sp.sqrt(sp.Min(x + sp.exp(-1), 0))
    return sp.Function("LambertW" * len(branch) + "lambert")(x) + root


REWRITTEN: dict[str, Callable[..., sp.Expr]] = {
    "sec": lambda x: 1 / sp.cos(x),
    "csc": lambda x: 1 / sp.sin(x),
    "cot": lambda x: sp.cos(x) / sp.sin(x),
    "sech": lambda x: 1 / sp.cosh(x),
    "csch": lambda x: 1 / sp.sinh(x),
    "coth": lambda x: 1 / sp.tanh(x),
    "acot": lambda x: sp.atan(1 / x),
    "asec": lambda x: sp.acos(1 / x),
    "acsc": lambda x: sp.asin(1 / x),
    "acoth": lambda x: sp.atanh(1 / x),
    "sinc": lambda x: sp.Piecewise((1, sp.Eq(x, 0)), (sp.sin(x) / x, True)),
    "factorial": lambda x: sp.gamma(x + 1),
    "frac": lambda x: x - sp.floor(x),
    "LambertW": _lambert,
    "ITE": lambda a, b, c: (a & b) | (~a & c),
    "Xor": lambda *conditions: sp.Xor(*conditions).to_nnf(),
}
