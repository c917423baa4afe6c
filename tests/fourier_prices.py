"""Reference prices on an even grid of log-spots, from date to date by the characteristic function.

What happens at all times is the limit of ever more dates.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from weakform import finance


def exponent(model, u):
    """The logarithm of the mean of exp(i u x) over a year, discounted."""

    def jumps(s):
        if isinstance(model, finance.Merton):
            mean = np.exp(s * model.jump_mean + (s * model.jump_deviation) ** 2 / 2)
        elif isinstance(model, finance.Kou):
            p, up, down = model.up_probability, model.up_rate, model.down_rate
            mean = p * up / (up - s) + (1 - p) * down / (down + s)
        else:
            return 0
        return model.intensity * (mean - 1)

    s, variance = 1j * u, model.volatility**2
    drift = model.rate - model.dividend - variance / 2 - jumps(1)
    return drift * s + variance * s**2 / 2 + jumps(s) - model.rate


def reach(model, time):
    """Beyond this the log-spot gets with a chance of 1e-11, in cash or in shares."""
    powers, found = np.geomspace(1e-2, 1e5, 400), []
    for side, base in ((1, 0), (1, 1), (-1, 0), (-1, 1)):
        s = base + side * powers
        if isinstance(model, finance.Kou):
            s = s[(s < model.up_rate) & (s > -model.down_rate)]
        with np.errstate(all="ignore"):
            growth = (exponent(model, -1j * s) - exponent(model, -1j * base)).real
            found.append(np.nanmin((time * np.maximum(growth, 0) + 25) / np.abs(s - base)))
    return max(found)


def _payoff(contract, spots):
    gain = (spots - contract.strike) * (1 if contract.kind == "call" else -1)
    return np.maximum(gain, 0)


def _barriers(contract):
    if isinstance(contract, finance.DoubleBarrier):
        return contract.lower, contract.upper
    if not isinstance(contract, finance.Barrier):
        return 0, math.inf
    return (0, contract.barrier) if "up" in contract.knock else (contract.barrier, math.inf)


def _grid(contract, model, spot, size):
    """Barriers, or else the strike, lie midway between two points."""
    levels = [math.log(level) for level in _barriers(contract) if 0 < level < math.inf]
    levels, half = levels or [math.log(contract.strike)], reach(model, contract.maturity) + 0.01
    low = spot * math.exp(-half)
    for fraction in (getattr(model, "proportional_dividends", None) or {}).values():
        low *= 1 - fraction
    low -= sum((getattr(model, "cash_dividends", None) or {}).values())
    low = math.log(max(low, spot * math.exp(-half - 18))) - (half if low < spot / 1e3 else 0)
    gap = (math.log(spot) + half - low) / size
    if len(levels) == 2:
        gap = (levels[1] - levels[0]) / math.ceil((levels[1] - levels[0]) / gap)
    return levels[0] + gap * (np.arange(size + 8) + (low - levels[0]) // gap + 0.5)[:size], gap


def _walk(contract, model, spot, size, times, exercise, payoff, rebate=0.0):
    """`times` are those at which the holder may `exercise`, or else the barriers are watched."""
    (logs, gap), (lower, upper) = _grid(contract, model, spot, size), _barriers(contract)
    spots, cash = np.exp(logs), getattr(model, "cash_dividends", None) or {}
    fractions = getattr(model, "proportional_dividends", None) or {}
    value, now, times = payoff(spots), contract.maturity, set(times) - {0}
    # Divided by this, a call is bounded.
    tilt = float(value[-1] > 1.001 * value[-size // 50] > 0)
    weight, rates = spots**tilt, exponent(model, 2 * np.pi * fft.rfftfreq(size, gap) - 1j * tilt)
    # The far left is spoilt by the grid's period.
    least, factors = spots[0] * math.exp(reach(model, contract.maturity)), {}
    least = least if least < spot / 1e6 else spots[0]
    for time in sorted({0, now, *times, *cash, *fractions}, reverse=True):
        if time < now:
            step = float(f"{now - time:.12g}")
            factors[step] = factors[step] if step in factors else np.exp(rates * step)
            value, now = weight * fft.irfft(fft.rfft(value / weight) * factors[step], size), time
        after, drop, kept = spots, cash.get(time, 0), 1 - fractions.get(time, 0)
        if drop or kept < 1:
            after = np.maximum(kept * spots - drop, least)
            value = (
                payoff(after)
                if time == contract.maturity
                else CubicSpline(logs, value)(np.log(after))
            )
        if time in times and exercise:
            value = np.maximum(value, payoff(after))
        elif time in times:
            # A cell that holds a barrier is alive in part.
            ends = np.log([(lower + drop) / kept if lower else 1e-300, (upper + drop) / kept])
            if not getattr(contract, "monitoring", None):
                ends[1] = math.log(upper)
            shares = np.clip((ends[:, None] - logs) / gap + 0.5, 0, 1)
            value = rebate + (shares[1] - shares[0]) * (value - rebate)
        if isinstance(contract, finance.American):
            value = np.maximum(value, payoff(spots))
    near = slice(max((k := np.searchsorted(spots, spot)) - 10, 0), k + 10)
    return float(CubicSpline(logs[near], value[near])(math.log(spot)))


def _limit(values, orders):
    """Of values whose step halves."""
    for order in orders:
        values = [(2**order * b - a) / (2**order - 1) for a, b in zip(values, values[1:])]
    return values[-1]


def _even(contract, model, count):
    drops = [getattr(model, f"{n}_dividends", None) or {} for n in ("cash", "proportional")]
    ends = sorted({0, contract.maturity, *drops[0], *drops[1]})
    shares = [max(round(4 * (b - a) / contract.maturity), 1) for a, b in zip(ends, ends[1:])]
    pieces = zip(ends, ends[1:], shares)
    return [time for a, b, n in pieces for time in np.linspace(a, b, n * count // 4 + 1)]


def _asian(contract, model, spot, size, count):
    """A put on the trapezoidal mean, by Carverhill and Clewlow's recursion."""
    half, step = reach(model, contract.maturity) + 0.01, contract.maturity / count
    logs, rest = np.linspace(-2 * half, 2 * half, size), count - 0.5
    gap, kink = 4 * half / (size - 1), max(contract.strike * count / spot - 0.5, 1e-9) / rest
    logs += (math.log(kink) - logs[0]) % gap
    factors = np.exp(step * exponent(model, 2 * np.pi * fft.rfftfreq(size, gap)))
    value = np.maximum(contract.strike - spot * (0.5 + rest * np.exp(logs)) / count, 0)
    while True:
        spline = CubicSpline(logs, fft.irfft(fft.rfft(value) * factors, size))
        if (rest := rest - 1) < 0:
            return float(spline(0))
        value = spline(np.log((1 + rest * np.exp(logs)) / (1 + rest)).clip(-1.5 * half, 1.5 * half))


