"""Exchange time, which the wire gives as nanoseconds since midnight in New York (MEI 1.5)."""

import datetime
import zoneinfo

EXCHANGE_ZONE = zoneinfo.ZoneInfo("America/New_York")
MS = 1_000_000
SECOND = 1_000_000_000
_DAY = 86_400 * SECOND


def exchange_time(day: datetime.date, nanoseconds: int) -> datetime.datetime:
    """The moment, to the microsecond. A nonsensical time from the wire stays within two days."""
    midnight = datetime.datetime(day.year, day.month, day.day, tzinfo=EXCHANGE_ZONE)
    return midnight + datetime.timedelta(microseconds=min(nanoseconds, 2 * _DAY) // 1000)


def from_epoch(nanoseconds: int) -> datetime.datetime:
    return datetime.datetime.fromtimestamp(nanoseconds / SECOND, EXCHANGE_ZONE)
