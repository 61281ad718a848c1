"""One feed of one cloud: its lines, its sessions and its state."""

from meiclient.feeds.core.arbiter import Arbiter
from meiclient.feeds.core.line import Line
from meiclient.feeds.reader import Reader
from meiclient.feeds.recovery import MS, Recovery
from meiclient.model.feed_config import FeedConfig
from meiclient.model.feed_events import FeedLineChanged, FeedSessionStarted, FeedStateChanged
from meiclient.model.feed_state import FeedState, FeedStatistics
from meiclient.wire import mach
from meiclient.wire.errors import WireError
from meiclient.wire.mach import PacketType


class Channel:
    """The host calls `receive` for each datagram, and `poll` after a batch and at `deadline`.

    Args:
        offline: There is no retransmission line to be reached, as when reading a capture.
    """

    def __init__(
        self, config: FeedConfig, reader: Reader, now: int, *, offline: bool = False
    ) -> None:
        self.name = reader.feed
        self.cloud = reader.cloud
        self.config = config
        self.reader = reader
        self.arbiter = Arbiter(reader.apply, config.gap_buffer, now)
        self.lines = [Line(name, address, self.arbiter, now) for name, address, _ in config.lines()]
        servers = () if offline else config.retransmission
        self.recovery = Recovery(config, servers, self.arbiter, reader)
        self.state, self.reason = FeedState.SYNCING, "nothing has been heard yet"
        self.session = 0
        self._silence = config.silence_ms * MS
        self._synced = self._ended = False
        self._behind_since: int | None = None

    def receive(self, line: Line, datagram: bytes, now: int) -> None:
        line.datagrams += 1
        if line.take_run(datagram, self.session, now):
            return
        try:
            for sequence, kind, session, message in mach.split(datagram):
                if sequence >> 62 or (kind == PacketType.DATA and not sequence):
                    raise WireError("no message has that sequence")
                line.heard = now
                if session and kind <= PacketType.DATA:
                    self._packet(line, mach.Packet(sequence, kind, session, message), now)
        except WireError:
            line.malformed += 1

    def _packet(self, line: Line, packet: mach.Packet, now: int) -> None:
        session, starts = packet.session, packet.kind == PacketType.START_OF_SESSION
        if (starts or session != self.session) and not self._enter(session, starts, now):
            return
        if packet.kind == PacketType.DATA:
            line.take_run(packet.encode(), session, now)
        else:
            line.take_heartbeat(session, packet.sequence, now)
            self._ended = self._ended or packet.kind == PacketType.END_OF_SESSION

    def _enter(self, session: int, starts: bool, now: int) -> bool:
        """Move to a session if it is a new one, and not the past as a slow line tells it."""
        later = not self.session or 0 < (session - self.session) % 256 < 128
        # Numbering begins again each day, after a night of silence.
        if not (later or (starts and now - self.arbiter.heard >= self._silence)):
            return False
        self.recovery.restart(session, late=not self.session and not starts)
        self.arbiter.restart(now)
        self.reader.restart(session)
        self.session = session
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
        self.reader.flush(state, self.arbiter.heard, now)

    def _watch(self, line: Line, now: int) -> None:
        up = now - line.heard < self._silence
        if up is not line.up and (line.datagrams or not up):
            if not (up and line.up is None):
                self.reader.emit(FeedLineChanged(self.name, line.name, line.address, up))
            line.up = up

    def _judge(self, now: int) -> tuple[FeedState, str]:
        arbiter, recovery, config = self.arbiter, self.recovery, self.config
        self._behind_since = None
        if now - self.arbiter.heard >= self._silence:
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
        times = [line.heard + self._silence for line in self.lines]
        times.append(self.arbiter.heard + self._silence)
        if self._behind_since is not None:
            times.append(self._behind_since + self.config.stale_ms * MS)
        if self.arbiter.holes:
            times.append(self.arbiter.holes[0].noticed + self.config.gap_wait_ms * MS)
        times = [time for time in times if time > now]
        if (recovery := self.recovery.deadline()) is not None:
            times.append(max(recovery, now))
        return min(times, default=None)

    def close(self) -> None:
        """Its books stay readable, and say that they are out of date."""
        self.state, self.reason = FeedState.STALE, "it has been closed"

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
