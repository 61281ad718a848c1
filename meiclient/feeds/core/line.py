# cython: language_level=3, annotation_typing=False, infer_types=True
"""What one line of a channel has brought."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.feeds.core import runs
from meiclient.model.feed_state import LineStatistics

if TYPE_CHECKING:
    from collections.abc import Callable

    from meiclient.feeds.core.arbiter import Arbiter


class Line:
    """`up` is `None` until the line has either been heard or been given up.

    Args:
        split: Takes each datagram that is not a run of the arbiter's session.
    """

    def __init__(
        self,
        name: str,
        address: str,
        arbiter: Arbiter,
        split: Callable[[Line, bytes, int], None],
        now: int,
    ) -> None:
        self._split = split
        self._arbiter = arbiter
        self.name = name
        self.address = address
        self.up: bool | None = None
        self.heard = now
        self.datagrams = self.messages = self.first = self.missed = self.late = self.malformed = 0
        self._session = self._highest = 0

    def receive(self, datagram: bytes, now: int) -> None:
        self.datagrams += 1
        if not self.take_run(datagram, now):
            self._split(self, datagram, now)

    def take_run(self, data: bytes, now: int) -> bool:
        """Pass data to the arbiter. False, and nothing is done, unless it is a run for it."""
        session = self._arbiter.session
        count = runs.run_length(data, session)
        first = runs.first_sequence(data) if count else 0
        if not first:
            return False
        self.heard = now
        self._count(session, first, first + count - 1)
        if self._arbiter.accept(first, first + count - 1, data, now, False):
            self.first += count
            self._arbiter.heard = now
        return True

    def take_heartbeat(self, session: int, last: int, now: int) -> None:
        self._count(session, last + 1, last)
        self._arbiter.expect(last, now)
        # A line that lags says nothing about the present.
        if last + 1 >= self._arbiter.next:
            self._arbiter.heard = now

    def _count(self, session: int, first: int, last: int) -> None:
        self.messages += last + 1 - first
        if session != self._session:
            self._session, self._highest = session, last
        elif last > self._highest:
            if first > self._highest + 1:
                self.missed += first - self._highest - 1
            self._highest = last
        else:
            self.late += last + 1 - first

    def statistics(self) -> LineStatistics:
        counts = (self.datagrams, self.messages, self.first, self.missed, self.late, self.malformed)
        return LineStatistics(self.name, self.address, bool(self.up), *counts)
