"""Exchange time, which the wire gives as nanoseconds since midnight in New York (MEI 1.5)."""

import datetime
import zoneinfo
from functools import lru_cache

EXCHANGE_ZONE = zoneinfo.ZoneInfo("America/New_York")
MS = 1_000_000
SECOND = 1_000_000_000
_DAY = 86_400 * SECOND
_MICROSECOND = datetime.timedelta(microseconds=1)


def exchange_time(day: datetime.date, nanoseconds: int) -> datetime.datetime:
    """The moment, to the microsecond. A nonsensical time from the wire stays within two days."""
    return _midnight(day) + _MICROSECOND * (min(nanoseconds, 2 * _DAY) // 1000)


@lru_cache(8)
def _midnight(day: datetime.date) -> datetime.datetime:
    return datetime.datetime(day.year, day.month, day.day, tzinfo=EXCHANGE_ZONE)


@lru_cache(1)  # in virtual time, many hooks ask at one moment
def from_epoch(nanoseconds: int) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(nanoseconds / SECOND, EXCHANGE_ZONE)
