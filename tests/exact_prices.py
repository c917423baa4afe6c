"""Reference prices from published formulas, in arithmetic that neither overflows nor cancels."""

import math

import mpmath as mp
import numpy as np
from scipy.stats import ncx2

from weakform import finance

DIGITS = 60


def _lognormal(contract, spot, time, sigma, r, q):
    """Black and Scholes; for barriers, Reiner and Rubinstein's sums of six terms."""
    strike, phi = mp.mpf(contract.strike), 1 if contract.kind == "call" else -1
    width, mu = sigma * mp.sqrt(time), (r - q) / sigma**2 - 0.5
    asset, bond = spot * mp.exp(-q * time), mp.exp(-r * time)

    def d(ratio):
        return mp.log(ratio) / width + (1 + mu) * width

    def term(z, sign, mirror=1):
        shares = asset * mirror**2 * mp.ncdf(sign * z)
        return phi * mirror ** (2 * mu) * (shares - strike * bond * mp.ncdf(sign * (z - width)))

    if isinstance(contract, finance.Digital):
        return contract.cash * bond * mp.ncdf(phi * (d(spot / strike) - width))
    a = term(d(spot / strike), phi)
    if not isinstance(contract, finance.Barrier):
        return a
    eta, mirror = 1 if contract.knock.startswith("down") else -1, contract.barrier / spot
    b = term(d(1 / mirror), phi)
    c, e = term(d(mirror**2 * spot / strike), eta, mirror), term(d(mirror), eta, mirror)
    strike_is_alive = eta * (strike - contract.barrier) > 0
    if eta == phi:
        knock_in = c if strike_is_alive else a - b + e
    else:
        knock_in = b - c + e if strike_is_alive else a
    if contract.knock.endswith("in"):
        ends_alive, returned = (mp.ncdf(eta * (d(k) - width)) for k in (1 / mirror, mirror))
        return knock_in + contract.rebate * bond * (ends_alive - mirror ** (2 * mu) * returned)
    root = mp.sqrt(mu**2 + 2 * r / sigma**2)
    hit = sum(
        mirror ** (mu + k) * mp.erfc(-eta * (mp.log(mirror) / width + k * width) / mp.sqrt(2)) / 2
        for k in (root, -root)
    )
    return a - knock_in + contract.rebate * mp.re(hit)


def lognormal(contract, model, spot, what="value"):
    """The value or a Greek of a European, digital or barrier option, with constant parameters."""
    orders = {
        "value": (0, 0, 0, 0),
        "delta": (1, 0, 0, 0),
        "gamma": (2, 0, 0, 0),
        "theta": (0, 1, 0, 0),
        "vega": (0, 0, 1, 0),
        "rho": (0, 0, 0, 1),
    }[what]
    with mp.workdps(DIGITS):
        point = [mp.mpf(v) for v in (spot, contract.maturity, model.volatility, model.rate)]
        found = mp.diff(lambda *p: _lognormal(contract, *p, mp.mpf(model.dividend)), point, orders)
        return float(-found if what == "theta" else found)


def elastic(contract, spot, beta, sigma, r, q=0.0):
    """The discounted expectation for the volatility sigma (S / 100)^(beta - 1), absorbed at zero.

    Schroder's formula. For beta > 1 the mean of the spot falls short of its forward.
    """
    time, strike, power = contract.maturity, contract.strike, 2 * (1 - beta)
    rate = -(r - q) * power
    variance = sigma**2 * (math.expm1(rate * time) / rate if rate else time) * (1 - beta) ** 2
    a = (strike / 100 * math.exp((q - r) * time)) ** power / variance
    b, c = 1 / (1 - beta), (spot / 100) ** power / variance
    if beta < 1:
        above, shares_below, mean = ncx2.cdf(c, b, a), ncx2.cdf(a, b + 2, c), 1.0
    else:
        mean = float(mp.gammainc(-b / 2, 0, c / 2, regularized=True))
        above, shares_below = ncx2.cdf(a, 2 - b, c), ncx2.cdf(c, -b, a)
    asset, bond = spot * math.exp(-q * time), math.exp(-r * time)
    if isinstance(contract, finance.Digital):
        return contract.cash * bond * (above if contract.kind == "call" else 1 - above)
    if contract.kind == "call":
        return asset * (mean - shares_below) - strike * bond * above
    return strike * bond * (1 - above) - asset * shares_below


