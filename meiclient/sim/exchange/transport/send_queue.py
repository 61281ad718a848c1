"""What a connection has yet to send, in order."""

from collections import deque
from collections.abc import Iterator

from meiclient.wire import sesm


class SendQueue:
    """Sequenced messages are framed only as they are taken, so a long replay costs no pause."""

    def __init__(self) -> None:
        self.size = 0  # of the packets held as bytes
        self._items: deque[bytes | Iterator[bytes]] = deque()

    def __bool__(self) -> bool:
        return bool(self._items)

    def add(self, packet: bytes) -> None:
        self.size += len(packet)
        self._items.append(packet)

    def add_history(self, history: list[bytes], first: int, last: int) -> None:
        """Sequence numbers `first` to `last`, both included."""
        if first < last:
            self._items.append(sesm.sequenced(n, history[n - 1]) for n in range(first, last))
        # The last is held as bytes, so a queue that is not empty always has something to give.
        if first <= last:
            self.add(sesm.sequenced(last, history[last - 1]))

    def take(self, limit: int | None) -> bytes:
        items, packets, size = self._items, [], 0
        while items and (limit is None or size < limit):
            item = items[0]
            if isinstance(item, bytes):
                packet = item
                self.size -= len(packet)
                items.popleft()
            elif not (packet := next(item, b"")):
                items.popleft()
            packets.append(packet)
            size += len(packet)
        return b"".join(packets)
