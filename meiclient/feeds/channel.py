"""One feed of one cloud: its lines, its sessions and its state."""

from meiclient.feeds.arbiter import Arbiter
from meiclient.feeds.core.runs import run_length
from meiclient.feeds.line import Line
from meiclient.feeds.reader import Reader
from meiclient.feeds.recovery import MS, Recovery
from meiclient.model.feed_config import FeedConfig
from meiclient.model.feed_events import FeedLineChanged, FeedSessionStarted, FeedStateChanged
from meiclient.model.feed_state import FeedState, FeedStatistics
from meiclient.wire import mach
from meiclient.wire.errors import WireError
from meiclient.wire.mach import PacketType

_header = mach.HEADER.unpack_from
_SEQUENCES = range(1, 1 << 62)  # beyond that, compiled arithmetic could wrap


class Channel:
    """The host calls `receive` for each datagram, and `poll` after a batch and at `deadline`.

    Args:
        offline: There is no retransmission line to be reached, as when reading a capture.

    Attributes:
        heard: When a line last showed that the channel is up to date, or would be but for a gap.
    """

    def __init__(
        self, config: FeedConfig, reader: Reader, now: int, *, offline: bool = False
    ) -> None:
        self.name = reader.feed
        self.cloud = reader.cloud
        self.config = config
        self.reader = reader
        self.lines = [Line(name, address, now) for name, address, _ in config.lines()]
        self.arbiter = Arbiter(reader.apply, config.gap_buffer)
        servers = () if offline else config.retransmission
        self.recovery = Recovery(config, servers, self.arbiter, reader)
        self.state, self.reason = FeedState.SYNCING, "nothing has been heard yet"
        self.session = 0
        self.heard = now
        self._silence = config.silence_ms * MS
        self._synced = self._ended = False
        self._behind_since: int | None = None

    def receive(self, line: Line, datagram: bytes, now: int) -> None:
        line.datagrams += 1
        if count := run_length(datagram):
            first, _, _, session = _header(datagram)
            self._data(line, session, first, first + count - 1, datagram, now)
            return
        try:
            for sequence, kind, session, message in mach.split(datagram):
                if kind == PacketType.DATA:
                    packet = mach.frame(sequence, kind, session, message)
                    self._data(line, session, sequence, sequence, packet, now)
                elif kind < PacketType.DATA:
                    self._control(line, session, kind, sequence, now)
        except WireError:
            line.malformed += 1

    def _data(self, line: Line, session: int, first: int, last: int, run: bytes, now: int) -> None:
        if first not in _SEQUENCES:
            line.malformed += 1
            return
        line.heard = now
        if not session or (session != self.session and not self._enter(session, False, now)):
            return
        line.count(session, first, last)
        if self.arbiter.accept(first, last, run, now):
            line.first += last + 1 - first
            self.heard = now

    def _control(self, line: Line, session: int, kind: int, sequence: int, now: int) -> None:
        line.heard = now
        if not session or sequence >= _SEQUENCES.stop:
            return
        starts = kind == PacketType.START_OF_SESSION
        if (starts or session != self.session) and not self._enter(session, starts, now):
            return
        line.count(session, sequence + 1, sequence)
        self.arbiter.expect(sequence, now)
        self._ended = self._ended or kind == PacketType.END_OF_SESSION
        # A line that lags says nothing about the present.
        if sequence + 1 >= self.arbiter.next:
            self.heard = now

    def _enter(self, session: int, starts: bool, now: int) -> bool:
        """Move to a session if it is a new one, and not the past as a slow line tells it."""
        later = not self.session or 0 < (session - self.session) % 256 < 128
        # Numbering begins again each day, after a night of silence.
        if not (later or (starts and now - self.heard >= self._silence)):
            return False
        self.recovery.restart(session, late=not self.session and not starts)
        self.arbiter.restart()
        self.reader.restart(session)
        self.session, self.heard = session, now
        self._synced = self._ended = False
        self.reader.emit(FeedSessionStarted(self.name, session))
        return True

    def poll(self, now: int) -> None:
        """Do what is due. Read the sockets first, or a local stall looks like a dead feed."""
        if self.arbiter.ready:
            self.arbiter.drain()
        self.recovery.poll(now)
        for line in self.lines:
            self._watch(line, now)
        state, self.reason = self._judge(now)
        previous, self.state = self.state, state
        if state is not previous:
            self.reader.emit(FeedStateChanged(self.name, state, previous, self.reason))
        self.reader.flush(state, self.heard, now)

    def _watch(self, line: Line, now: int) -> None:
        up = now - line.heard < self._silence
        if up is not line.up and (line.datagrams or not up):
            if not (up and line.up is None):
                self.reader.emit(FeedLineChanged(self.name, line.name, line.address, up))
            line.up = up

    def _judge(self, now: int) -> tuple[FeedState, str]:
        arbiter, recovery, config = self.arbiter, self.recovery, self.config
        self._behind_since = None
        if now - self.heard >= self._silence:
            return FeedState.STALE, f"no line has brought news for {config.silence_ms:,} ms"
        if not self.session:
            return self.state, self.reason
        if recovery.failure:
            return FeedState.STALE, recovery.failure
        # The other line is given a moment, without which every lost datagram would be an event.
        overdue = arbiter.holes and now - arbiter.holes[0].noticed >= config.gap_wait_ms * MS
        behind = overdue or arbiter.ready or arbiter.next <= recovery.target
        if not self._synced:
            if behind or (arbiter.holes and arbiter.next == 1):
                return FeedState.SYNCING, "it is catching up with the session"
            self._synced = True
        if not behind:
            if self._ended:
                return FeedState.STALE, "the session is over"
            return FeedState.LIVE, "it is up to date"
        if arbiter.holes and now - arbiter.holes[0].noticed < config.stale_ms * MS:
            self._behind_since = arbiter.holes[0].noticed
        elif arbiter.holes:
            return FeedState.STALE, f"a gap has been open for {config.stale_ms:,} ms"
        if self.state is FeedState.STALE:
            return self.state, "it has yet to catch up"
        return FeedState.RECOVERING, "both lines missed something"

    def deadline(self, now: int) -> int | None:
        """When to `poll` if nothing comes, given that it was last done at `now`."""
        if self.arbiter.ready:
            return now
        times = [self.heard + self._silence, *(line.heard + self._silence for line in self.lines)]
        if self._behind_since is not None:
            times.append(self._behind_since + self.config.stale_ms * MS)
        if self.arbiter.holes:
            times.append(self.arbiter.holes[0].noticed + self.config.gap_wait_ms * MS)
        times = [time for time in times if time > now]
        if (recovery := self.recovery.deadline()) is not None:
            times.append(max(recovery, now))
        return min(times, default=None)

    def statistics(self) -> FeedStatistics:
        arbiter, recovery = self.arbiter, self.recovery
        return FeedStatistics(
            feed=self.name,
            state=self.state,
            reason=self.reason,
            complete=recovery.complete,
            session=self.session,
            sequence=max(arbiter.next - 1, 0),
            messages=arbiter.delivered,
            gaps=recovery.gaps,
            recovered=recovery.recovered,
            refreshes=recovery.refreshes,
            failures=recovery.failures,
            lost=recovery.lost,
            held_bytes=arbiter.held_bytes,
            dropped=arbiter.dropped,
            skipped=self.reader.skipped,
            test_messages=self.reader.test_messages,
            lines=tuple(line.statistics() for line in self.lines),
        )
