"""Random contracts over the whole range that pricing claims to cover."""

import math

from weakform import finance


def draw(style, random):
    """A contract, a model and a spot."""

    def spread(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    kind, strike = random.choice(["call", "put"]), spread(1, 1000)
    maturity = max(round(360 * spread(1 / 360, 30)), 1) / 360
    sigma, rate = spread(0.01, 1), random.uniform(-0.02, 0.1)
    dividend = random.choice([0, random.uniform(0, 0.08)])

    def near():
        far = random.random() < 0.2
        return strike * math.exp(random.gauss(0, 0.7 if far else min(sigma * maturity**0.5, 0.5)))

    model, spot, terms = (
        finance.BlackScholes(sigma, rate, dividend),
        near(),
        (kind, strike, maturity),
    )
    if style == "barrier":
        knock = random.choice(["up-out", "up-in", "down-out", "down-in"])
        gap = spread(1e-4, 3) * min(sigma * maturity**0.5 + abs(rate) * maturity / 2, 1)
        level = spot * math.exp(gap if knock.startswith("up") else -gap)
        return finance.Barrier(*terms, level, knock, random.choice([0, 0.03 * strike])), model, spot
    if style == "rainbow":
        model = finance.TwoAssets(
            (sigma, spread(0.05, 1)), random.uniform(-0.95, 0.95), rate, (dividend, 0.01)
        )
        return finance.Rainbow(*terms, random.choice(["max", "min"])), model, (spot, near())
    if style == "heston":
        v0, theta = spread(0.1, 0.6) ** 2, spread(0.1, 0.6) ** 2
        model = finance.Heston(
            v0, spread(0.3, 6), theta, spread(0.1, 1), random.uniform(-0.9, 0.5), rate, dividend
        )
        return finance.European(*terms), model, spot
    return getattr(finance, style.capitalize())(*terms), model, spot
