"""Reference prices from QuantLib. Maturities are whole days, on a year of 360."""

import QuantLib as ql

from weakform import finance

TODAY = ql.Date(2, 1, 2020)
DAYS = ql.Actual360()
_KNOCKS = {
    "up-out": ql.Barrier.UpOut,
    "up-in": ql.Barrier.UpIn,
    "down-out": ql.Barrier.DownOut,
    "down-in": ql.Barrier.DownIn,
}


def _curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def _quote(spot):
    return ql.QuoteHandle(ql.SimpleQuote(float(spot)))


def process(spot, volatility, rate, dividend):
    flat = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAYS)
    surface = ql.BlackVolTermStructureHandle(flat)
    return ql.BlackScholesMertonProcess(_quote(spot), _curve(dividend), _curve(rate), surface)


def heston(model, spot):
    terms = model.v0, model.kappa, model.theta, model.xi, model.rho
    curves = _curve(model.rate), _curve(model.dividend)
    return ql.HestonModel(ql.HestonProcess(*curves, _quote(spot), *terms))


def option(contract):
    ql.Settings.instance().evaluationDate = TODAY
    kind = ql.Option.Call if contract.kind == "call" else ql.Option.Put
    payoff = ql.PlainVanillaPayoff(kind, contract.strike)
    end = TODAY + round(360 * contract.maturity)
    european = ql.EuropeanExercise(end)
    if isinstance(contract, finance.American):
        return ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, end))
    if isinstance(contract, finance.Digital):
        payoff = ql.CashOrNothingPayoff(kind, contract.strike, contract.cash)
    if isinstance(contract, finance.Barrier):
        terms = _KNOCKS[contract.knock], contract.barrier, contract.rebate
        return ql.BarrierOption(*terms, payoff, european)
    if isinstance(contract, finance.Rainbow):
        basket = ql.MaxBasketPayoff if contract.on == "max" else ql.MinBasketPayoff
        return ql.BasketOption(basket(payoff), european)
    return ql.VanillaOption(payoff, european)


def processes(model, spots):
    assets = zip(spots, model.volatilities, model.dividends)
    return [process(spot, sigma, model.rate, q) for spot, sigma, q in assets]


def barrier_on_grid(contract, model, spot, refinement):
    """Under Heston's model, by finite differences whose error falls as 1 / refinement."""
    priced, sizes = option(contract), (25 * refinement, 50 * refinement, 25 * refinement)
    priced.setPricingEngine(ql.FdHestonBarrierEngine(heston(model, spot), *sizes))
    return priced.NPV()


def reference(contract, model, spot):
    """By an analytic engine, or for an American option by the high-precision one."""
    priced = option(contract)
    if isinstance(model, finance.TwoAssets):
        engine = ql.StulzEngine(*processes(model, spot), model.correlation)
    elif isinstance(model, finance.Heston):
        engine = ql.AnalyticHestonEngine(heston(model, spot), 1e-12, 100_000)
    else:
        own = process(spot, model.volatility, model.rate, model.dividend)
        if isinstance(contract, finance.American):
            engine = ql.QdFpAmericanEngine(own, ql.QdFpAmericanEngine.highPrecisionScheme())
        elif isinstance(contract, finance.Barrier):
            engine = ql.AnalyticBarrierEngine(own)
        else:
            engine = ql.AnalyticEuropeanEngine(own)
    priced.setPricingEngine(engine)
    return priced.NPV()


def _days(times):
    return [TODAY + round(360 * time) for time in times]


def with_dividends(contract, model, spot, steps, nodes):
    """Under cash dividends, by finite differences."""
    cash, priced = model.cash_dividends, option(contract)
    own = process(spot, model.volatility, model.rate, model.dividend)
    schedule = ql.DividendVector(_days(cash), list(cash.values()))
    priced.setPricingEngine(ql.FdBlackScholesVanillaEngine(own, schedule, steps, nodes, 2))
    return priced.NPV()


def bermudan_on_grid(contract, model, spot, refinement):
    """Under Heston's model, by finite differences of second order."""
    payoff = option(finance.European(contract.kind, contract.strike, 1)).payoff()
    priced = ql.VanillaOption(
        ql.as_plain_vanilla_payoff(payoff), ql.BermudanExercise(_days(contract.dates))
    )
    sizes = 40 * refinement, 50 * refinement, 20 * refinement
    priced.setPricingEngine(ql.FdHestonVanillaEngine(heston(model, spot), *sizes))
    return priced.NPV()


def heston_reference(contract, model, spot):
    """With more patience and a digit less than `reference`, for extreme parameters."""
    priced = option(contract)
    priced.setPricingEngine(ql.AnalyticHestonEngine(heston(model, spot), 1e-11, 5_000_000))
    return priced.NPV()
