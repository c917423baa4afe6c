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


MODELS = "plain", "dividends", "merton", "kou"
STYLES = "european", "digital", "bermudan", "watched", "asian", "american", "barrier", "double"


def draw_pair(style, kind_of_model, random):
    """One of the `STYLES` under one of the `MODELS`, from a day to thirty years, and a spot."""

    def spread(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def times(count):
        if random.random() < 0.5:
            return [maturity * (k / count) for k in range(1, count + 1)]
        return sorted(maturity * random.uniform(0.002, 1) for _ in range(count))

    kind, strike, maturity = random.choice(["call", "put"]), spread(1, 1000), spread(1 / 365, 30)
    sigma = min(spread(0.03, 1.5), 2 / maturity**0.5)
    rate, dividend = random.uniform(-0.03, 0.12), random.choice([0, random.uniform(-0.01, 0.08)])
    width, intensity = min(sigma * maturity**0.5, 0.6), min(spread(0.05, 20), 25 / maturity)
    spot, terms = strike * math.exp(random.gauss(0, width)), (kind, strike, maturity)
    if kind_of_model == "merton":
        sizes = random.uniform(-0.4, 0.2), spread(0.005, 0.4)
        model = finance.Merton(sigma, rate, intensity, *sizes, dividend)
    elif kind_of_model == "kou":
        sizes = random.random(), spread(3, 60), spread(2, 60)
        model = finance.Kou(sigma, rate, intensity, *sizes, dividend)
    elif kind_of_model == "dividends":
        cash, parts = (times(random.randint(1, 5))[: random.randint(0, 4)] for _ in range(2))
        cash = {time: spot * spread(0.002, 0.3) * width for time in cash or [0.37 * maturity]}
        parts = {time: spread(0.002, 0.2) * width for time in parts}
        model = finance.BlackScholes(sigma, rate, dividend, cash, parts)
    else:
        model = finance.BlackScholes(sigma, rate, dividend)
    knock = random.choice(["up-out", "up-in", "down-out", "down-in"])
    side, rebate = 1 if "up" in knock else -1, random.choice([0, 0.03 * strike])
    if style == "bermudan":
        contract = finance.Bermudan(kind, strike, [*times(round(spread(1, 60))), maturity])
    elif style == "watched":
        level = spot * math.exp(side * width * random.choice([0, random.uniform(-0.2, 2)]))
        contract = finance.Barrier(*terms, level, knock, rebate, times(round(spread(1, 60))))
    elif style == "barrier":
        level = spot * math.exp(side * width * random.uniform(0.7, 2))
        contract = finance.Barrier(*terms, level, knock, rebate)
    elif style == "double":
        levels = (spot * math.exp(each * width * random.uniform(0.7, 3)) for each in (-1, 1))
        contract = finance.DoubleBarrier(*terms, *levels, knock.split("-")[1])
    else:
        contract = getattr(finance, style.capitalize())(*terms)
    return contract, model, spot
