"""The American model against QuantLib. The whole grid: python -m tests.strategy.quantlib"""

import itertools
import math

import numpy as np
import QuantLib as ql

from meiclient.strategies.american import American

SPOT, TODAY = 600.0, ql.Date(14, 12, 2026)


def quarterly(first, amount):
    return [(first + 91 * n, amount) for n in range(9)]


#: The rate, the yield, and each dividend's day and amount.
MARKETS = {
    "rate 5%": (0.05, 0, []),
    "rate 10%": (0.1, 0, []),
    "rate 5%, yield 2%": (0.05, 0.02, []),
    "rate 2%, yield 6%": (0.02, 0.06, []),
    "rate -1%": (-0.01, 0, []),
    "rate 4.5%, $1.80 a quarter from tomorrow": (0.045, 0, quarterly(1, 1.8)),
    "rate 4.5%, $6 a quarter": (0.045, 0, quarterly(29, 6)),
    "no rate, $3 a quarter": (0, 0, quarterly(6, 3)),
    "rate 5%, yield 1%, $40 once": (0.05, 0.01, [(3, 40)]),
}


def grid():
    """Days, volatility, strike and whether it is a call. Strikes go out to 2.5 deviations."""
    days, volatilities = (2, 7, 30, 91, 182, 365, 730), (0.1, 0.16, 0.25, 0.4, 0.8)
    deviations = (-2.5, -1.5, -0.75, -0.25, 0, 0.25, 0.75, 1.5, 2.5)
    return [
        (left, sigma, round(SPOT * math.exp(out * min(sigma * math.sqrt(left / 365), 0.35))), call)
        for left, sigma, out, call in itertools.product(days, volatilities, deviations, (0, 1))
    ]


def theirs(market, days, volatility, strike, is_call, *, spot=SPOT, fine=1):
    """By Andersen and Lake's method where that applies, and otherwise by finite differences."""
    rate, dividend_yield, dividends = market
    ql.Settings.instance().evaluationDate, count = TODAY, ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, dividend_yield, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, count)
        ),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
    if paid := {TODAY + day: amount for day, amount in dividends if day < days}:
        schedule = ql.DividendVector(list(paid), list(paid.values()))
        engine = ql.FdBlackScholesVanillaEngine(process, schedule, 300 * fine, 500 * fine, 2)
    else:
        engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme())
    option.setPricingEngine(engine)
    return option.NPV()


def ours(market, options, *, hours=0.0, spot=SPOT):
    """From a model that was made so many hours ago."""
    (rate, dividend_yield, dividends), ago = market, hours / 24 / 365
    model = American(rate, dividend_yield, [(ago + day / 365, paid) for day, paid in dividends])
    assert ago <= model.table.lifetime
    days, volatility, strike, is_call = np.array(options, float).T
    return model.greeks(spot, model.options(strike, is_call > 0, days / 365, ago), volatility)


def errors(market, options, *, fine=1):
    """In dollars, and as a share of the greater of a cent and 0.5%: the worst at three ages."""
    expected = np.array([theirs(market, *option, fine=fine) for option in options])
    found = [ours(market, options, hours=hours).value for hours in (0, 4, 7.9)]
    dollars = np.abs(found - expected).max(axis=0)
    return dollars, dollars / np.maximum(0.01, 0.005 * expected), expected


if __name__ == "__main__":
    print("| Market | Median error | Worst error | Worst against a cent or 0.5% |")
    for name, market in MARKETS.items():
        dollars, shares, values = errors(market, grid(), fine=2)
        worst, closest = (
            f"${dollars[n]:.3f} on ${values[n]:.2f}" for n in (dollars.argmax(), shares.argmax())
        )
        print(f"| {name} | ${np.median(dollars):.4f} | {worst} | {shares.max():.0%}: {closest} |")
