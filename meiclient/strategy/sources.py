"""How a firm's own prices reach a strategy. MEI and the feeds carry none for an underlying."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from decimal import Decimal
from numbers import Real
from typing import NoReturn, Protocol

import trio

from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import parse_underlying

Seconds = Callable[[], float]
Listener = Callable[..., object]  # takes one underlying or several

_LEAST_VOLATILITY, _MOST_VOLATILITY = 0.01, 5
_virtual_clock: ContextVar[Seconds | None] = ContextVar("virtual_clock", default=None)


class Source(Protocol):
    """Any object with these two methods, as a simulator is. Each must answer at once.

    NaN means unknown or stale. It carries through NumPy to `quote_many`, which withdraws.
    If the object also has `async def run(self)`, a live run keeps that running beside it.

    Such a source is polled. One that pushes also has `add_tick_listener`, as `LiveSource` does.
    """

    def spot(self, underlying: str) -> float:
        """The underlying's price in dollars."""

    def volatility(self, underlying: str) -> float:
        """Its volatility at the money, as a fraction a year: 0.2 is 20%."""


class LiveSource:
    """A `Source` that any thread or task feeds. Values older than `max_age` seconds read as NaN.

    They age by the clock of the run that uses it, which may be virtual.
    """

    def __init__(self, max_age: float = 1.0) -> None:
        self._max_age = _positive(max_age, "max_age")
        self._latest: dict[str, tuple[float, float, float]] = {}
        self._timebase: tuple[Seconds, float] = _real_clock, 0.0  # a clock, and what to add to it
        self._listeners: dict[object, Listener] = {}

    def update(self, underlying: str, *, spot: float, volatility: float) -> None:
        """Raises `InvalidArgument` unless `spot` is above 0 and `volatility` is from 0.01 to 5."""
        values = _positive(spot, "spot"), _float(volatility)
        if not _LEAST_VOLATILITY <= values[1] <= _MOST_VOLATILITY:
            raise InvalidArgument(
                f"volatility must be from {_LEAST_VOLATILITY} to {_MOST_VOLATILITY}, where 0.2 is "
                f"20%, not {brief(volatility)}."
            )
        name = parse_underlying(underlying)
        self._latest[name] = *values, self._now() + self._max_age
        for listener in list(self._listeners.values()):
            listener(name)

    def add_tick_listener(self, listener: Listener) -> Callable[[], object]:
        """Call it with the underlying after each update, on that thread. Returns how to stop."""
        key = object()
        self._listeners[key] = listener
        return lambda: self._listeners.pop(key, None)

    def spot(self, underlying: str) -> float:
        return self._fresh(underlying)[0]

    def volatility(self, underlying: str) -> float:
        return self._fresh(underlying)[1]

    def _fresh(self, underlying: str) -> tuple[float, ...]:
        now, latest = self._now(), self._latest.get(underlying.upper())
        return latest if latest and now <= latest[2] else (math.nan, math.nan)

    def _fresh_for(self, underlying: str) -> float:
        """Seconds, for an underlying that has had a price."""
        return self._latest[underlying][2] - self._now()

    def _now(self) -> float:
        """A thread outside the run cannot see the run's clock, so the last one seen is kept."""
        clock, offset = self._timebase
        if (current := _running_clock() or clock) != clock:
            clock, offset = self._timebase = current, clock() + offset - current()
        return clock() + offset


class NoSource:
    """What a strategy has when it was given none."""

    def spot(self, underlying: str) -> NoReturn:
        raise ConfigError(
            "This strategy reads underlying prices, which the exchange does not send. Give it a "
            "source: --source FILE.py, or source= in Python. See docs/reference/strategies.md."
        )

    volatility = spot


def is_source(candidate: object) -> bool:
    return all(callable(getattr(candidate, name, None)) for name in ("spot", "volatility"))


def check_source(source: object) -> None:
    if source is not None and not is_source(source):
        raise InvalidArgument(f"{brief(source)} is not a source: it needs spot and volatility.")


@contextlib.contextmanager
def virtual_time(clock: Seconds, *, runs_on: bool = True) -> Iterator[None]:
    """In this block each `LiveSource` ages by that clock, however a strategy came by it.

    After the block real time is added, unless `runs_on` is false because more blocks will follow.
    """
    ended = math.inf

    def running_on() -> float:
        """A source keeps the last clock that it saw, which must not stop with the block."""
        return clock() + max(_real_clock() - ended, 0)

    token = _virtual_clock.set(running_on if runs_on else clock)
    try:
        yield
    finally:
        ended = _real_clock()
        _virtual_clock.reset(token)


def _running_clock() -> Seconds | None:
    if (virtual := _virtual_clock.get()) or not trio.lowlevel.in_trio_run():
        return virtual
    return trio.lowlevel.current_clock().current_time


def _real_clock() -> float:
    return time.monotonic()


def _float(value: object) -> float:
    """NaN for anything that is not a number."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError, ValueError):
            return float(value)
    return math.nan


def _positive(value: object, name: str) -> float:
    if not 0 < (number := _float(value)) < math.inf:
        raise InvalidArgument(f"{name} must be a finite number above 0, not {brief(value)}.")
    return number
