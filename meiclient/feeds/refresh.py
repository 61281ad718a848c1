"""Starting from last values in place of the day's messages (AIS 3.2.2)."""

from collections import deque
from operator import itemgetter

from meiclient.wire.codes import SystemStatus
from meiclient.wire.feed import (
    SeriesUpdate,
    StrategyDefinition,
    SystemState,
    SystemTime,
    UnderlyingTradingStatus,
)
from meiclient.wire.feed_kinds import FEEDS, FeedKind

_TIME, _STATE = SystemTime.layout.code, SystemState.layout.code
_DEFINITIONS = (SeriesUpdate.layout.code, StrategyDefinition.layout.code)
_STATUS_AT = SystemState.layout.offset("status")


class Refresh:
    """Each kind takes a connection of its own, while the feed moves on.

    So the answers are all at least as new as `base`, the server's last sequence at the first
    login, and the feed is played on top of them from there. Every message states absolute values,
    so for each key the highest sequence wins once the feed has reached `top`.

    Attributes:
        wanted: The kinds still to fetch.
        messages: Once those are in, what to apply, in order.
    """

    def __init__(self, kind: FeedKind) -> None:
        self.wanted = list(FEEDS[kind].refreshes)
        self.base = self.top = -1
        self.messages: deque[bytes] = deque()
        self._time: list[bytes] = []
        self._definitions: list[tuple[int, bytes]] = []
        self._values: list[tuple[int, bytes]] = []

    def add(self, highest: int, answer: list[tuple[int, bytes]]) -> None:
        """Take the whole answer to the first kind that is wanted."""
        del self.wanted[0]
        if self.base < 0:
            self.base = self.top = highest
            self._time = [message for _, message in answer[:1] if message[:1] == _TIME]
        for sequence, message in answer:
            if message[:1] != _TIME:
                self.top = max(self.top, sequence)
                self._file(sequence, message)
        if not self.wanted:
            self._values.sort(key=itemgetter(0))
            self.messages.extend(self._time)
            self.messages.extend(message for _, message in self._definitions + self._values)

    def _file(self, sequence: int, message: bytes) -> None:
        code = message[:1]
        if code in _DEFINITIONS:
            # An update has a later sequence than messages that need the definition.
            self._definitions.append((sequence, message))
        elif sequence <= self.base or code not in (_STATE, UnderlyingTradingStatus.layout.code):
            self._values.append((sequence, message))
        elif code == _STATE and message[_STATUS_AT:][:1] == bytes([SystemStatus.TEST_ENDED.byte]):
            # A later status is left for the feed to bring, but this one shows what came before.
            started = message[:_STATUS_AT] + bytes([SystemStatus.TEST_STARTED.byte])
            self._values.append((self.base, started))
