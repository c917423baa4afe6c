"""Reference prices from published formulas, in arithmetic that neither overflows nor cancels."""

import math

import mpmath as mp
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
