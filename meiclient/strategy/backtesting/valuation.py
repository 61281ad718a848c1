"""What a backtest's result takes prices from: the market's own values, and not the strategy's."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np

from meiclient.model.chain import Chain
from meiclient.model.series import Series
from meiclient.model.values.prices import SCALE, to_units
from meiclient.sim.exchange import pricing
from meiclient.sim.exchange.listing import Contract
from meiclient.strategy.profit import Prices
from meiclient.strategy.sources import Source

_YEAR = 365 * 86_400  # seconds
_EPOCH = datetime.date(1970, 1, 1)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_STEPS = 8
_CLOSE = 1e-4  # a step of this share leaves an error of about its square


class Valuation(Protocol):
    """In dollars a share, as of now. NaN is unknown."""

    def spot(self, underlying: str) -> float: ...

    def value(self, series: Series) -> float: ...

    def values(self, chain: Chain) -> Prices:
        """The same for many series, all of one underlying."""


class ModelValuation:
    """That of the invented market. `now` gives the seconds since `began`."""

    def __init__(self, market: Source, began: datetime.datetime, now: Callable[[], float]) -> None:
        self._market = market
        self._day, start = began.date(), _seconds(began.time())
        self._time_of_day: Callable[[], float] = lambda: start + now()
        self._terms: dict[Series, tuple[Contract, int]] = {}  # with its closing time

    def spot(self, underlying: str) -> float:
        return self._market.spot(underlying)

    def value(self, series: Series) -> float:
        if (terms := self._terms.get(series)) is None:
            right: Literal["C", "P"] = "C" if series.is_call else "P"
            contract = Contract(series.root, series.expiry, right, to_units(series.strike))
            terms = self._terms[series] = contract, _seconds(series.closing_time)
        name, (contract, closes) = series.underlying, terms
        years = pricing.years_left(contract, self._day, self._time_of_day(), closes)
        market = self._market.spot(name), self._market.volatility(name)
        return max(pricing.black_scholes(contract, *market, years).value, 0) / SCALE

    def values(self, chain: Chain) -> Prices:
        name = underlying_of(chain)
        spot = self.spot(name)
        days = chain.expiry.view(np.int64) - (self._day - _EPOCH).days
        closes = days * 86_400 + chain.closing_time.view(np.int64)
        years = np.maximum(closes - self._time_of_day(), 1) / _YEAR
        deviation = self._market.volatility(name) * np.sqrt(years)
        exercised = intrinsic(spot, chain.strike, chain.is_call)
        return exercised + time_value(spot, chain.strike, deviation)


def underlying_of(chain: Chain) -> str:
    """That of its first series, without making an object of that."""
    catalogue = chain._catalogue
    return catalogue.underlyings[catalogue.group[int(chain._rows[0])]]


def intrinsic(spot: Prices | float, strike: Prices, is_call: np.ndarray) -> Prices:
    return np.maximum(np.where(is_call, spot - strike, strike - spot), 0)


def time_value(spot: Prices | float, strike: Prices, deviation: Prices) -> Prices:
    """By Black-Scholes with no rates, where a call's is the same as a put's.

    `deviation` is the volatility times the square root of the time left.
    """
    low, high = np.minimum(spot, strike), np.maximum(spot, strike)
    d1 = np.log(low / high) / deviation + deviation / 2
    return np.maximum(low * _normal_cdf(d1) - high * _normal_cdf(d1 - deviation), 0)


def implied_deviation(
    spot: Prices, strike: Prices, premium: Prices, guess: Prices | float = 0.0
) -> Prices:
    """The inverse of `time_value`. A `premium` that has none is taken as the nearest that has."""
    mean, distance = np.sqrt(spot * strike), np.abs(np.log(spot / strike))
    premium = np.minimum(np.maximum(premium, 1e-9 * mean), 0.9 * np.minimum(spot, strike))
    # Both bounds are too low, and the logarithm is concave, so Newton's steps rise to the answer.
    share = premium / mean
    least = np.maximum(share * _ROOT_TWO_PI, distance / np.sqrt(-2 * np.log(share)))
    found: Prices = np.maximum(least, guess)
    left = np.arange(len(found))
    for _ in range(_STEPS):
        deviation = found[left]
        value = time_value(spot[left], strike[left], deviation)
        density = np.exp((distance[left] / deviation) ** 2 / -2 - deviation**2 / 8)
        step = np.log(premium[left] / value) * value * _ROOT_TWO_PI / (mean[left] * density)
        found[left] = np.maximum(deviation + step, least[left])
        left = left[np.abs(step) > _CLOSE * deviation]
        if not len(left):
            break
    return found


def _seconds(time: datetime.time) -> int:
    return 3600 * time.hour + 60 * time.minute + time.second


def _normal_cdf(x: Prices) -> Prices:
    """NumPy has no error function."""
    return np.fromiter(map(math.erfc, (x / -math.sqrt(2)).tolist()), np.float64, len(x)) / 2
