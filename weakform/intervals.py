"""Interval arithmetic on NumPy formulas: what a function can do between any points one may sample.

Besides bounds of the values, each result carries a bound of its *roughness*: the part of its
variation that comes from a switch, or from a function whose argument moves too far within the
interval for a few Gauss points to follow it. Polynomials of low degree have none.

Bounds are not rounded outward. Rounding is monotone, so they hold for the values that the same
formula gives in floating point, and those are what a solver sees.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import reduce
from importlib import import_module
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Reals = float | np.ndarray
Operand: TypeAlias = "Interval | Reals"

# How far the argument of exp or sin may move while the function counts as smooth. Over this
# distance three Gauss points integrate either to 0.2% of its size, and five to 1e-6.
REACH = 4.0


class Interval(NDArrayOperatorsMixin):
    """Arrays of closed intervals. `switches` marks those in which a formula may switch."""

    def __init__(self, low: Any, high: Any, rough: Any = 0.0, switches: Any = False) -> None:
        self.low, self.high, self.rough, self.switches = low, high, rough, switches

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low

    @property
    def largest(self) -> np.ndarray:
        return np.fmax(-self.low, self.high)

    @property
    def smallest(self) -> np.ndarray:
        return np.maximum(np.maximum(self.low, -self.high), 0.0)

    @property
    def real(self) -> Interval:
        return self

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: object
    ) -> Interval | tuple[Interval, ...]:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc.__name__ in _RULES:
            return _RULES[ufunc.__name__](*map(as_interval, inputs))
        return _special(ufunc, inputs)

    def __array_function__(self, function: object, _: object, arguments: Any, options: Any) -> Any:
        if function is np.where:
            return _where(*map(as_interval, arguments))
        if function is np.select:
            default = as_interval(options.get("default", [*arguments, 0][2]))
            pairs = [tuple(map(as_interval, pair)) for pair in zip(*arguments[:2])]
            return reduce(lambda rest, pair: _where(pair[0], pair[1], rest), pairs[::-1], default)
        return NotImplemented

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("An interval has no single value.")

    def __bool__(self) -> bool:
        raise TypeError("An interval has no single truth value.")


def as_interval(value: Operand) -> Interval:
    if isinstance(value, Interval):
        return value
    value = np.asarray(value, dtype=float)
    return Interval(value, value)


def enclose(function: Callable[..., Operand], *arguments: Operand) -> Interval:
    """A formula on intervals and arrays. One that intervals cannot pass through is `probed`."""
    with np.errstate(all="ignore"):
        try:
            return _broadcast(as_interval(function(*arguments)), arguments)
        except (TypeError, AttributeError):
            return probed(function, *arguments)


_PROBES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_HIGHEST_MODES = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _PROBES - 1, 8))[6:]
NOISE = 1e-9
"""Values that differ by less than this share of their size may differ by rounding alone."""


def probed(function: Callable[..., Any], *arguments: Operand) -> Interval:
    """An estimate from nine values along the diagonal of each box, for a function that takes only
    numbers. What lies between those points escapes it.
    """
    shape = _shape(arguments)
    share = _PROBES.reshape(-1, *[1] * len(shape))
    places = (
        a.low * (1 - share) + a.high * share if isinstance(a, Interval) else a for a in arguments
    )
    with np.errstate(all="ignore"):
        values = np.real(function(*places)) + np.zeros((len(_PROBES), *shape))
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        misfit = np.abs(np.tensordot(_HIGHEST_MODES, values - values[0], 1)).sum(axis=0)
        # Within its reach a smooth function leaves under 0.3% in these modes, and a jump over 10%.
        rough = misfit > np.maximum(0.02 * (high - low), NOISE * np.fmax(-low, high))
    return Interval(low, high, np.where(rough, high - low, 0.0), rough)


def _shape(arguments: Iterable[Operand]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(np.shape(getattr(a, "low", a)) for a in arguments))


def _broadcast(a: Interval, arguments: Iterable[Operand]) -> Interval:
    shape = _shape([a, *arguments])
    return Interval(*(np.broadcast_to(p, shape) for p in (a.low, a.high, a.rough, a.switches)))


def _capped(low: Reals, high: Reals, rough: Reals, switches: bool | np.ndarray) -> Interval:
    """What does not vary is not rough, and hides no switch."""
    width = high - low
    return Interval(low, high, np.fmin(rough, width), switches & (width > 0))


def _amplified(slope: Reals, rough: Reals) -> Reals:
    """The roughness that a factor passes on; none of none, even if the factor has no bound."""
    return np.where(rough > 0, slope * rough, 0.0) if np.ndim(rough) or rough else 0.0


def _add(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high, a.rough + b.rough, a.switches | b.switches)


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low, a.rough, a.switches)


def _multiply(a: Interval, b: Interval) -> Interval:
    if a is b:
        return _whole_power(a, 2)
    a, b = (b, a) if a.low is a.high else (a, b)
    products = [a.low * b.low, a.high * b.low]
    products += [] if b.low is b.high else [a.low * b.high, a.high * b.high]
    low, high = reduce(np.fmin, products), reduce(np.fmax, products)
    if not any(np.ndim(part) or part for part in (a.rough, b.rough, a.switches, b.switches)):
        return Interval(low, high)
    rough = _amplified(a.largest, b.rough) + _amplified(b.largest, a.rough)
    return _capped(low, high, rough, a.switches | b.switches)


def _divide(a: Interval, b: Interval) -> Interval:
    if b.low is b.high:
        ends = a.low / b.low, a.high / b.low
        rough = _amplified(1 / b.largest, a.rough)
        return Interval(np.fmin(*ends), np.fmax(*ends), rough, a.switches)
    return _multiply(a, _reciprocal(b))


def _composed(a: Interval, low: Reals, high: Reals, smooth: np.ndarray) -> Interval:
    """A function of `a` with these bounds. Where it is smooth, its slope is near the mean one."""
    rough = np.where(smooth, _amplified(REACH * (high - low) / a.width, a.rough), np.inf)
    return _capped(low, high, rough, a.switches)


def _monotone(
    function: Callable[[Reals], Reals],
    scale: Callable[[Interval], Reals],
    start: float = -np.inf,
    end: float = np.inf,
) -> Callable[[Interval], Interval]:
    """`scale` is how far the argument may move; `start` and `end` bound the real domain."""

    def rule(a: Interval) -> Interval:
        ends = function(np.maximum(a.low, start)), function(np.minimum(a.high, end))
        return _composed(a, np.minimum(*ends), np.maximum(*ends), a.width <= scale(a))

    return rule


def _reciprocal(a: Interval) -> Interval:
    low = np.where((a.low < 0) & (a.high >= 0), -np.inf, 1 / a.high)
    high = np.where((a.low <= 0) & (a.high > 0), np.inf, 1 / a.low)
    result = _composed(a, low, high, a.width <= a.smallest)
    # Through a pole, a bounded function of the result jumps, as atan(1 / x) does.
    result.switches = result.switches | (a.smallest == 0) & (a.width > 0)
    return result


def _whole_power(a: Interval, n: int) -> Interval:
    low, high = (a.low**n, a.high**n) if n % 2 else (a.smallest**n, a.largest**n)
    if n <= REACH:
        return _capped(low, high, _amplified(n * a.largest ** (n - 1), a.rough), a.switches)
    return _composed(a, low, high, n * a.width <= 2 * REACH * a.largest)


def _power(a: Interval, b: Interval) -> Interval:
    if b.low is not b.high or np.ndim(b.low):
        return _exp(_multiply(b, _log(a)))
    p = float(b.low)
    if p == 0 or not np.isfinite(p):
        return as_interval(a.largest**p)
    if p == int(p):
        return _whole_power(a, int(p)) if p > 0 else _reciprocal(_whole_power(a, -int(p)))
    return _monotone(lambda x: x**p, lambda a: a.smallest * min(1, REACH / abs(p)), 0)(a)


def _sinusoid(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    def rule(a: Interval) -> Interval:
        def holds(angle: float) -> np.ndarray:
            return a.width >= np.mod(angle - a.low, 2 * np.pi)

        ends = function(a.low), function(a.high)
        bounded = np.isfinite(a.width)
        low = np.where(holds(crest + np.pi) | ~bounded, -1.0, np.minimum(*ends))
        high = np.where(holds(crest) | ~bounded, 1.0, np.maximum(*ends))
        return _capped(low, high, np.where(a.width <= REACH, a.rough, np.inf), a.switches)

    return rule


def _absolute(a: Interval) -> Interval:
    crosses = (a.low < 0) & (a.high > 0)
    kink = np.where(crosses, np.minimum(-a.low, a.high), 0.0)
    # A kink at the very end of the interval is harmless to it, but must not go unseen.
    return _capped(a.smallest, a.largest, a.rough + kink, a.switches | (a.smallest == 0))


def _cosh(a: Interval) -> Interval:
    return _composed(a, np.cosh(a.smallest), np.cosh(a.largest), a.width <= REACH)


def _steps(function: np.ufunc) -> Callable[..., Interval]:
    """A function that rises in steps."""

    def rule(a: Interval, *more: Interval) -> Interval:
        given = [b.low for b in more]
        return _capped(function(a.low, *given), function(a.high, *given), np.inf, True)

    return rule


def _remainder(a: Interval, b: Interval) -> Interval:
    turns = _steps(np.floor)(_divide(a, b))
    rest = _add(a, _negative(_multiply(b, turns)))
    low, high = np.fmax(rest.low, np.fmin(b.low, 0)), np.fmin(rest.high, np.fmax(b.high, 0))
    return _capped(np.fmin(low, high), high, rest.rough, rest.switches)


def _maximum(a: Interval, b: Interval) -> Interval:
    first, second = a.low > b.high, b.low > a.high
    rough = np.where(first, a.rough, np.where(second, b.rough, np.inf))
    switches = np.where(first, a.switches, np.where(second, b.switches, True))
    return _capped(np.fmax(a.low, b.low), np.fmax(a.high, b.high), rough, switches)


def _minimum(a: Interval, b: Interval) -> Interval:
    return _negative(_maximum(_negative(a), _negative(b)))


def _truth(surely: np.ndarray, maybe: np.ndarray) -> Interval:
    return _capped(surely * 1.0, maybe * 1.0, 1.0, True)


def _less(a: Interval, b: Interval) -> Interval:
    return _truth(a.high < b.low, a.low < b.high)


def _at_most(a: Interval, b: Interval) -> Interval:
    return _truth(a.high <= b.low, a.low <= b.high)


def _equal(a: Interval, b: Interval) -> Interval:
    """Where either side moves in a smooth way, they are equal at single points, which no integral
    sees.
    """
    maybe = (a.low <= b.high) & (b.low <= a.high)
    still = (a.width == 0) & (b.width == 0)
    return _truth(maybe & still, maybe & (still | a.switches | b.switches))


def _not(a: Interval) -> Interval:
    return _truth(a.largest == 0, a.smallest == 0)


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    def pick(first: Reals, second: Reals, either: Reals) -> np.ndarray:
        return np.where(
            condition.smallest > 0, first, np.where(condition.largest == 0, second, either)
        )

    return _capped(
        pick(a.low, b.low, np.fmin(a.low, b.low)),
        pick(a.high, b.high, np.fmax(a.high, b.high)),
        pick(a.rough, b.rough, np.inf),
        pick(a.switches, b.switches, True),
    )


def _angle(y: Interval, x: Interval) -> Interval:
    corners = [np.arctan2(a, b) for a in (y.low, y.high) for b in (x.low, x.high)]
    cut = (x.low <= 0) & (y.low < 0) & (y.high >= 0) | (x.smallest == 0) & (y.smallest == 0)
    low = np.where(cut, -np.pi, reduce(np.minimum, corners))
    high = np.where(cut, np.pi, reduce(np.maximum, corners))
    distance = np.hypot(x.smallest, y.smallest)
    smooth = ~cut & (np.maximum(x.width, y.width) <= distance)
    rough = np.where(smooth, _amplified(1 / distance, x.rough + y.rough), np.inf)
    return _capped(low, high, rough, cut | x.switches | y.switches)


def _special(ufunc: np.ufunc, inputs: tuple[Operand, ...]) -> Interval | tuple[Interval, ...]:
    """A special function is smooth on the scale of 1, or of the distance from zero if that is less,
    so within that reach a few of its values bound it.
    """
    moving = [a for a in inputs if isinstance(a, Interval)]
    smooth = reduce(np.logical_and, (a.width <= np.minimum(REACH, a.smallest) for a in moving))
    results = []
    for k in range(ufunc.nout):
        seen = probed(lambda *x, k=k: ufunc(*x) if ufunc.nout == 1 else ufunc(*x)[k], *inputs)
        parts = [_composed(a, seen.low, seen.high, smooth) for a in moving]
        rough = sum(part.rough for part in parts) + seen.rough
        switches = reduce(np.logical_or, (part.switches for part in parts))
        results.append(_capped(seen.low, seen.high, rough, switches))
    return results[0] if ufunc.nout == 1 else tuple(results)


def _reach(_: Interval) -> float:
    return REACH


def _half_reach(_: Interval) -> float:
    """For functions that go from one level to another within a few units."""
    return REACH / 2


def _distance_from_zero(a: Interval) -> Reals:
    return a.smallest


def _distance_from_i(a: Interval) -> Reals:
    return np.maximum(a.smallest, 1)


def _distance_from_one(a: Interval) -> Reals:
    return np.minimum(np.abs(1 - a.largest), np.abs(1 - a.smallest))


def _from_scipy(name: str) -> Callable[[Reals], Reals]:
    return lambda x: getattr(import_module("scipy.special"), name)(x)  # Imported on first use.


_exp, _log = _monotone(np.exp, _reach), _monotone(np.log, _distance_from_zero, 0)
_sin, _cos = _sinusoid(np.sin, np.pi / 2), _sinusoid(np.cos, 0.0)

_RULES: dict[str, Callable[..., Interval]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, _negative(b)),
    "negative": _negative,
    "positive": lambda a: a,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "sqrt": _monotone(np.sqrt, _distance_from_zero, 0),
    "exp": _exp,
    "log": _log,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda a: _divide(_sin(a), _cos(a)),
    "sinh": _monotone(np.sinh, _reach),
    "cosh": _cosh,
    "tanh": _monotone(np.tanh, _half_reach),
    "erf": _monotone(_from_scipy("erf"), _half_reach),
    "erfc": _monotone(_from_scipy("erfc"), _half_reach),
    "arctan": _monotone(np.arctan, _distance_from_i),
    "arcsinh": _monotone(np.arcsinh, _distance_from_i),
    "arcsin": _monotone(np.arcsin, _distance_from_one, -1, 1),
    "arccos": _monotone(np.arccos, _distance_from_one, -1, 1),
    "arctanh": _monotone(np.arctanh, _distance_from_one, -1, 1),
    "arccosh": _monotone(np.arccosh, _distance_from_one, 1),
    "arctan2": _angle,
    "absolute": _absolute,
    **{step.__name__: _steps(step) for step in (np.sign, np.heaviside, np.floor, np.ceil)},
    "remainder": _remainder,
    "maximum": _maximum,
    "minimum": _minimum,
    "less": _less,
    "less_equal": _at_most,
    "greater": lambda a, b: _less(b, a),
    "greater_equal": lambda a, b: _at_most(b, a),
    "equal": _equal,
    "not_equal": lambda a, b: _not(_equal(a, b)),
    "logical_not": _not,
    "logical_and": _minimum,
    "logical_or": _maximum,
}
