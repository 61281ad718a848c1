"""Black-Scholes over whole chains.

This is a sample. The model is European, with no dividends, and Emerald's equity options are
American: it underprices puts that are deep in the money, and calls before a dividend.
"""

from typing import NamedTuple

import attrs
import numpy as np
from attrs.validators import ge, le
from numpy.typing import NDArray

from meiclient import Chain, Series, Strategy

Floats = NDArray[np.float64]

_OPEN, _CLOSE = 9.5, 16.0  # o'clock, in New York
_MINUTE = 1 / (365 * 24 * 60)  # in years


class Greeks(NamedTuple):
    """For one share. `vega` is in dollars for one point of volatility."""

    spot: float
    value: Floats
    delta: Floats
    vega: Floats


class Priced(Strategy):
    """A strategy with a smile around the source's volatility.

    At `m` standard deviations from the forward, the volatility is that at the money times
    `1 + slope * m + curvature * m**2`. Beyond three, the smile is flat.
    """

    rate: float = attrs.field(default=0.0, validator=[ge(-1), le(1)])
    slope: float = attrs.field(default=0.0, validator=[ge(-0.3), le(0.3)])
    curvature: float = attrs.field(default=0.0, validator=ge(0))

    def greeks(self, underlying: str, chain: Chain) -> Greeks:
        """NaN throughout while the source has no price."""
        spot, at_the_money = self.source.spot(underlying), self.source.volatility(underlying)
        if not (spot > 0 and at_the_money > 0):
            spot = at_the_money = np.nan
        years = self.years_left(chain)
        root, discounted = np.sqrt(years), chain.strike * np.exp(-self.rate * years)
        distance = np.log(discounted / spot)
        m = np.clip(distance / (at_the_money * root), -3, 3)
        deviation = at_the_money * root * (1 + m * (self.slope + m * self.curvature))
        d1 = deviation / 2 - distance / deviation
        above, is_put = _normal_cdf(d1), ~chain.is_call
        call = spot * above - discounted * _normal_cdf(d1 - deviation)
        return Greeks(
            spot=spot,
            value=np.maximum(call + is_put * (discounted - spot), 0),
            delta=above - is_put,
            vega=spot * _normal_pdf(d1) * root / 100,
        )

    def years_left(self, chain: Chain) -> Floats:
        """Until the close on the day of expiry."""
        today, now = self.session.trading_date, self.clock.now
        # A simulator's date is not the wall clock's, and its day starts at the open.
        hour = now.hour + now.minute / 60 if now.date() == today else _OPEN
        days = (chain.expiry - np.datetime64(today)).astype(np.float64)
        return np.maximum((days + (_CLOSE - hour) / 24) / 365, _MINUTE)


def standard_root(strategy: Strategy, underlying: str) -> str:
    """The root whose contracts deliver 100 shares, going by its name. MEI does not say."""
    return min(strategy.session.series.roots(underlying), key=lambda r: (r != underlying, len(r)))


def same_terms(chain: Chain, series: Series) -> NDArray[np.intp]:
    """Where a chain has that expiry, strike and right, without making an object of each series."""
    found = (chain.strike == float(series.strike)) & (chain.is_call == series.is_call)
    return np.flatnonzero(found & (chain.expiry == np.datetime64(series.expiry)))


def _normal_pdf(x: Floats) -> Floats:
    return np.exp(-x * x / 2) * 0.3989422804014327


def _normal_cdf(x: Floats) -> Floats:
    """To within 7.5e-8 (Abramowitz and Stegun 26.2.17). NumPy has no error function."""
    t = 1 / (1 + 0.2316419 * np.abs(x))
    series = 0.319381530 + t * (
        -0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))
    )
    tail = _normal_pdf(x) * t * series
    return np.where(x < 0, tail, 1 - tail)
