# cython: language_level=3, annotation_typing=False, nonecheck=True
"""The exchange's one clock, and its timers."""

import datetime
import heapq
import itertools
from collections.abc import Callable

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief, parse_whole

MS = 1_000_000
SECOND = 1000 * MS
_START_OF_DAY = (9 * 3600 + 30 * 60) * SECOND


class Clock:
    """Turns the host's nanoseconds, from any origin, into a day that by default starts at 09:30."""

    def __init__(self, now: int) -> None:
        self.now = _checked(now)
        self._offset = _START_OF_DAY - now
        self._last_stamp = 0
        self._timers: list[tuple[int, int, Callable[[], object]]] = []
        self._observers: list[tuple[int, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._seconds_at: int | None = None
        self._seconds = 0.0

    def set_time_of_day(self, time: datetime.time) -> None:
        """Before the first stamp."""
        seconds = 3600 * time.hour + 60 * time.minute + time.second
        self._offset = seconds * SECOND + time.microsecond * 1000 - self.now
        self._seconds_at = None

    def seconds(self) -> float:
        """Since midnight."""
        if self._seconds_at is not self.now:  # many options are valued at each moment
            self._seconds_at, self._seconds = self.now, (self.now + self._offset) / SECOND
        return self._seconds

    def stamp(self) -> int:
        """Nanoseconds since midnight (MEI 1.5), later than every stamp before it."""
        stamp = self.now + self._offset
        if stamp <= self._last_stamp:
            stamp = self._last_stamp + 1
        self._last_stamp = stamp
        return stamp

    def call_after(self, delay: int, callback: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (self.now + delay, next(self._order), callback))

    def observe_at(self, time: int, callback: Callable[[], object]) -> None:
        """For what only looks. It sets no deadline, and is called as the clock leaves that time."""
        heapq.heappush(self._observers, (time, next(self._order), callback))

    def next_deadline(self) -> int | None:
        return self._timers[0][0] if self._timers else None

    def advance(self, now: int) -> None:
        """Move on to `now`, never back, running each timer at its own time on the way."""
        _checked(now)
        while self._timers and self._timers[0][0] <= now:
            time, _, callback = heapq.heappop(self._timers)
            self._move_to(time)
            callback()
        if now > self.now:
            self._move_to(now)

    def _move_to(self, time: int) -> None:
        while self._observers and self._observers[0][0] < time:
            self.now, _, callback = heapq.heappop(self._observers)
            callback()
        self.now = time


def _checked(now: int) -> int:
    if type(now) is not int:
        raise InvalidArgument(f"The time must be a whole number of nanoseconds, not {brief(now)}.")
    return now


def parse_duration(milliseconds: object, name: str) -> int:
    """Nanoseconds, from up to a day in milliseconds. Raises `InvalidArgument`."""
    return parse_whole(milliseconds, name, 0, 86_400_000) * MS
