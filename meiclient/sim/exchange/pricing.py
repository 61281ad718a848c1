# cython: language_level=3, annotation_typing=False, nonecheck=True
"""What an option is worth to everyone in the simulated market: Black-Scholes, with no rates."""

import datetime
import math
from collections.abc import Callable
from typing import NamedTuple

from meiclient.model.values.prices import SCALE, TICK_BREAK
from meiclient.sim.exchange.listing import Contract, Underlying

PENNY = SCALE // 100
#: A year's variance arrives in trading hours alone, whereas options age by the calendar.
TRADING_SECONDS = 252 * 6.5 * 3600

_YEAR = 365 * 86_400
_USUAL_CLOSE = 16 * 3600
_ROOT_TWO = math.sqrt(2)
_TICK_BREAK = TICK_BREAK
_new = tuple.__new__  # a NamedTuple's own is a Python call


class Worth(NamedTuple):
    """`value` is in ten-thousandths of a dollar."""

    value: float
    delta: float


#: Takes a contract, the spot, the volatility and the years left, as `black_scholes` does.
Formula = Callable[[Contract, float, float, float], Worth]


def closing_time(underlying: Underlying) -> int:
    """Of its series, in seconds since midnight. A penny class is a fund, and trades later."""
    return _USUAL_CLOSE + 15 * 60 * (underlying.tick_class == "P")


def years_left(
    contract: Contract, today: datetime.date, time_of_day: float, closes: int = _USUAL_CLOSE
) -> float:
    """Until it closes on the day of expiry, and never quite 0. Times are in seconds."""
    days = (contract.expiry - today).days
    seconds = days * 86_400 + closes - time_of_day
    return max(seconds, 1) / _YEAR


def black_scholes(contract: Contract, spot: float, volatility: float, years: float) -> Worth:
    """`spot` is in dollars."""
    forward, strike, spread = spot * SCALE, contract.strike, volatility * math.sqrt(years)
    d1 = math.log(forward / strike) / spread + spread / 2
    delta = math.erfc(-d1 / _ROOT_TWO) / 2
    call = forward * delta - strike * math.erfc((spread - d1) / _ROOT_TWO) / 2
    if contract.right == "C":
        return _new(Worth, (call, delta))
    return _new(Worth, (call - forward + strike, delta - 1))


def round_down(price: float, ticks: tuple[int, int]) -> int:
    tick = ticks[1 if price > _TICK_BREAK else 0]
    rounded = int(price / tick) * tick  # `//` of floats is not exact in C
    return rounded - tick if rounded > price else rounded


def round_up(price: float, ticks: tuple[int, int]) -> int:
    tick = ticks[1 if price > _TICK_BREAK else 0]
    rounded = int(price / tick) * tick
    return rounded + tick if rounded < price else rounded