def banded(time, levels, volatilities):
    """A call at S = K = 100 with no interest, whose volatility is constant between some levels.

    In x = log(S / 100), the Laplace transform of the time value is exp(x / 2) u, with
    u'' = (1/4 + 2 s / sigma^2) u and a jump of -100 / s in u' at the strike.
    """
    edges = [math.log(level / 100) for level in levels]

    def decay(s, side):
        """|u' / u| at the strike, carried there from far away on one side."""
        stops = sorted((side * edge for edge in edges if side * edge > 0), reverse=True)
        ratio = None
        for far, near in zip([mp.inf, *stops], [*stops, 0]):
            sigma = volatilities[sum(edge < side * (near + 1e-12) for edge in edges)]
            k = mp.sqrt(0.25 + 2 * s / sigma**2)
            if ratio is None:
                ratio = k
            else:
                turn = mp.tanh(k * (far - near))
                ratio = k * (ratio + k * turn) / (k + ratio * turn)
        return ratio

    with mp.workdps(30):
        return float(mp.invertlaplace(lambda s: 100 / s / (decay(s, 1) + decay(s, -1)), time))


def _kou_transform(model, s, ends, strike, x, terms, rebate):
    """In time, that of a knock-out that pays cash + shares * S below the strike and above it.

    Kou's equation is a linear system for the value, its slope, and its means after a jump up and
    after one down. So the transform is a sum of exponentials.
    """
    p, up, down, rate = model.up_probability, model.up_rate, model.down_rate, model.intensity
    half = model.volatility**2 / 2
    jumped = p * up / (up - 1) + (1 - p) * down / (down + 1) - 1
    drift, loss = model.rate - model.dividend - half - rate * jumped, s + model.rate + rate
    curvature = np.array([loss, -drift, -rate * p, -rate * (1 - p)]) / half
    powers, modes = np.linalg.eig([[0, 1, 0, 0], curvature, [-up, 0, up, 0], [down, 0, 0, -down]])
    cuts = [ends[0], min(max(strike, ends[0]), ends[1]), ends[1]]

    def at(piece, place):
        anchors = np.where(powers.real > 0, cuts[piece + 1], cuts[piece])
        matrix, (cash, shares) = np.zeros((4, 8), complex), terms[piece]
        matrix[:, 4 * piece : 4 * piece + 4] = modes * np.exp(powers * (place - anchors))
        asset = np.array([1, 1, up / (up - 1), down / (down + 1)]) * math.exp(place)
        constant = np.array([1, 0, 1, 1]) * cash / (s + model.rate)
        return np.column_stack([matrix, constant + shares * asset / (s + model.dividend)])

    edges = np.vstack([at(0, cuts[0])[[0, 3]], at(1, cuts[2])[[0, 2]]])
    edges[:, -1] -= rebate / s
    rows = np.vstack([edges, at(0, cuts[1]) - at(1, cuts[1])])
    return at(int(x > cuts[1]), x)[0] @ np.append(np.linalg.solve(rows[:, :-1], -rows[:, -1]), 1)


def kou_barrier(contract, model, spot):
    """One barrier or two, always watched, by Abate and Whitt's inversion of Laplace's transform."""
    time, strike, sign = contract.maturity, contract.strike, 1 if contract.kind == "call" else -1
    rebate, out = getattr(contract, "rebate", 0), contract.knock.endswith("out")
    if hasattr(contract, "lower"):
        ends = np.log([contract.lower / strike, contract.upper / strike])
    else:
        level = math.log(contract.barrier / strike)
        ends = (-60, level) if "up" in contract.knock else (level, 60)

    def inverted(ends, less, rebate):
        terms = [(-less, 0), (-sign * strike - less, sign * strike)][::sign]
        shift, k = max(-model.rate, -model.dividend, 0), np.arange(400)
        places = shift + (22 + 2j * np.pi * k) / (2 * time)
        x = math.log(spot / strike)
        values = [_kou_transform(model, s, ends, 0.0, x, terms, rebate).real for s in places]
        sums = np.cumsum(values * (-1.0) ** k) - values[0] / 2
        weights = np.array([math.comb(20, j) for j in range(21)]) / 2**20
        return math.exp(11 + shift * time) / time * (sums[-21:] @ weights)

    return (
        inverted(ends, 0, rebate) if out else inverted((-60, 60), 0, 0) - inverted(ends, rebate, 0)
    )
