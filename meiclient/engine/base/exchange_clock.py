"""The trading date, when it ends, and the time of day at the exchange."""

import datetime

from meiclient.engine.base.timers import Timers
from meiclient.model.errors import DayEnded
from meiclient.model.values.times import SECOND, exchange_time, from_epoch

_DAY = 86_400 * SECOND


class ExchangeClock:
    """`fixed_date` is the config's `trading_date`, which a simulator or a test system has."""

    def __init__(self, timers: Timers, fixed_date: datetime.date | None) -> None:
        self._wall = timers.wall
        self._opened_on = from_epoch(self._wall()).date()
        self.date = fixed_date or self._opened_on
        self._midnight = _start_of(self._opened_on + datetime.timedelta(days=1))
        # The wall clock's reading at the exchange's midnight. With a fixed date, the wall clock
        # says nothing of the exchange's time of day, so only its messages can.
        self._zero = None if fixed_date else _start_of(self.date)

    def observe(self, time: int, *, replayed: bool) -> None:
        """Learn from a message's time. A replayed one shows only that it is no earlier now."""
        zero = self._wall() - time
        if time < _DAY and (not replayed or self._zero is None or zero < self._zero):
            self._zero = zero

    def moment(self, time: int) -> datetime.datetime:
        """That of a time on the wire."""
        return exchange_time(self.date, time)

    def now(self) -> datetime.datetime:
        """By this host's clock."""
        return from_epoch(self._wall())

    def time_of_day(self) -> int:
        """In nanoseconds, as on the wire. It is 0 while nothing is known."""
        return 0 if self._zero is None else self._wall() - self._zero

    def time_left(self) -> int:
        """Nanoseconds until midnight in New York, by this host's clock."""
        return self._midnight - self._wall()

    def day_ended(self) -> DayEnded:
        return DayEnded(
            f"The day {self._opened_on} has ended in New York, and its Product IDs with it. "
            "Open a new session for the new day."
        )


def _start_of(day: datetime.date) -> int:
    return int(exchange_time(day, 0).timestamp()) * SECOND
