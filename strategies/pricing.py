"""Black-Scholes over whole chains.

This is a sample. The model is European, with no dividends, and Emerald's equity options are
American: it underprices puts that are deep in the money, and calls before a dividend.
"""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient import Chain, NotListed, Series, Strategy

Floats = NDArray[np.float64]

_YEAR = 365 * 86_400  # seconds
_MOST_VOLATILITY = 5

log = logging.getLogger("meiclient")


def fraction(low: float, high: float) -> Callable[[Any, Any, float], None]:
    """A validator for a parameter that someone may give as a percentage."""

    def check(_: object, field: Any, value: float) -> None:
        if not low <= value <= high:
            raise ValueError(
                f"{field.name} must be from {low} to {high}, where 0.05 is 5%, not {value}"
            )

    return check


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

    rate: float = attrs.field(default=0.0, validator=fraction(-0.99, 0.99))
    slope: float = attrs.field(default=0.0, validator=fraction(-0.3, 0.3))
    curvature: float = attrs.field(default=0.0, validator=fraction(0, 0.99))

    def greeks(self, underlying: str, chain: Chain) -> Greeks:
        """NaN throughout while the source has no price, or gives nonsense."""
        spot, at_the_money = self._read_source(underlying)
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
        """Until each series' closing time on its day of expiry, and at least a minute."""
        now = np.datetime64(self.clock.now.replace(tzinfo=None))
        seconds = (chain.expiry + chain.closing_time - now) / np.timedelta64(1, "s")
        return np.maximum(seconds, 60) / _YEAR

    def _read_source(self, underlying: str) -> tuple[float, float]:
        spot, volatility = self.source.spot(underlying), self.source.volatility(underlying)
        if 0 < spot < np.inf and 0 < volatility <= _MOST_VOLATILITY:
            return spot, volatility
        if not (np.isnan(spot) or np.isnan(volatility) or underlying in self._warned_of):
            self._warned_of.add(underlying)
            log.warning(
                "The source gives %s a spot of %s and a volatility of %s, so it has no price. Both "
                "must be above 0, and the volatility at most %s, where 0.2 is 20%%.",
                *(underlying, spot, volatility, _MOST_VOLATILITY),
            )
        return np.nan, np.nan

    @cached_property
    def _warned_of(self) -> set[str]:
        return set()


def standard_root(strategy: Strategy, underlying: str) -> str:
    """The first root of `strategy.standard_chain`. Raises `NotListed` if there is none."""
    if not (chain := strategy.standard_chain(underlying)):
        raise NotListed(f"{underlying} lists only adjusted options. Use standard_chain to skip it.")
    return chain[0].root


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
