"""Nanosecond times as the exchange's clock shows them."""

import datetime
import functools
from zoneinfo import ZoneInfo

SECOND = 10**9


def exchange_zone() -> ZoneInfo:
    return ZoneInfo("America/New_York")


def exchange_time(time: int) -> datetime.datetime:
    """The whole second of a time in nanoseconds since the epoch, in US Eastern time."""
    return _second(time // SECOND)


@functools.lru_cache(maxsize=16)
def _second(seconds: int) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(seconds, exchange_zone())


def day_time(time: int) -> int:
    """A time since the epoch as MEI would state it: nanoseconds on the Eastern clock's face."""
    moment = exchange_time(time)
    return (moment.hour * 3600 + moment.minute * 60 + moment.second) * SECOND + time % SECOND


def clock_text(since_midnight: int) -> str:
    """Such as `09:30:00.000000001`."""
    seconds, nanoseconds = divmod(since_midnight, SECOND)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{nanoseconds:09}"
