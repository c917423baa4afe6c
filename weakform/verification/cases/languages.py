"""How Python, C, Fortran and Julia spell a straight-line program, with nothing but their core."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from weakform.compiler.code.functions import LIBM
from weakform.compiler.code.names import Names, identifier
from weakform.compiler.code.printers import Op, Operand
from weakform.errors import WeakformError

_INFIX = {"add": ("+", 1), "subtract": ("-", 1), "multiply": ("*", 2), "divide": ("/", 2)}
_ATOM = 3
_COMPARISONS = {"less": "<", "at_most": "<=", "equal": "==", "unequal": "!="}
_COMMON = {
    **{name: f"{name}({{}})" for name in (*LIBM, "sqrt", "erf", "erfc", "gamma")},
    **{"re": "({})", "conjugate": "({})", "Abs": "abs({})", "ceiling": "ceil({})"},
    **{"Max": "max({}, {})", "Min": "min({}, {})", "And": "min({}, {})", "Or": "max({}, {})"},
}


@dataclass(frozen=True)
class Language:
    name: str
    template: str
    spellings: Mapping[str, str]
    """Truth values are the numbers 0 and 1."""
    suffix: str = ""
    """That of a number."""

    def text(self, value: Operand, least: int = 0) -> str:
        text, binding = self._spelt(value)
        return text if binding >= least else f"({text})"

    def _spelt(self, value: Operand) -> tuple[str, int]:
        if isinstance(value, str):
            return value, _ATOM
        if isinstance(value, Fraction) and len(repr(float(value))) > 10:
            return self._spelt(Op("divide", (value.numerator, value.denominator)))
        if not isinstance(value, Op):
            return f"{float(value)!r}{self.suffix}", _ATOM * (value >= 0)
        name, parts = value
        if name in _INFIX and name not in self.spellings:
            sign, binding = _INFIX[name]
            return (
                f"{self.text(parts[0], binding)} {sign} {self.text(parts[1], binding + 1)}",
                binding,
            )
        if name == "negate":
            return f"-{self.text(parts[0], 2)}", 0
        if name not in self.spellings:
            raise WeakformError(
                f"{self.name} has no function {name} of its own, and the case needs it. Choose an "
                "exact solution and data without it."
            )
        spelling = self.spellings[name]
        if name == "power":
            return spelling.format(self.text(parts[0], _ATOM), parts[1]), _ATOM - 1
        # A call encloses its arguments already.
        least = 0 if re.fullmatch(r"\w*\((\{\}(, )?)*\)", spelling) else _ATOM
        return spelling.format(*(self.text(part, least) for part in parts)), _ATOM


def _compared(form: str, unequal: str = "!=") -> dict[str, str]:
    return {name: form % sign.replace("!=", unequal) for name, sign in _COMPARISONS.items()}


_CHOICES = {
    "where": "({} != 0.0 ? {} : {})",
    "Heaviside": "({0} > 0.0 ? 1.0 : {0} < 0.0 ? 0.0 : {1})",
    "Not": "(1.0 - {})",
    "im": "(0.0 * {})",
    **_compared("({} %s {} ? 1.0 : 0.0)"),
}
PYTHON = Language(
    "Python",
    "case.py.j2",
    {
        **{name: f"_{spelling}" for name, spelling in _COMMON.items()},
        **{"re": "({})", "conjugate": "({})", "im": "(0.0 * {})", "Not": "(1.0 - {})"},
        **{"pi": "math.pi", "infinity": "math.inf", "nan": "math.nan", "power": "{}**{}"},
        **{"pow": "_pow({}, {})", "atan2": "_atan2({} + 0.0, {})", "Mod": "({} % {})"},
        **{"where": "_where({}, {}, {})", "sign": "(1.0 * ({0} > 0) - 1.0 * ({0} < 0))"},
        "Heaviside": "(1.0 * ({0} > 0) + {1} * ({0} == 0))",
        **_compared("(1.0 * ({} %s {}))"),
    },
)
C = Language(
    "C",
    "case.c.j2",
    {
        **{name: re.sub(r"^(abs|max|min)", r"f\1", text) for name, text in _COMMON.items()},
        **{"pi": "3.141592653589793", "infinity": "INFINITY", "nan": "NAN", "gamma": "tgamma({})"},
        **{"power": "pow({}, {})", "pow": "pow({}, {})", "atan2": "atan2({} + 0.0, {})"},
        **{"Mod": "({0} - {1} * floor({0} / {1}))", "sign": "(1.0 * ({0} > 0) - ({0} < 0))"},
        **_CHOICES,
    },
)
FORTRAN = Language(
    "Fortran",
    "case.f90.j2",
    {
        **_COMMON,
        **{"pi": "3.141592653589793_dp", "power": "{}**{}", "pow": "({}**{})"},
        "infinity": "ieee_value(1.0_dp, ieee_positive_inf)",
        "nan": "ieee_value(1.0_dp, ieee_quiet_nan)",
        **{"atan2": "atan2({} + 0.0_dp, {})", "Mod": "modulo({}, {})", "im": "(0.0_dp * {})"},
        **{"floor": "({0} - modulo({0}, 1.0_dp))", "ceiling": "({0} + modulo(-{0}, 1.0_dp))"},
        **{"where": "merge({1}, {2}, {0} > 0.5_dp)", "Not": "(1.0_dp - {})"},
        "sign": "merge(sign(1.0_dp, {0}), 0.0_dp, abs({0}) > 0.0_dp)",
        "Heaviside": "merge(1.0_dp, merge(0.0_dp, {1}, {0} < 0.0_dp), {0} > 0.0_dp)",
        **_compared("merge(1.0_dp, 0.0_dp, {} %s {})", "/="),
    },
    "_dp",
)
JULIA = Language(
    "Julia",
    "case.jl.j2",
    {
        **_COMMON,
        **{"pi": "Float64(pi)", "infinity": "Inf", "nan": "NaN", "power": "{}^{}"},
        **{"pow": "_pow({}, {})", "atan2": "atan({} + 0.0, {})", "Mod": "mod({}, {})"},
        **{name: f"_{name}({{}})" for name in ("erf", "erfc", "gamma")},
        **{"sign": "sign({})", **_CHOICES},
    },
)
LANGUAGES = {".py": PYTHON, ".c": C, ".f90": FORTRAN, ".jl": JULIA}

PARTIAL = ("sqrt", "log", "asin", "acos", "acosh", "atanh")
"""Functions that raise an error in Julia outside their domain."""

_KEYWORDS = """baremodule begin break catch continue do else elseif end export finally for function
    global if import let local macro module quote return struct try using while where in isa mutable
    abstract primitive type outer nothing missing im pi inf nan float64 complex imaginary out math
    sys dp merge modulo cmplx real result manufactured ieee_value ieee_quiet_nan exact source
    fabs fmax fmin tgamma mod sign pow atan2 noreturn""".split()  # noqa: SIM905


class SafeNames:
    """Identifiers that all four languages take. Fortran does not tell capitals from others."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        called = (re.match(r"\w*", spelling) for spelling in _COMMON.values())
        self._names = Names()
        self._taken = {*_KEYWORDS, *(match[0] for match in called if match), *taken}

    def fresh(self, wish: str) -> str:
        wish = identifier(wish) if re.search(r"[A-Za-z]", identifier(wish)[:1]) else f"v{wish}"
        wish += "_v" * bool(re.fullmatch(r"[sS]\d+", wish))  # Those are the programs' own.
        while (name := self._names.fresh(wish)).lower() in self._taken:
            pass
        self._taken.add(name.lower())
        return name
