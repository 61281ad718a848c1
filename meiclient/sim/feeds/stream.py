"""One channel as the exchange keeps it: numbered messages, last values, and datagrams to send."""

from collections.abc import Callable, Hashable

from meiclient.wire import mach
from meiclient.wire.codes import RefreshKind
from meiclient.wire.feed import SystemTime
from meiclient.wire.feed_kinds import FEEDS, FeedKind
from meiclient.wire.mach import PacketType

MAX_DATAGRAM = 1400
#: A history of ticks is cut back when it is twice this long. Subscribers can refresh instead.
KEPT_TICKS = 1_000_000

#: A message, or what makes it if a refresh ever asks.
LastValue = bytes | Callable[[], bytes]

_pack_header, _HEADER, _DATA = mach.HEADER.pack, mach.HEADER.size, int(PacketType.DATA)


class Stream:
    """Both lines carry the same stream.

    Attributes:
        sequence: That of the last message.
        second: The last System Time sent.
        last_values: What each kind of refresh answers with, each with its original sequence.
        last_tops: Those of the top of market, to hand because every tick changes them.
    """

    def __init__(self, kind: FeedKind, heartbeat: int) -> None:
        self.kind = kind
        self.session = 0
        self.kept_ticks = KEPT_TICKS
        self._heartbeat = heartbeat
        self._heartbeat_due = 0
        self._packets: list[bytes] = []
        self._forget()

    def _forget(self) -> None:
        self.sequence = self.second = 0
        self.open = False
        self.last_values: dict[RefreshKind, dict[Hashable, tuple[int, LastValue]]] = {
            kind: {} for kind in FEEDS[self.kind].refreshes
        }
        self.last_tops = self.last_values.get(RefreshKind.TOP_OF_MARKET, {})
        self._history: list[bytes] = []

    def start_session(self, session: int) -> None:
        self._forget()
        self.session, self.open = session, True
        self._packets.append(mach.frame(0, PacketType.START_OF_SESSION, session))

    def end_session(self) -> None:
        if self.open:
            self.open = False
            self._packets.append(mach.frame(self.sequence, PacketType.END_OF_SESSION, self.session))

    def publish(self, second: int, message: bytes) -> None:
        """Number a message, after a System Time if its second is new (AIS 4.1)."""
        if not self.open:
            return
        if second != self.second:
            self.second = second
            self.publish(second, SystemTime(second).encode())
        self.sequence += 1
        self._history.append(message)
        if len(self._history) >= 2 * self.kept_ticks and FEEDS[self.kind].ticks:
            del self._history[: -self.kept_ticks]
        header = _pack_header(self.sequence, _HEADER + len(message), _DATA, self.session)
        self._packets.append(header + message)

    def remember(self, kind: RefreshKind, key: Hashable, message: bytes) -> None:
        """Keep a message for refreshes, under the sequence of the one just published."""
        self.last_values[kind][key] = (self.sequence, message)

    def history(self, first: int, last: int) -> list[bytes] | None:
        """The messages of a range, or `None` if they are not all here."""
        oldest = self.sequence - len(self._history) + 1
        if not oldest <= first <= last <= self.sequence:
            return None
        return self._history[first - oldest : last - oldest + 1]

    def take_datagrams(self, now: int) -> list[bytes]:
        if not self._packets:
            if not self.open or now < self._heartbeat_due:
                return []
            self._packets.append(mach.frame(self.sequence, PacketType.HEARTBEAT, self.session))
        self._heartbeat_due = now + self._heartbeat
        if len(whole := b"".join(self._packets)) <= MAX_DATAGRAM:  # as is usual
            self._packets.clear()
            return [whole]
        datagrams = [b""]
        for packet in self._packets:
            if len(datagrams[-1]) + len(packet) > MAX_DATAGRAM:
                datagrams.append(b"")
            datagrams[-1] += packet
        self._packets.clear()
        return datagrams

    def next_deadline(self) -> int | None:
        if self._packets:
            return 0
        return self._heartbeat_due if self.open else None
