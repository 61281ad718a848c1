# cython: language_level=3, annotation_typing=False, nonecheck=True
"""What an option is worth to everyone in the simulated market: Black-Scholes, with no rates."""

import datetime
import math
from collections.abc import Callable

from meiclient.model.values.prices import SCALE, TICK_BREAK
from meiclient.sim.exchange.listing import Contract, Underlying

PENNY = SCALE // 100
#: A year's variance arrives in trading hours alone, whereas options age by the calendar.
TRADING_SECONDS = 252 * 6.5 * 3600

_YEAR = 365 * 86_400
_USUAL_CLOSE = 16 * 3600
_ROOT_TWO = math.sqrt(2)
_SCALE, _TICK_BREAK = SCALE, TICK_BREAK  # named again here to become C numbers

#: A value, in ten-thousandths of a dollar, and a delta.
Worth = tuple[float, float]
#: Takes a contract, the spot, the volatility and the years left.
Formula = Callable[[Contract, float, float, float], Worth]


def closing_time(underlying: Underlying) -> int:
    """Of its series, in seconds since midnight. A penny class is a fund, and trades later."""
    return _USUAL_CLOSE + 15 * 60 * (underlying.tick_class == "P")


def expiry_time(contract: Contract, today: datetime.date, closes: int = _USUAL_CLOSE) -> int:
    """When it closes on the day of expiry, in seconds since today's midnight."""
    return (contract.expiry - today).days * 86_400 + closes


def years_left(expires: int, time_of_day: float) -> float:
    """Until an `expiry_time`, and never quite 0."""
    return max(expires - time_of_day, 1) / _YEAR


def black_scholes(
    is_call: bool, strike: float, spot: float, volatility: float, years: float
) -> Worth:
    """`spot` is in dollars, and `strike` in ten-thousandths."""
    forward, spread = spot * _SCALE, volatility * math.sqrt(years)
    d1 = math.log(forward / strike) / spread + spread / 2
    delta = math.erfc(-d1 / _ROOT_TWO) / 2
    call = forward * delta - strike * math.erfc((spread - d1) / _ROOT_TWO) / 2
    if is_call:
        return call, delta
    return call - forward + strike, delta - 1


def round_down(price: float, ticks: tuple[int, int]) -> int:
    tick = ticks[1 if price > _TICK_BREAK else 0]
    rounded = int(price / tick) * tick  # `//` of floats is not exact in C
    return rounded - tick if rounded > price else rounded


def round_up(price: float, ticks: tuple[int, int]) -> int:
    tick = ticks[1 if price > _TICK_BREAK else 0]
    rounded = int(price / tick) * tick
    return rounded + tick if rounded < price else rounded
