"""How a firm's own prices reach a strategy. MEI and the feeds carry none for an underlying."""

import math
import time
from decimal import Decimal
from numbers import Real
from typing import NoReturn, Protocol

from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.prices import brief
from meiclient.model.symbols import parse_underlying


class Source(Protocol):
    """Any object with these two methods, as a simulator is. Each must answer at once.

    NaN means unknown or stale. It carries through NumPy to `quote_many`, which withdraws.
    If the object also has `async def run(self)`, a live run keeps that running beside it.
    """

    def spot(self, underlying: str) -> float:
        """The underlying's price in dollars."""

    def volatility(self, underlying: str) -> float:
        """Its volatility at the money, as a fraction a year: 0.2 is 20%."""


class LiveSource:
    """A `Source` that any thread or task feeds. Values older than `max_age` seconds read as NaN."""

    def __init__(self, max_age: float = 1.0) -> None:
        self._max_age = _positive(max_age, "max_age")
        self._latest: dict[str, tuple[float, float, float]] = {}

    def update(self, underlying: str, *, spot: float, volatility: float) -> None:
        """Raises `InvalidArgument` unless both are finite and above zero."""
        values = _positive(spot, "spot"), _positive(volatility, "volatility")
        self._latest[parse_underlying(underlying)] = *values, time.monotonic() + self._max_age

    def spot(self, underlying: str) -> float:
        return self._fresh(underlying)[0]

    def volatility(self, underlying: str) -> float:
        return self._fresh(underlying)[1]

    def _fresh(self, underlying: str) -> tuple[float, ...]:
        latest = self._latest.get(underlying)
        return latest if latest and time.monotonic() <= latest[2] else (math.nan, math.nan)


class NoSource:
    """What a strategy has when it was given none."""

    def spot(self, underlying: str) -> NoReturn:
        raise ConfigError(
            "This strategy reads underlying prices, which the exchange does not send. Give it a "
            "source: --source FILE.py, or source= in Python. See docs/strategies.md."
        )

    volatility = spot


def is_source(candidate: object) -> bool:
    return all(callable(getattr(candidate, name, None)) for name in ("spot", "volatility"))


def _positive(value: object, name: str) -> float:
    if isinstance(value, bool) or not (
        isinstance(value, Real | Decimal) and 0 < float(value) < math.inf
    ):
        raise InvalidArgument(f"{name} must be a finite number above 0, not {brief(value)}.")
    return float(value)
