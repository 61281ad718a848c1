"""What one line of a channel has brought."""

from meiclient.model.feed_state import LineStatistics


class Line:
    """`up` is `None` until the line has either been heard or been given up."""

    def __init__(self, name: str, address: str, now: int) -> None:
        self.name = name
        self.address = address
        self.up: bool | None = None
        self.heard = now
        self.datagrams = self.messages = self.first = self.missed = self.late = self.malformed = 0
        self._session = self._highest = 0

    def count(self, session: int, first: int, last: int) -> None:
        """Count a run of messages. A heartbeat is the empty run after its sequence."""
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