def by_fourier(contract, model, spot, size=2**17):
    def walk(times, exercise=False, payoff=lambda s: _payoff(contract, s), rebate=0.0):
        return _walk(contract, model, spot, size, times, exercise, payoff, rebate)

    time, strike = contract.maturity, contract.strike
    if isinstance(contract, finance.Asian):
        put = _limit([_asian(contract, model, spot, size, n) for n in (16, 32, 64)], (2, 3))
        carry = (model.rate - model.dividend) * time
        forward = math.exp(-model.rate * time) * (spot * math.expm1(carry) / carry - strike)
        return put + forward * (contract.kind == "call")
    if isinstance(contract, finance.Digital):
        knock = "down-out" if contract.kind == "call" else "up-out"
        alike = finance.Barrier("call", strike, time, strike, knock, monitoring=[time])
        return _walk(alike, model, spot, size, [time], False, lambda s: contract.cash + 0 * s)
    if isinstance(contract, finance.American):
        values = [walk(_even(contract, model, n), True) for n in (128, 256, 512, 1024)]
        return max(_limit(values, (1, 1.5, 2)), _payoff(contract, spot))
    if not isinstance(contract, finance.Barrier | finance.DoubleBarrier):
        return walk(getattr(contract, "dates", []), True)
    out, rebate = contract.knock.endswith("out"), getattr(contract, "rebate", 0)

    def watched(times):
        value = walk(times) if out else walk([]) - walk(times)
        if rebate:
            value += walk(times, payoff=lambda s: 0 * s + rebate * (not out), rebate=rebate * out)
        return value

    if getattr(contract, "monitoring", None):
        return watched(contract.monitoring)
    values = [watched(_even(contract, model, n)) for n in (32, 64, 128, 256, 512, 1024)]
    return _limit(values, (0.5, 1, 1.5, 2, 2.5))


def _later(contract, model, lapse):
    """The same contract and dividends, seen after some time."""
    if isinstance(contract, finance.Bermudan):
        contract = replace(contract, dates=[date - lapse for date in contract.dates])
    else:
        dates = (
            {"monitoring": [d - lapse for d in m]}
            if (m := vars(contract).get("monitoring"))
            else {}
        )
        contract = replace(contract, maturity=contract.maturity - lapse, **dates)
    drops = {n: v for n, v in vars(model).items() if n.endswith("_dividends") and v}
    return contract, replace(
        model, **{n: {t - lapse: a for t, a in v.items()} for n, v in drops.items()}
    )


def greeks_by_differences(value, contract, model, spot, share=0.02):
    """Of the function `value`, to fourth order. Steps are a `share` of the scales of change."""
    drops = [getattr(model, f"{n}_dividends", None) or {} for n in ("cash", "proportional")]
    dates = vars(contract).get("dates") or vars(contract).get("monitoring") or ()
    first = min([contract.maturity, *dates, *drops[0], *drops[1]])
    sigma, time = model.volatility, contract.maturity
    width = min(sigma * math.sqrt(first), 0.5)
    early = isinstance(contract, finance.American | finance.Bermudan)

    def around(step, function):
        a, b, c, d = (function(k * share * step) for k in (-2, -1, 1, 2))
        return (a - d + 8 * (c - b)) / (12 * share * step), (16 * (b + c) - a - d) / 12

    delta, mean = around(spot * width, lambda h: value(contract, model, spot + h))
    changes = {
        "vega": (sigma / 2, lambda h: value(contract, replace(model, volatility=sigma + h), spot)),
        "rho": (
            min(width / time, 0.005) if early else width / time,
            lambda h: value(contract, replace(model, rate=model.rate + h), spot),
        ),
        "theta": (first / 4, lambda h: value(*_later(contract, model, h), spot)),
    }
    gamma = (mean - 2.5 * value(contract, model, spot)) / (share * spot * width) ** 2
    return {"delta": delta, "gamma": gamma} | {n: around(*each)[0] for n, each in changes.items()}


def usual_greeks(contract, model, spot):
    """Their sizes at the money, as the manual gives them."""
    time, width = contract.maturity, min(model.volatility * math.sqrt(contract.maturity), 1)
    size = getattr(contract, "cash", contract.strike)
    size *= (
        max(spot / contract.strike, 1) if contract.kind == "call" and size == contract.strike else 1
    )
    units = 1 / spot, 1 / spot**2 / width, width / time, width / model.volatility, time
    return {
        name: size * unit for name, unit in zip(("delta", "gamma", "theta", "vega", "rho"), units)
    }
