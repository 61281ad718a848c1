"""Pricing a chain of 1,120 series, on 14 expiries out to two years, as the spot moves."""

import datetime
import time

from meiclient.sim import Listing, Underlying
from meiclient.strategies.pricing import Priced
from meiclient.testing import Stage

_TODAY = datetime.date(2026, 12, 14)
_DAYS = (0, 2, 4, 11, 18, 32, 60, 95, 123, 186, 277, 368, 550, 730)
_SYMBOLS = [
    f"SPY   {_TODAY + datetime.timedelta(days):%y%m%d}{right}{strike * 1000:08}"
    for days in _DAYS
    for strike in range(400, 800, 10)
    for right in "CP"
]
PAYING = {
    "rate": 0.045,
    "dividends": {"SPY": {_TODAY + datetime.timedelta(4 + 91 * n): 1.8 for n in range(8)}},
}


def seconds(ticks, *, first=False, **parameters):
    """CPU time for a call of `greeks`: the `first`, or the mean over so many ticks after it."""
    strategy = Priced(slope=-0.1, curvature=0.02, **parameters)
    with Stage(strategy, listing=Listing([Underlying("SPY", 600, 0.16)], _SYMBOLS)) as stage:
        chain, times = stage.session.series.chain("SPY"), []
        for tick in range(1 if first else ticks + 1):
            stage.tick("SPY", 600 + tick % 41 / 10, volatility=0.16 + tick % 7 / 2000)
            began = time.process_time()
            strategy.greeks("SPY", chain)
            times.append(time.process_time() - began)
    return times[0] if first else sum(times[1:]) / ticks
